import itertools

import numpy as np
import pytest

from distmle.core.regression.differential.contrasts import Layout


@pytest.mark.parametrize("x", [[0, 0, 0, 0, 0, 1, 1], [0.1, 0.2, 0.4, 1, 2, 3, 20]])
def test_cumulants_are_those_of_all_permutations(x):
    layout = Layout(np.array(x, dtype=float)[:, None], np.ones((7, 1)), np.arange(7))
    (shuffle,) = layout.reported[0].shuffles
    scores = np.array([0, 0, 0, 0, 1, 2, 9.0])
    every = np.array(list(itertools.permutations(scores))) @ shuffle.direction
    b2, b3, b4 = (np.sum((scores - scores.mean()) ** k) for k in (2, 3, 4))
    m2, m3, m4 = (np.mean(every**k) for k in (2, 3, 4))
    found = shuffle.variance * b2, shuffle.third * b3, shuffle.fourth * b4 + shuffle.square * b2**2
    np.testing.assert_allclose(np.ravel(found), [m2, m3, m4 - 3 * m2**2])


def test_samples_are_shuffled_only_within_a_confounder():
    batch = np.repeat([0.0, 1], 20)
    x = np.abs(batch - (np.arange(40) % 20 < 4))
    (shuffle,) = Layout(x[:, None], batch[:, None], np.arange(40)).reported[0].shuffles
    np.testing.assert_array_equal(shuffle.strata, batch)


def test_a_level_against_the_base_ignores_the_other_levels():
    level = np.repeat([0, 1, 2], [30, 6, 30])
    layout = Layout(np.eye(3)[level][:, 1:], np.ones((66, 1)), np.arange(66))
    contrast = layout.reported[0]
    assert not contrast.weights[level == 2].any()
    assert contrast.shuffles[0].df.sum() == pytest.approx(35)
