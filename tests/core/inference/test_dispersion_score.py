import itertools

import numpy as np
import pytest
from scipy import stats

import distmle
from distmle.api.summary import summary_of
from distmle.core.inference.dispersion_score import score_moments, score_p_value


def slope(tables):
    return (tables * (tables - 1) / tables.sum(axis=-2, keepdims=True)).sum(axis=(-1, -2))


def test_mean_and_variance_are_those_of_every_deal():
    rows, columns = [0, 0, 0, 0, 1, 1, 2], [0, 0, 0, 1, 1, 2, 3]
    tables = np.array(
        [np.eye(3)[rows].T @ np.eye(4)[list(deal)] for deal in itertools.permutations(columns)]
    )
    mean, variance, *_ = score_moments(summary_of(distmle.summarize(tables[0])).parts[0])
    assert (mean, variance) == pytest.approx((slope(tables).mean(), slope(tables).var()))


@pytest.mark.parametrize("columns", [[500, 300, 150, 50], [40] * 10 + [3] * 200])
def test_the_tail_matches_random_tables(columns):
    tables = stats.random_table([400, 300, 200, 70, 30], columns, seed=0).rvs(8000)
    tables = tables[np.argsort(-slope(tables))]
    for share in (0.01, 0.05, 0.3):
        part = summary_of(distmle.summarize(tables[int(share * len(tables))])).parts[0]
        # The simulated tail has an error of its own: three standard errors of it are allowed for.
        margin = 0.15 * share + 3 * (share / len(tables)) ** 0.5
        assert score_p_value(part) == pytest.approx(share, abs=margin)
