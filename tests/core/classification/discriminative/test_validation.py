import numpy as np
import pytest
from scipy import special

from distmle.core.classification.discriminative.validation import Calibration, calibrate

SHARES = np.log([0.7, 0.2, 0.1])


@pytest.mark.parametrize("slope", [1e-6, 0.05, 3.0])
def test_the_true_calibration_is_recovered(slope):
    rng = np.random.default_rng(0)
    scores = 2 * rng.normal(size=(20_000, 3)) / slope
    proba = special.softmax(slope * scores + 0.6 * SHARES, axis=1)
    codes = rng.multinomial(1, proba).argmax(axis=1)
    _, found = calibrate(scores, codes, np.ones(len(codes)), SHARES, Calibration(1, 1))
    assert found.slope == pytest.approx(slope, rel=0.05)
    assert found.prior_weight == pytest.approx(0.6, abs=0.05)


def test_a_few_rows_all_right_do_not_make_it_certain():
    _, found = calibrate(np.eye(3), np.arange(3), np.ones(3), SHARES, Calibration(1, 0))
    assert 1 < found.slope < 3
