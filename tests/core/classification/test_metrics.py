import numpy as np
import pytest
from scipy.special import log_softmax
from sklearn import metrics as peer

from distmle.core.classification.metrics import class_metrics, tally

CLASSES = np.array(["b", "d", "a", "never"])


@pytest.fixture
def predictions():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(300, 4)) * [30, 2, 2, 0] - [0, 0, 0, 200]
    return log_softmax(scores, axis=1), rng.choice(["a", "b", "c", "d"], 300)


def test_metrics_equal_scikit_learns(predictions):
    log_proba, truth = predictions
    predicted = CLASSES[log_proba.argmax(axis=1)]
    result = tally(log_proba, CLASSES, truth)
    found = class_metrics(result.confusion)

    expected = peer.precision_recall_fscore_support(
        truth, predicted, labels=result.labels, zero_division=0
    )
    np.testing.assert_allclose([found.precision, found.recall, found.f1, found.support], expected)
    specificity = [np.mean(predicted[truth != label] != label) for label in result.labels]
    np.testing.assert_allclose(found.specificity, specificity)
    assert found.accuracy == pytest.approx(peer.accuracy_score(truth, predicted))
    assert found.macro_f1 == pytest.approx(peer.f1_score(truth, predicted, average="macro"))

    proba = np.zeros((300, 5))
    proba[:, np.searchsorted(result.labels, CLASSES)] = np.exp(log_proba)
    assert result.log_loss == pytest.approx(peer.log_loss(truth, proba, labels=result.labels))


def test_calibration_error_by_hand():
    proba = np.array([[0.9, 0.1], [0.9, 0.1], [0.45, 0.55], [1.0, 1e-300]])
    result = tally(np.log(proba), np.array([0, 1]), np.array([0, 1, 1, 0]))
    assert result.calibration_error == pytest.approx((2 * 0.4 + 0.45 + 0) / 4)


def test_tallies_of_batches_add_up_to_the_whole(predictions):
    log_proba, truth = predictions
    whole = tally(log_proba, CLASSES, truth)
    parts = [tally(log_proba[rows], CLASSES, truth[rows]) for rows in (truth == "a", truth != "a")]
    merged = parts[0] + tally(log_proba[:0], CLASSES, truth[:0]) + parts[1]
    np.testing.assert_array_equal(merged.confusion, whole.confusion)
    assert merged.log_loss == pytest.approx(whole.log_loss)
    assert merged.calibration_error == pytest.approx(whole.calibration_error)
