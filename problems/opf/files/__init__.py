"""Case files and controls tables, in and out."""

from ipxframe.problems.opf.files.reading import BUNDLED_CASES, read_case
from ipxframe.problems.opf.network import Settings

__all__ = ["BUNDLED_CASES", "Settings", "read_case"]
