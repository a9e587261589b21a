import os
import subprocess
import sys

from distmle.backends import kernels


def test_kernels_are_cached_where_they_can_be():
    assert kernels.end_of_order.stats.cache_path is not None


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = """
import numba.core.caching as caching, numpy as np
# Even for root, this leaves Numba only a folder that cannot be made.
caching.CacheImpl._locator_classes = caching.CacheImpl._locator_classes[:1]
from distmle.backends import kernels, ratio_kernels, tokens
assert kernels.end_of_order.stats.cache_path is None
assert kernels.end_of_order(np.array([0, 1, 0]), np.array([1, 1, 1]), 0) == 2
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
