import dask
import dask.array as da
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.naive_bayes import MultinomialNB
from sklearn.utils.estimator_checks import parametrize_with_checks

import distmle
from distmle.api.classifier import trained_of
from distmle.backends.namespace import Place, to_host
from distmle.core.classification.discriminative.scorer import TemperedScorer
from distmle.core.classification.metrics import tally
from distmle.core.data import sample
from distmle.io.model_file import container
from tests.api.test_classifier import expected_failures
from tests.corpora import correlated

X, y = correlated()
X_NEW, Y_NEW = correlated(3000, seed=1)


def classifier(model="dm", **settings):
    return distmle.CountClassifier(model, objective="discriminative", **settings)


@pytest.fixture(scope="module", params=["dm", "blm"])
def fitted(request):
    clf = classifier(request.param).fit(X, y)
    assert isinstance(trained_of(clf).scorer, TemperedScorer)
    return clf


def assert_same(clf, other, atol=1e-7):
    np.testing.assert_allclose(clf.predict_proba(X_NEW), other.predict_proba(X_NEW), atol=atol)


@parametrize_with_checks([classifier()], expected_failed_checks=expected_failures)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "settings", [{}, {"model": "blm"}, {"model": "multinomial"}, {"rule": "naive_bayes"}], ids=str
)
def test_it_rivals_logistic_regression_where_the_model_is_wrong(settings):
    ours = classifier(**settings).fit(X, y).score(X_NEW, Y_NEW)
    assert ours > distmle.CountClassifier(**settings).fit(X, y).score(X_NEW, Y_NEW) + 0.05
    peer = LogisticRegression().fit(np.log1p(X), y)
    assert ours > peer.score(np.log1p(X_NEW), Y_NEW) - 0.02


def test_probabilities_can_be_believed(fitted):
    found = tally(fitted.predict_log_proba(X_NEW), fitted.classes_, Y_NEW)
    assert found.calibration_error < 0.04
    assert found.log_loss < log_loss(Y_NEW, MultinomialNB().fit(X, y).predict_proba(X_NEW)) / 2


def test_nothing_is_lost_where_the_model_is_true():
    rng = np.random.default_rng(0)
    means = np.exp(rng.normal(size=100) + 0.15 * rng.normal(size=(4, 100)))
    labels = np.arange(4400) % 4
    totals = rng.integers(30, 170, len(labels))
    counts = rng.multinomial(totals, (means / means.sum(axis=1, keepdims=True))[labels])
    ours, best = (
        clf.fit(counts[:400], labels[:400]).score(counts[400:], labels[400:])
        for clf in (classifier(), MultinomialNB())
    )
    assert ours > best - 0.01


def test_labels_that_are_noise_give_the_class_shares():
    clf = classifier().fit(X, np.random.default_rng(0).permutation(y))
    assert np.abs(clf.predict_proba(X_NEW) - np.bincount(y) / len(y)).mean() < 0.05


