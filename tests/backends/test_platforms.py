"""Array libraries and settings that the ``place`` fixture does not cover."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import distmle
from distmle.backends import namespace
from distmle.backends.namespace import Place

X = np.array([[9, 0, 1], [0, 7, 2], [3, 1, 9], [1, 8, 0], [7, 2, 0], [0, 1, 6]])
y = np.arange(6) % 2


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    yield jax
    jax.config.update("jax_enable_x64", before)


def test_jax_in_its_32_bit_mode_is_refused(jax):
    jax.config.update("jax_enable_x64", False)
    classifier, counts = distmle.CountClassifier().fit(X, y), jax.numpy.asarray(X)
    for use in (distmle.fit, classifier.predict, distmle.fit(X).distribution.logpmf):
        with pytest.raises(ValueError, match=r"32-bit mode.*jax_enable_x64"):
            use(counts)


def test_jax_in_its_64_bit_mode_scores_as_numpy_does(jax):
    jax.config.update("jax_enable_x64", True)
    # The model with the fewest operations, each of which JAX takes long to compile.
    classifier, counts = distmle.CountClassifier("multinomial").fit(X, y), X * 2**31
    found = classifier.predict_log_proba(jax.numpy.asarray(counts))
    assert isinstance(found, jax.Array)
    np.testing.assert_allclose(found, classifier.predict_log_proba(counts), rtol=1e-12)


def test_cupy_arrays_are_made_and_used_with_their_gpu_current():
    """A stand-in that, like array-api-compat's CuPy, ignores ``device=``."""
    current = [0]

    class Device:
        __module__ = "cupy.cuda.device"

        def __init__(self, id):
            self.id = id

        def __enter__(self):
            current.append(self.id)

        def __exit__(self, *error):
            current.pop()

    def create(*arguments, **options):
        return current[-1]

    xp = SimpleNamespace(asarray=create, arange=create, full=create, float64=0, int64=0)
    place = Place(xp, Device(1))
    made = [place.floats([]), place.integers([]), place.arange(2), place.full(2, 0), place.put(X)]
    assert (made, current) == ([1] * 5, [0])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(namespace.array_api_compat, "is_cupy_array", lambda array: True)
        with namespace.device_of(SimpleNamespace(device=Device(2))):
            assert current == [0, 2]


def test_the_kernels_also_run_as_plain_python():
    script = f"""
import distmle, scipy.sparse
X = scipy.sparse.csr_array({X.tolist()})
print(*distmle.CountClassifier().fit(X, {y.tolist()}).predict_log_proba(X).ravel())
"""
    run = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        env=os.environ | {"NUMBA_DISABLE_JIT": "1", "DISTMLE_KERNELS": "numba"},
    )
    assert run.returncode == 0, run.stderr
    expected = distmle.CountClassifier().fit(X, y).predict_log_proba(X).ravel()
    np.testing.assert_allclose(np.array(run.stdout.split(), float), expected, rtol=1e-8)
