"""Input at the edges of what the public interface allows."""

import dask.array as da
import numpy as np
import pytest
import scipy.stats

import distmle
from distmle import CountClassifier
from distmle.api.fit import estimate_of
from distmle.backends.namespace import to_host
from tests.oracles import overdispersed

X, y = overdispersed()
ALPHA = np.arange(1.0, 8.0)


@pytest.mark.parametrize(
    "classes",
    [
        np.array([1, 2, 3], np.uint8),
        np.array([1, 2, 3], np.int32),
        np.array([1, 2, 3], np.float32),
        np.array([1, 2**63 + 1, 2**63 + 2], np.uint64),
        np.array([1, 2, 3], "datetime64[ns]"),
    ],
    ids=lambda classes: classes.dtype.name,
)
def test_labels_keep_their_type(classes, tmp_path):
    labels, lazy = classes[y], da.from_array(X, (25, 7))
    expected = classes[CountClassifier().fit(X, y).predict(X)]
    stepwise = CountClassifier().partial_fit(X[:9], labels[:9], classes)
    distmle.save(stepwise.partial_fit(X[9:], labels[9:]), tmp_path / "model")
    for clf in (CountClassifier().fit(lazy, labels), distmle.load(tmp_path / "model")):
        np.testing.assert_array_equal(clf.classes_, classes, strict=True)
        np.testing.assert_array_equal(clf.predict(X), expected, strict=True)
        np.testing.assert_array_equal(clf.predict(lazy).compute(), expected, strict=True)


@pytest.mark.parametrize("later", [np.int16, np.uint16])
def test_a_later_class_need_not_fit_the_type_of_the_earlier_ones(later):
    clf = CountClassifier().fit(X, y.astype(np.uint8)).partial_fit(X[:1], np.array([300], later))
    assert clf.classes_.tolist() == [0, 1, 2, 300]


@pytest.mark.parametrize("label", [(1, 2), [1, 2]])
def test_several_labels_for_a_row_are_refused(label):
    labels = np.fromiter([label] * len(X), object)
    with pytest.raises(ValueError, match="one label, not several: the label of row 0"):
        CountClassifier().fit(X, labels)


@pytest.mark.parametrize("first", [np.zeros(7, int), np.eye(7, dtype=int)[3], X[0]])
def test_a_poor_first_batch_does_not_limit_the_choice_of_reference(first):
    clf = CountClassifier("blm", reference="auto").partial_fit([first], [0]).partial_fit(X, y)
    whole = CountClassifier("blm", reference="auto").fit([first, *X], [0, *y])
    assert repr(clf.fits_) == repr(whole.fits_)


def test_later_batches_may_add_nothing():
    clf = CountClassifier("blm").partial_fit(X, y, classes={0, 1, 2})
    clf.partial_fit(X[:0], y[:0], classes=[]).partial_fit(X, y, sample_weight=np.zeros(len(X)))
    assert clf.summary_ == distmle.summarize(X, y)


def test_classes_without_counts_share_their_dense_mean():
    clf = CountClassifier().partial_fit([*X, X[0] * 0], [*y, 4], classes=range(5))
    declared, empty = clf.fits_[3:]
    assert estimate_of(declared).product is estimate_of(empty).product
    assert (estimate_of(declared).data.n_rows, estimate_of(empty).data.n_rows) == (0, 1)


@pytest.mark.parametrize("counts", [X, da.from_array(X, (25, 7))], ids=["numpy", "dask"])
def test_one_number_weights_every_row(counts):
    assert distmle.summarize(counts, sample_weight=2) == distmle.summarize([*X, *X])


@pytest.mark.parametrize("method", ["histogram", "sklar", "vectorized"])
@pytest.mark.parametrize("weight", [1e-20, 1e-99, 1e-200, 1e-320])
def test_a_category_seen_only_in_rows_of_tiny_weight(method, weight):
    """As the responsibilities of a mixture are. Its alpha is proportional to that weight."""
    counts = np.column_stack([X, [3, 2] + [0] * (len(X) - 2)])

    def alpha(small, method):
        weights = [small] * 2 + [1] * (len(X) - 2)
        return distmle.fit(counts, method=method, sample_weight=weights).distribution.alpha

    expected = alpha(1e-9, "histogram")
    expected[-1] *= weight / 1e-9 if weight > 1e-100 else 0
    np.testing.assert_allclose(alpha(weight, method), expected, rtol=1e-6)


def test_sums_that_would_overflow_are_refused(place):
    counts = place.put(np.full((2, 4100), 2**52))
    for call in (distmle.fit, distmle.DirichletMultinomial(np.ones(4100)).logpmf):
        with pytest.raises(ValueError, match="total must be below 2"):
            call(counts)
    with pytest.raises(ValueError, match=r"row 0 is 1e\+308"):
        distmle.fit(X, sample_weight=np.full(len(X), 1e308))


def test_unsigned_counts_and_labels_on_every_backend(place):
    counts, expected = place.put(X.astype(np.uint32)), CountClassifier().fit(X, y).predict(X)
    clf = CountClassifier().fit(counts, place.put(y.astype(np.uint16)))
    np.testing.assert_array_equal(to_host(clf.predict(counts)), expected)


def test_lazy_predictions_for_blocks_of_every_backend(place):
    lazy = da.from_array(X, (25, 7)).map_blocks(place.put, meta=np.empty((0, 0)))
    clf = CountClassifier().fit(X, y)
    np.testing.assert_allclose(to_host(clf.predict_proba(lazy).compute()), clf.predict_proba(X))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("counts", [X[0], X, X.reshape(3, 20, 7)], ids=["1d", "2d", "3d"])
def test_logpmf_takes_every_shape_that_rvs_gives(counts, lazy):
    found = distmle.DirichletMultinomial(ALPHA).logpmf(da.from_array(counts, 4) if lazy else counts)
    assert isinstance(found, da.Array) == lazy
    expected = scipy.stats.dirichlet_multinomial.logpmf(counts, ALPHA, counts.sum(axis=-1))
    np.testing.assert_allclose(np.asarray(found), expected, atol=1e-10, strict=True)


def test_logpmf_places_a_fault_in_a_dask_array():
    bad = X.copy()
    bad[41, 5] = -3
    lazy, logpmf = da.from_array(bad, (20, 3)), distmle.DirichletMultinomial(ALPHA).logpmf
    with pytest.raises(ValueError, match="row 41, column 5 is -3"):
        logpmf(lazy).compute()
    with pytest.raises(ValueError, match=r"chunk 2 of X.*row 1, column 5 is -3"):
        logpmf(lazy[lazy[:, 0] >= 0]).compute()
    with pytest.raises(ValueError, match="X has 6 categories"):
        logpmf(lazy[:, :6])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: distmle.fit("counts.csv"), "distmle.read"),
        (lambda: distmle.fit(distmle.summarize(X), device="gpu"), "device must be one of"),
        (lambda: distmle.DirichletMultinomial([1j, 2]), "alpha must be real"),
        (lambda: distmle.DirichletMultinomial(ALPHA).rvs(1e19), "n must be a whole number"),
        (lambda: CountClassifier(class_prior={0: 1}).fit(X, y), "order of classes_"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_column_of_dates_is_named():
    pandas = pytest.importorskip("pandas")
    with pytest.raises(ValueError, match="column 'day' does not hold counts"):
        distmle.fit(pandas.DataFrame(X).assign(day=pandas.Timestamp("2020")))
