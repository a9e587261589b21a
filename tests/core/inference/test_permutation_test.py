import numpy as np
import pytest
import scipy.sparse
from scipy import stats

from distmle.core.inference.permutation_test import Resampling, permutation_test, r_squared


def trial(kind, n_subjects, rng, effect=0.0):
    sizes = rng.integers(1, 7, n_subjects)
    subjects = np.repeat(np.arange(n_subjects), sizes)
    time = np.concatenate([np.arange(size) - (size - 1) / 2 for size in sizes])
    own, slopes = rng.normal(size=(2, n_subjects, 20))[:, subjects]
    values = own + rng.normal(size=own.shape) + time[:, None] * slopes
    x = {"between": 1.0 * (subjects % 2), "within": time, "both": time + sizes[subjects]}[kind]
    given = values + effect * x[:, None], np.ones((len(x), 1)), x[:, None]
    plans = (Resampling.of(39, rng.integers(2**32)) for _ in range(2))
    return [
        permutation_test(*given, plan, by) for plan, by in zip(plans, (subjects, None), strict=True)
    ]


@pytest.mark.parametrize("n_subjects", [8, 24])
@pytest.mark.parametrize("kind", ["between", "within", "both"])
def test_the_level_holds_although_each_subject_has_its_own_slope(kind, n_subjects):
    rng = np.random.default_rng(0)
    found = [[each.p_value <= 0.05 for each in trial(kind, n_subjects, rng)] for _ in range(80)]
    by_subject, ignoring = np.sum(found, axis=0)
    assert by_subject <= stats.binom.ppf(0.995, 80, 0.05) < ignoring
    planted = trial(kind, 2 * n_subjects, rng, effect=2.0)[0]
    assert (planted.p_value, planted.scheme) == (1 / 40, kind)


def test_r_squared_is_the_fall_in_the_residual_sum_of_squares():
    rng = np.random.default_rng(0)
    values, design = rng.random((12, 5)), np.c_[np.ones(12), rng.normal(size=(12, 3))]
    left = [np.linalg.lstsq(design[:, :k], values)[1].sum() for k in (1, 2, 4)]
    for given in (values, scipy.sparse.csr_array(values)):
        found = r_squared(given, design[:, :2], design[:, 2:])
        assert found == pytest.approx((left[1] - left[2]) / left[0])
