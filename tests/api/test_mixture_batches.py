"""A batch multiplies each feature's alpha, in every cluster."""

from dataclasses import replace

import dask.array
import numpy as np
import pandas
import pytest
from scipy import optimize, special, stats
from sklearn.metrics import adjusted_rand_score

import distmle
from distmle import CountMixture
from distmle.api import mixture_batches
from distmle.backends.namespace import to_host
from distmle.core.data import sample
from distmle.core.data.containers import as_block
from distmle.core.mixture.search import Search, SearchPlan
from tests.mixtures import ALPHAS, WEIGHTS

EFFECTS = np.array([[1, 1, 1, 1, 1, 1], [0.1, 9, 0.2, 12, 1, 2], [3, 0.5, 0.3, 1, 15, 1]])


def in_batches(batches, clusters=None, seed=0):
    rng = np.random.default_rng(seed)
    clusters = rng.choice(3, len(batches), p=WEIGHTS) if clusters is None else clusters
    shares = [rng.dirichlet(alpha) for alpha in ALPHAS[clusters] * EFFECTS[batches]]
    return rng.multinomial(200, shares), clusters


B = np.arange(200) % 2
X, Y = in_batches(B)


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    monkeypatch.setenv("DISTMLE_KERNELS", "numba")


@pytest.fixture(scope="module")
def mix():
    return CountMixture(3, n_init=2).fit(X, batch=np.array(["old", "new"])[B])


@pytest.mark.parametrize("model", ["multinomial", "dm", "blm", "gdm"])
def test_clusters_cross_the_batches(model):
    found = CountMixture(3, model, n_init=2, depth=2)
    assert adjusted_rand_score(found.fit_predict(X), Y) < 0.7
    assert adjusted_rand_score(found.fit_predict(X, batch=B), Y) > 0.9
    assert (np.diff(found.objectives_) >= 0).all()
    assert found.log_likelihood_ == pytest.approx(found.score_samples(X, B).sum())


def test_the_likelihood_is_scipys_and_a_general_optimiser_gains_nothing():
    plan = SearchPlan(True, (), 0.05, 1, 1e-10, 500, 0, n_batches=2)
    search = Search(as_block(X), np.ones(len(X)), plan, B)
    best = search.best([3])[0].run.mixture

    def loss(values):
        logs, effects = values[:21].reshape(7, 3), values[21:].reshape(6, 1, 2)
        alphas = np.exp(logs[1:].T[:, None] + effects[:, 0].T[B])
        joint = stats.dirichlet_multinomial.logpmf(X, alphas, 200)
        value = special.logsumexp(joint + special.log_softmax(logs[0])[:, None], axis=0).sum()
        return -value - replace(best, logs=logs, effects=effects).log_prior().sum()

    found = np.append(best.logs, best.effects)
    assert loss(found) - optimize.minimize(loss, found, options={"maxiter": 8}).fun < 0.02
    ratios = best.effects[:, 0, 1] - best.effects[:, 0, 0]
    np.testing.assert_allclose(ratios, np.log(EFFECTS[1]), atol=0.4)


def test_known_and_new_batches_are_predicted_from_the_file_too(mix, tmp_path):
    distmle.save(mix, tmp_path / "m")
    rows, truth = in_batches(np.full(90, 2), seed=1)
    for each in (mix, distmle.load(tmp_path / "m")):
        assert each.predict(X[1::2], ["new"] * 100).tolist() == mix.labels_[1::2].tolist()
        found = each.predict(np.vstack([rows, X[:1]]), ["third"] * 90 + ["old"])
        assert (found == [*truth, Y[0]]).mean() > 0.93
    with pytest.warns(UserWarning, match="without batch=, all these samples are taken as one new"):
        assert (mix.predict(rows) == truth).mean() > 0.93
    with pytest.warns(UserWarning, match="needs 10 samples"):
        mix.predict(rows[:3], ["third"] * 3)


def test_a_new_batch_of_one_kind_is_not_moved_to_the_largest_cluster(mix):
    rows = in_batches(np.zeros(40, int), np.full(40, 2))[0]
    assert (mix.predict(rows, ["fourth"] * 40) == 2).mean() > 0.9


def test_a_column_names_the_batch_in_prediction_too(mix):
    metadata = pandas.DataFrame({"run": np.array(["old", "new"])[B], "kind": Y.astype(str)})
    study = distmle.read(pandas.DataFrame(X, columns=list("abcdef")), metadata=metadata)
    found = CountMixture(3, n_init=2).fit(study, batch="run")
    assert found.predict(study).tolist() == mix.labels_.tolist()
    assert list(found.to_dict()["columns_followed"]) == ["kind"]


def test_lazy_rows_and_devices_beyond_the_sample_give_the_same(place, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ENTRIES", 2500)
    found = CountMixture(3, n_init=1, tol=1e-3)
    expected = found.fit(dask.array.from_array(X, (70, 6)), batch=B).predict_proba(X, B)
    probabilities = found.fit(place.put(X), batch=B).predict_proba(place.put(X), B)
    np.testing.assert_allclose(to_host(probabilities), expected, atol=1e-8)
    assert adjusted_rand_score(found.labels_, Y) > 0.9


@pytest.mark.parametrize("k", [1, 3])
def test_batches_of_one_kind_each_are_announced(k):
    rows = in_batches(0 * B, Y)[0]
    with pytest.warns(UserWarning, match="batch and cluster cannot be told apart"):
        CountMixture(k, n_init=2).fit(rows, batch=Y)


def test_refusals(monkeypatch):
    for batch, message in (
        (np.arange(200), "200 values for 200 samples"),
        ([None, *"a" * 199], "no batch for 1 of the samples, such as row 1"),
        (B[1:], "199"),
        ("run", "there is no metadata"),
    ):
        with pytest.raises(ValueError, match=message):
            CountMixture(2).fit(X, batch=batch)
    with pytest.raises(ValueError, match="1,001 batches; the limit is 1,000"):
        CountMixture(2).fit(np.ones((3003, 2), int), batch=np.arange(3003) // 3)
    monkeypatch.setattr(mixture_batches, "_MOST_PARAMETERS", 30)
    with pytest.raises(ValueError, match="6 features x 2 batches x 3 clusters is beyond"):
        CountMixture(3).fit(X, batch=B)
