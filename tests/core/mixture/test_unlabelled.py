import dask.array
import numpy as np
import pytest

from distmle import CountClassifier
from tests.mixtures import documents, drawn

ALPHAS = np.random.default_rng(0).dirichlet(np.full(60, 3.0), 2) * 40
DATA = {"documents": documents(900, own=0.45), "table": drawn(900, ALPHAS, None, (20, 40))}


@pytest.mark.parametrize("kind", DATA)
def test_unlabelled_rows_help_in_any_order_and_chunks(kind):
    X, y = DATA[kind]
    few, more, test = (X[:20], np.array(list("abcd"))[y[:20]]), X[20:600], X[600:]
    truth = np.array(list("abcd"))[y[600:]]
    clf = CountClassifier().fit(*few, unlabelled=more)
    assert clf.score(test, truth) > CountClassifier().fit(*few).score(test, truth) + 0.08
    assert clf.summary_.n_rows == 600
    lazy = dask.array.from_array(more[::-1], chunks=(200, -1))
    other = CountClassifier().fit(few[0][::-1], few[1][::-1], unlabelled=lazy)
    np.testing.assert_allclose(other.predict_proba(test), clf.predict_proba(test), atol=1e-8)


def test_clusters_that_are_not_the_classes_are_not_believed():
    X = drawn(300)[0]
    y = X[:, 4] > X[:, 3]
    with pytest.warns(UserWarning, match="the unlabelled rows were not used"):
        clf = CountClassifier().fit(X[:40], y[:40], unlabelled=X[40:])
    assert (clf.predict_proba(X) == CountClassifier().fit(X[:40], y[:40]).predict_proba(X)).all()


def test_empty_rows_add_nothing_and_one_label_a_class_is_enough():
    X, y = DATA["documents"]
    assert CountClassifier().fit(X[:4], y[:4], unlabelled=0 * X).summary_.n_rows == 4
    clf = CountClassifier().fit(X[:4], y[:4], unlabelled=np.vstack([X[4:300], 0 * X[:5]]))
    assert clf.summary_.n_rows == 300
    assert clf.score(X[300:], y[300:]) > CountClassifier().fit(X[:4], y[:4]).score(X, y) + 0.1
