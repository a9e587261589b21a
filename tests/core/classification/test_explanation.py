import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from distmle import CountClassifier
from tests.corpora import correlated

X, y = correlated()


@pytest.mark.parametrize("model", ["dm", "blm"])
@pytest.mark.parametrize("objective", ["generative", "discriminative"])
def test_the_planted_words_come_first(model, objective):
    top = CountClassifier(model, objective=objective).fit(X, y).top_features(4)
    for label in range(3):
        assert {feature for feature, _ in top[label]} == set(range(4 * label, 4 * label + 4))


@pytest.mark.parametrize(
    "settings", [{"smoothing": "laplace"}, {}, {"objective": "discriminative"}], ids=str
)
def test_scores_are_what_one_count_does_to_the_predictions(settings):
    clf = CountClassifier(**settings).fit(X, y)
    evidence = clf.predict_log_proba(np.eye(60)) - clf.predict_log_proba(np.zeros((1, 60)))
    for label, top in clf.top_features(1000).items():
        others = np.average(evidence, axis=1, weights=np.bincount(y) * (np.arange(3) != label))
        expected = (X[y == label] > 0).mean(axis=0) * (evidence[:, label] - others)
        features, scores = map(list, zip(*top, strict=True))
        np.testing.assert_allclose(scores, np.sort(expected[expected > 0])[::-1], atol=1e-10)
        np.testing.assert_allclose(scores, expected[features], atol=1e-10)


def test_names_are_used():
    frame = pd.DataFrame([[9, 3, 0], [6, 4, 0], [0, 2, 8], [1, 3, 5]], columns=["a", "b", "c"])
    top = CountClassifier().fit(frame, ["x", "x", "y", "y"]).top_features(1)
    assert {label: pairs[0][0] for label, pairs in top.items()} == {"x": "a", "y": "c"}


def test_bad_calls_are_refused():
    with pytest.raises(NotFittedError):
        CountClassifier().top_features()
    for n in (0, -1, 2.5):
        with pytest.raises(ValueError, match="n must be a whole number"):
            CountClassifier().fit(X, y).top_features(n)
