"""Benchmarks beside other solvers. Run each from the root of the checkout, as `python -m benchmarks.NAME --help`."""

import os

# Every solver gets one thread. This must be set before NumPy or CasADi loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
