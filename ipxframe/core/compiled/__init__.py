"""Loops in plain Python that run as machine code.

`translation` turns them into LLVM's language, `loading` compiles that once, and `cache` keeps it on disk. Numba does
the same for far more of Python, but takes half a second to load in each process, and seconds to compile. Where there
can be no machine code, `interpreting` runs the Python itself.
"""

from ipxframe.core.compiled.kernel import kernel as kernel
from ipxframe.core.compiled.kinds import LANES as LANES, Lanes as Lanes, Places as Places
