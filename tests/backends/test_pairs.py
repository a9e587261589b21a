import numpy as np
import pytest
import scipy.sparse

from distmle.backends import left_out, pairs
from distmle.backends.namespace import to_host

THETA = np.array([[1e-9, 0.3, 12.0], [2.5, 1e4, 1e12], [0.01, 9.9, 50.0]])
OFFSETS, COUNTS = np.array([0, 5, 6, 9]), np.array([1, 2, 18, 19, 400, 3000, 5, 40, 41])


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
def test_sums_equal_their_terms_added_one_by_one(place, kernels, monkeypatch):
    monkeypatch.setenv("DISTMLE_KERNELS", kernels)
    weights = np.random.default_rng(0).random((9, 3))
    logs, slopes = np.zeros((9, 3)), np.zeros((2, 3, 3))
    for pair, slot in enumerate(np.repeat([0, 1, 2], np.diff(OFFSETS))):
        terms = THETA[slot] + np.arange(COUNTS[pair])[:, None]
        logs[pair] = np.log(terms).sum(axis=0)
        for power in (1, 2):
            slopes[power - 1, slot] += weights[pair] * ((THETA[slot] / terms) ** power).sum(axis=0)
    given = [*map(place.put, (THETA, OFFSETS, COUNTS))]
    np.testing.assert_allclose(to_host(pairs.log_table(*given)), logs, rtol=1e-13)
    np.testing.assert_allclose(to_host(pairs.slope_sums(*given, place.put(weights))), slopes, 1e-13)


def test_the_compiled_sweep_equals_the_plain_one_and_keeps_the_tallies_true(monkeypatch):
    rng = np.random.default_rng(1)
    rows = scipy.sparse.csr_array(rng.poisson(0.6, (40, 70)))
    weights, powers = rng.choice([0.5, 1, 3], 40), rng.uniform(0.1, 1, 40)
    csr, found = (rows.indptr.astype(int), rows.indices.astype(int), rows.data), []
    for kernels in ("numpy", "numba"):
        monkeypatch.setenv("DISTMLE_KERNELS", kernels)
        memberships = np.eye(3)[np.arange(40) % 3]
        tallies = rows.T @ (weights[:, None] * memberships) + 0.1
        left_out.sweep(csr, weights, powers, memberships, tallies)
        np.testing.assert_allclose(tallies, rows.T @ (weights[:, None] * memberships) + 0.1)
        found.append(memberships)
    np.testing.assert_allclose(*found, atol=1e-10)
    assert (found[0].argmax(axis=1) != np.arange(40) % 3).any()
