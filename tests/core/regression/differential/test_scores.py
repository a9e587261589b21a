import numpy as np
import pytest
from scipy import stats

from distmle.core.regression.differential.scores import Cells, Depths, Scorer, rank_and_peak


@pytest.mark.parametrize(("count", "error"), [(1, 1e-6), (2, 1e-6), (7, 0.01), (400, 0.01)])
def test_thinning_has_the_mean_and_variance_of_the_binomial(count, error):
    one, first = np.ones(1), np.zeros(1, dtype=int)
    scale = rank_and_peak(one > 0, 0.6 * one, np.log(one * count / 1000), 1.5 * one)[0]
    scorer = Scorer(Cells(first, first, count * one), scale, Depths.of(1000 * one, 0.2 * one))
    left = np.arange(1, count + 1)
    chances, heights = stats.binom.pmf(left, count, 0.2), scorer.height(left.astype(float))
    mean, variance, *_ = scorer.cumulants()
    assert mean == pytest.approx(chances @ heights, rel=error)
    assert variance == pytest.approx(chances @ heights**2 - (chances @ heights) ** 2, rel=3 * error)
