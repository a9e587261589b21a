import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from distmle.backends.namespace import Place

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")

KERNELS = os.environ.get("DISTMLE_KERNELS")
"""Set it to run every test with NumPy alone, or every test with Numba."""
COMPILED = ("tests/backends", "tests/core", "tests/parallel", "tests/scripts", "tests/studies")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Pin the kernels, so that no test's rounding depends on its turn.

    The mathematics is tested compiled, and what users call takes the NumPy path of small jobs.
    Tests with a ``place`` take both.
    """
    usual = "numba" if item.nodeid.startswith(COMPILED) else "numpy"
    os.environ["DISTMLE_KERNELS"] = KERNELS or usual


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data sets, which are not part of the repository."""
    if not os.environ.get("DISTMLE_DATA"):
        pytest.skip("needs the real data sets: set DISTMLE_DATA to their folder")
    return Path(os.environ["DISTMLE_DATA"]).resolve()


BACKENDS = ["numpy", "numba", "array_api_strict", "torch", "cupy"]
if os.environ.get("DISTMLE_TEST_JAX"):  # it compiles for each shape, which takes long
    BACKENDS.append("jax.numpy")


@pytest.fixture(params=BACKENDS)
def place(request, monkeypatch):
    """Each array backend in turn; ``place.put(array)`` moves a NumPy array there."""
    if request.param in ("numpy", "numba"):
        monkeypatch.setenv("DISTMLE_KERNELS", request.param)
        return Place.of(np.zeros(1))
    xp = pytest.importorskip(request.param, reason=f"{request.param} is not installed")
    if request.param == "array_api_strict":
        # Arrays on this device refuse to become NumPy arrays, which exposes hidden conversions.
        return Place.of(xp.asarray(0, device=xp.Device("device1")))
    if request.param == "jax.numpy":
        pytest.importorskip("jax").config.update("jax_enable_x64", True)
    if request.param == "cupy" and not xp.cuda.is_available():
        pytest.skip("there is no GPU")
    return Place.of(xp.asarray(np.zeros(1)))


@pytest.fixture(scope="module")
def client():
    """A real two-worker cluster on loopback."""
    import distmle

    with distmle.local_cluster(2) as client:
        yield client
