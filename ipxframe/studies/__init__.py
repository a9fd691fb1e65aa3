"""A check of a case, a comparison of strategies, a batch of scenarios, a screen, a plan and a schedule.

`__init__.pyi` lists the public names. Each loads on first use, so that one study does not wait for the others' imports.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
