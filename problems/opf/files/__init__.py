"""Case files and controls tables, in and out. What a plain solve does not need is imported on first use."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