@pytest.mark.parametrize("limit", [10**6, 6000])
def test_chunks_and_row_order_change_nothing(fitted, limit, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ENTRIES", limit)
    order = np.argsort(y)  # so that most chunks lack some classes
    lazy = da.from_array(X[order], chunks=((1, 0, 149, 150), 25))
    assert_same(classifier(fitted.model).fit(lazy, y[order]), classifier(fitted.model).fit(X, y))


def test_a_cluster_gives_the_same(client):
    clf = classifier("blm").fit(da.from_array(X, chunks=(110, -1)), y.astype(str))
    assert_same(clf, classifier("blm").fit(X, y))
    found = clf.predict_proba(da.from_array(X, chunks=(200, -1))).compute()
    np.testing.assert_allclose(found, clf.predict_proba(X), atol=1e-12)


def test_the_rows_are_read_about_22_times():
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    with dask.config.set(scheduler="synchronous"):
        classifier().fit(da.from_array(X, chunks=-1).map_blocks(read, meta=X[:0]), y)
    assert 4 <= len(reads) <= 24


def test_every_backend_gives_the_same(place):
    expected = classifier("blm").fit(X[:120], y[:120])
    assert isinstance(trained_of(expected).scorer, TemperedScorer)
    found = classifier("blm").fit(place.put(X[:120]), y[:120]).predict_proba(place.put(X[:20]))
    assert Place.of(found) == place
    np.testing.assert_allclose(to_host(found), expected.predict_proba(X[:20]), atol=1e-6)


def test_whole_weights_equal_repeated_rows(fitted):
    weights = np.arange(len(y)) % 4
    repeated = classifier(fitted.model).fit(X.repeat(weights, axis=0), y.repeat(weights))
    assert_same(classifier(fitted.model).fit(X, y, weights), repeated)


def test_a_class_without_weight_is_never_predicted():
    clf = classifier(class_prior="uniform").fit(X, y, y != 2)
    assert clf.predict_proba(X)[:, 2].max() == 0
    with pytest.raises(ValueError, match="class_prior is zero for every class"):
        classifier(class_prior=[0, 0, 1]).fit(X, y, y != 2)


@pytest.mark.parametrize("prior", [[0.1, 0.1, 0.8], [0.5, 0, 0.5]])
def test_priors_follow_bayes_rule(fitted, prior):
    expected = fitted.predict_proba(X) * prior / np.bincount(y)
    found = classifier(fitted.model, class_prior=prior).fit(X, y).predict_proba(X)
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=1e-10)


def test_features_that_no_class_saw_change_nothing(fitted):
    clf = classifier(fitted.model, reference=59).fit(np.pad(X, ((0, 0), (0, 9))), y)
    found = clf.predict_proba(np.pad(X, ((0, 0), (0, 9)), constant_values=2))
    np.testing.assert_allclose(found, fitted.predict_proba(X), atol=1e-7)


def test_it_survives_saving(fitted, tmp_path):
    distmle.save(fitted, tmp_path / "model")
    loaded = distmle.load(tmp_path / "model")
    assert_same(loaded, fitted, atol=0)
    assert loaded.top_features() == fitted.top_features()


@pytest.mark.parametrize("field", ["starts", "classes"])
def test_a_file_with_bad_indices_is_refused(fitted, field, tmp_path):
    distmle.save(fitted, tmp_path / "model")
    kind, content = container.read_file(tmp_path / "model")
    content["scorer"][field] = content["scorer"][field] + 1
    container.write_file(tmp_path / "model", kind, content)
    with pytest.raises(ValueError, match="damaged"):
        distmle.load(tmp_path / "model")


def test_it_needs_the_rows():
    assert not hasattr(classifier(), "partial_fit")
    with pytest.raises(ValueError, match="reads all the rows at every step"):
        classifier().partial_fit(X, y)
    with pytest.raises(ValueError, match="reads all the rows at every step"):
        classifier().fit(distmle.summarize(X, y))


@pytest.mark.parametrize(("name", "papers_best"), [("r8", 0.967), ("webkb", 0.863)])
def test_it_beats_the_paper_on_real_text(data_dir, name, papers_best):
    train = distmle.read(data_dir / f"paper/train/{name}-train-stemmed.txt")
    words = list(train.feature_names)
    test = distmle.read(data_dir / f"paper/test/{name}-test-stemmed.txt", features=words)
    assert classifier().fit(train.X, train.y).score(test.X, test.y) > papers_best


@pytest.mark.parametrize("objective", ["generative", "discriminative"])
@pytest.mark.parametrize("weight", [1 / len(y), 1e-9])
def test_small_weights_do_not_drown_the_data(objective, weight):
    clf = distmle.CountClassifier(objective=objective)
    expected = clf.fit(X, y).score(X_NEW, Y_NEW)
    assert clf.fit(X, y, np.full(len(y), weight)).score(X_NEW, Y_NEW) > expected - 0.02
