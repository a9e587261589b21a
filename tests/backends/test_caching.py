import os
import subprocess
import sys

import pytest

from distmle.backends import token_kernels as kernels


def test_kernels_are_cached_where_they_can_be():
    assert kernels._gather.stats.cache_path is not None


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = """
import numba.core.caching as caching, numpy as np
# Even for root, this leaves Numba only a folder that cannot be made.
caching.CacheImpl._locator_classes = caching.CacheImpl._locator_classes[:1]
from distmle.backends import ratio_kernels, token_kernels as kernels
assert kernels._gather.stats.cache_path is None
assert kernels._gather(np.array([7, 8], np.uint8), np.array([[0, 1]])).tolist() == [7, 10]
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


def run_kernel(cache, before=""):
    code = f"""
import numpy as np
from distmle.backends import token_kernels as kernels
{before}
assert kernels._gather(np.array([7, 8], np.uint8), np.array([[0, 1]])).tolist() == [7, 10]
print(sum(kernels._gather.stats.cache_hits.values()))
"""
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return int(subprocess.check_output([sys.executable, "-c", code], env=environment))


def test_a_full_quota_and_an_emptied_index_only_cost_a_compilation(tmp_path):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert run_kernel(tmp_path, full) == 0
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert [run_kernel(tmp_path), run_kernel(tmp_path)] == [0, 1]
