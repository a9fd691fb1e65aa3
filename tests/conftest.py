import gc
import importlib
import os
from unittest import mock

# Several test processes share the cores, and the matrices are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hypothesis import HealthCheck, settings

# With the peers' libraries loaded, frequent collections take long and find little.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")

# Every kernel that a test calls in this process checks its indices. The processes that tests start run as a user's do.
with mock.patch.dict(os.environ, IPXFRAME_KERNELS=os.environ.get("IPXFRAME_KERNELS", "checked")):
    importlib.import_module("ipxframe.core.compiled")
