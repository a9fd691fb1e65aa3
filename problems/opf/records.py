"""The public import path of the rows of an answer's tables."""

from ipxframe.problems.opf.answer.rows import *  # noqa: F403
from ipxframe.problems.opf.answer.rows import __all__ as __all__
