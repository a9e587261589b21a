import pickle
from contextlib import contextmanager

import dask.array
import numpy as np
import pandas
import pytest
import scipy.sparse
from scipy.special import logsumexp
from sklearn.exceptions import NotFittedError
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import distmle
from distmle import CountMixture, progress
from distmle.backends.namespace import Place, to_host
from distmle.core.data import sample
from distmle.core.mixture import scorer
from distmle.io.model_file import container
from tests.api.test_classifier import expected_failures
from tests.mixtures import ALPHAS, WEIGHTS, documents, drawn

X, Y = drawn()
MODELS = ["multinomial", "dm", "blm", "gdm"]


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    """EM is several times as fast so. The backends and the commands are tested on NumPy too."""
    monkeypatch.setenv("DISTMLE_KERNELS", "numba")


@pytest.fixture(scope="module")
def mix():
    return CountMixture(range(1, 5)).fit(X, Y)


@pytest.fixture
def small_sample(monkeypatch):
    """Make the rows outgrow the sample, so that every step is a pass over them."""
    monkeypatch.setattr(sample, "SAMPLE_ENTRIES", 1500)


def assert_same(first, second, rows=X, atol=1e-9):
    assert first.log_likelihood_ == pytest.approx(second.log_likelihood_, rel=atol)
    np.testing.assert_allclose(first.predict_proba(rows), second.predict_proba(rows), atol=atol)


def cannot_pass(estimator):
    checks = ["check_estimator_sparse_array", "check_estimator_sparse_matrix"]
    reason = "takes whatever has predict_proba for a classifier, and reads its missing tags"
    return expected_failures(estimator) | dict.fromkeys(checks, reason)


@pytest.mark.filterwarnings("ignore:no sample falls")
@parametrize_with_checks([CountMixture(2, n_init=1)], expected_failed_checks=cannot_pass)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("model", MODELS)
def test_every_number_follows_from_the_distributions(model):
    wide = np.column_stack([X, np.zeros((len(X), 2), int)])
    mix = CountMixture(3, model, depth=2, n_init=2).fit(wide)
    rows = np.vstack([wide, [0] * 8, [1, 0, 0, 0, 0, 0, 3, 1]])
    joint = np.log(mix.weights_) + np.column_stack([d.logpmf(rows) for d in mix.distributions_])
    scores = logsumexp(joint, axis=1)
    assert np.isfinite(scores).all()
    np.testing.assert_allclose(mix.score_samples(rows), scores, atol=1e-8)
    np.testing.assert_allclose(mix.predict_proba(rows), np.exp(joint - scores[:, None]), atol=1e-9)
    assert mix.labels_.tolist() == mix.predict(wide).tolist() == joint[:-2].argmax(axis=1).tolist()
    assert mix.log_likelihood_ == pytest.approx(scores[:-2].sum())
    assert mix.score(wide) == pytest.approx(scores[:-2].mean())
    size = 3 * {"multinomial": 5, "dm": 6, "blm": 7, "gdm": 8}[model] + 2
    assert mix.aic(wide) == pytest.approx(2 * size - 2 * mix.log_likelihood_)
    assert mix.bic(wide) == pytest.approx(np.log(150) * size - 2 * mix.log_likelihood_)
    assert mix.to_frame("criteria").bic[3] == pytest.approx(mix.bic(wide))
    assert mix.converged_
    assert (np.diff(mix.objectives_) >= 0).all()
    assert adjusted_rand_score(mix.labels_, Y) > 0.9


@pytest.mark.parametrize("model", MODELS)
def test_one_component_is_the_single_fit_but_for_the_weak_prior(model):
    single = distmle.fit(X, model, reference="auto")
    mix = CountMixture(1, model).fit(X)
    assert 0 <= single.log_likelihood - mix.log_likelihood_ < 0.05
    assert type(mix.distributions_[0]) is type(single.distribution)


def test_parameters_are_recovered():
    mix = CountMixture(3, n_init=2).fit(drawn(6000)[0])
    np.testing.assert_allclose(mix.weights_, WEIGHTS, atol=0.02)
    np.testing.assert_allclose([each.alpha for each in mix.distributions_], ALPHAS, rtol=0.1)


def test_each_blm_finds_its_own_reference_though_it_is_not_the_most_abundant():
    first = distmle.BetaLiouvilleMultinomial([60, 20, 10, 5], 4, 0.8, reference=1)
    second = distmle.BetaLiouvilleMultinomial([5, 10, 20, 60], 4, 0.8, reference=3)
    rows = np.vstack([first.rvs(200, 400, random_state=0), second.rvs(200, 300, random_state=1)])
    found = CountMixture(2, "blm", n_init=2).fit(rows).distributions_
    assert [each.reference for each in found] == [1, 3]
    for each, true in zip(found, (first, second), strict=True):
        np.testing.assert_allclose(
            [*each.alpha_d, each.alpha, each.beta], [*true.alpha_d, 4, 0.8], 0.25
        )
    shared = CountMixture(2, "blm", reference=-1, n_init=1).fit(rows)
    assert [each.reference for each in shared.distributions_] == [4, 4]


def test_the_size_is_chosen_and_each_size_is_as_if_fitted_alone(mix):
    table = mix.to_frame("criteria")
    assert mix.n_components_ == table.evidence.idxmax() == table.bic.idxmin() == 3
    assert table.held_out[3] > table.held_out[2] > table.held_out[1]
    assert (table.held_out < table.log_likelihood / len(X)).all()
    assert table.agreement[3] == pytest.approx(1)
    assert_same(mix, CountMixture(3).fit(X))


@pytest.mark.parametrize("rows", [drawn(80, ALPHAS[:1], [1])[0], documents(100, k=1)[0]])
def test_auto_finds_a_single_cluster(rows):
    assert CountMixture(n_init=1, tol=1e-4).fit(rows).n_components_ == 1


def test_auto_looks_further_while_the_largest_is_best():
    rows = drawn(150, 1 + 60 * np.eye(10), None)[0]
    mix = CountMixture(model="multinomial", n_init=1, criterion="bic").fit(rows // 8)
    assert mix.n_components_ == 10
    assert mix.to_frame("criteria").index.tolist() == [*range(1, 13), 16]


def test_a_cluster_of_a_few_rows_is_found_where_k_means_cuts_a_large_one():
    for seed in range(6):
        means = np.random.default_rng(seed).lognormal(0, 0.8, (3, 50)) / np.arange(1, 51)
        alphas = 30 * means / means.sum(axis=1, keepdims=True)
        rows, truth = drawn(500, alphas, [0.7, 0.28, 0.02], (400, 600), seed)
        assert adjusted_rand_score(CountMixture(3, n_init=1).fit_predict(rows), truth) > 0.95


def test_short_documents_are_sorted_by_topic_in_any_order():
    rows, topics = documents(length=24)
    mix = CountMixture(4, n_init=2).fit(rows)
    assert adjusted_rand_score(mix.labels_, topics) > 0.85
    assert_same(mix, CountMixture(4, n_init=2).fit(scipy.sparse.csc_array(rows[::-1])), rows)


@pytest.mark.parametrize("outgrown", [False, True])
def test_order_chunks_and_weights_change_nothing(outgrown, request, monkeypatch):
    if outgrown:
        request.getfixturevalue("small_sample")
    weights, order = np.arange(len(X)) % 3, np.random.default_rng(0).permutation(len(X))
    mix = CountMixture([2, 4], "blm", n_init=2, criterion="bic", tol=1e-4)
    expected = pickle.loads(pickle.dumps(mix.fit(X.repeat(weights, axis=0))))
    monkeypatch.setattr(scorer, "_PIECE_ENTRIES", 3000)
    assert_same(mix.fit(X[order], sample_weight=weights[order]), expected)
    lazy = dask.array.from_array(X[order], chunks=((1, 60, 0, 89), (6,)))
    assert_same(mix.fit(lazy, sample_weight=weights[order]), expected)
    pandas.testing.assert_frame_equal(mix.to_frame("criteria"), expected.to_frame("criteria"))
    assert isinstance(mix.labels_, dask.array.Array)
    assert mix.labels_.compute().tolist() == expected.predict(X[order]).tolist()


def test_tiny_weights_are_not_drowned_by_the_prior(mix):
    tiny = CountMixture(range(1, 5)).fit(X, Y, sample_weight=np.full(len(X), 1e-6))
    np.testing.assert_allclose(tiny.predict_proba(X), mix.predict_proba(X), atol=1e-6)
    assert tiny.log_likelihood_ == pytest.approx(1e-6 * mix.log_likelihood_)


def test_rows_beyond_the_sample_count_and_all_sizes_share_each_pass(mix, small_sample):
    rows, reads = np.column_stack([X, np.eye(len(X), 20, dtype=int)]), []
    lazy = dask.array.from_array(rows, chunks=(75, 26))
    lazy = lazy.map_blocks(lambda block: reads.append(1) or block, meta=rows[:0])
    found = CountMixture(range(1, 5), n_init=3, max_iter=8, tol=1e-3).fit(lazy)
    assert 2 * 5 <= len(reads) <= 2 * (1 + 8 + 1)
    assert found.log_likelihood_ == pytest.approx(found.score_samples(rows).sum())
    assert adjusted_rand_score(found.predict(rows), mix.labels_) > 0.95


def test_workers_give_the_same(client, monkeypatch):
    expected = CountMixture(3, n_init=1).fit(X, Y)
    lazy = dask.array.from_array(X, chunks=(40, 6))
    found = CountMixture(3, n_init=1).fit(lazy, dask.array.from_array(Y, chunks=40))
    assert_same(found, expected)
    assert found.summary() == expected.summary()
    pandas.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_every_backend_gives_the_same_and_keeps_its_arrays(place, small_sample):
    expected = CountMixture(2, "blm", n_init=1, tol=1e-2).fit(X)
    found = CountMixture(2, "blm", n_init=1, tol=1e-2).fit(place.put(X))
    assert_same(found, expected)
    for method in ("predict", "predict_proba", "score_samples"):
        result = getattr(found, method)(place.put(X[:9]))
        assert Place.of(result) == place
        np.testing.assert_allclose(to_host(result), getattr(expected, method)(X[:9]), atol=1e-9)


def test_a_given_start_keeps_its_order(mix):
    names = np.array(["c", "b", "a"])[Y]
    lazy = dask.array.from_array(X, chunks=(70, 6))
    reverse = [distmle.DirichletMultinomial(alpha) for alpha in ALPHAS[::-1]]
    for init, rows in ((names, X), (names, lazy), (ALPHAS[::-1], X), (reverse, X)):
        assert CountMixture(init=init).fit(rows).predict(X).tolist() == (2 - mix.labels_).tolist()
    frame = pandas.DataFrame(X, [f"s{i}" for i in range(len(X))], list("abcdef"))
    centres = pandas.DataFrame(ALPHAS[::-1], columns=frame.columns)
    for init in (pandas.Series(names, frame.index)[::-1], centres.iloc[:, ::-1]):
        assert CountMixture(init=init).fit_predict(frame).tolist() == (2 - mix.labels_).tolist()


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "rows",
    [
        [[3, 1, 0]] * 6,
        [[1, 1], [2, 2], [3, 3], [0, 0]],
        [[5, 0, 0], [0, 7, 0], [0, 0, 1]],
        [[1, 0]],
        [[10**12, 3, 10**9], [10**12, 10**11, 0], [5, 10**14, 1], [1, 1, 1]],
    ],
)
def test_degenerate_rows_give_finite_results(rows, model):
    mix = CountMixture(range(1, 4), model, n_init=1, depth=1).fit(rows)
    assert mix.converged_
    assert np.isfinite(mix.to_frame("criteria")[["log_likelihood", "bic", "evidence"]]).all(
        axis=None
    )
    np.testing.assert_allclose(mix.predict_proba(rows).sum(axis=1), 1)
    assert "nan" not in mix.summary().lower()


@pytest.mark.parametrize("rows", [[[1, 1], [2, 2], [3, 3]], [[3, 1, 0]] * 6])
def test_an_empty_cluster_and_an_early_stop_are_announced(rows):
    with pytest.warns(UserWarning, match="no sample falls in cluster 1: .* fewer than 2"):
        mix = CountMixture(2).fit(rows)
    assert mix.top_features()[1] == []
    assert "nan" not in mix.summary().lower()
    with pytest.warns(UserWarning, match="raise max_iter"):
        assert not CountMixture(3, max_iter=2).fit(X).converged_


@pytest.mark.parametrize(
    ("settings", "rows", "message"),
    [
        ({"n_components": 3}, [[1, 2], [0, 0], [4, 1]], "3 clusters need .* there are 2"),
        ({}, [[0, 0], [0, 0]], "every row is empty"),
        ({}, np.zeros((0, 3)), "no rows"),
        ({}, distmle.summarize(X), "a summary has lost the rows"),
        ({"n_components": 0}, X, "n_components must be"),
        ({"n_components": 2.5}, X, "n_components must be"),
        ({"n_components": "3"}, X, "n_components must be"),
        ({"n_components": range(3, 3)}, X, "n_components must be"),
        ({"criterion": "aic"}, X, "criterion must be"),
        ({"prior": 0}, X, "prior must be"),
        ({"n_init": 0}, X, "n_init must be"),
        ({"random_state": -1}, X, "random_state must be"),
        ({"init": "random"}, X, "init must be"),
        ({"init": Y[1:]}, X, "init needs a label for each row"),
        ({"init": Y, "n_components": 2}, X, "init has 3 clusters"),
        ({"init": ALPHAS[:, 1:]}, X, "init has 5 features"),
        ({"init": -ALPHAS}, X, "not negative"),
        ({"model": "blm"}, X[:, :1], "at least 2 categories"),
    ],
)
def test_refusals(settings, rows, message):
    with pytest.raises(ValueError, match=message):
        CountMixture(**settings).fit(rows)


def test_samples_have_the_mixtures_moments(mix):
    rows, labels = mix.sample(4000, totals=100)
    np.testing.assert_allclose(np.bincount(labels) / 4000, mix.weights_, atol=0.03)
    for cluster, distribution in enumerate(mix.distributions_):
        np.testing.assert_allclose(
            rows[labels == cluster].mean(axis=0), distribution.mean(100), atol=1.5
        )
    assert set(mix.sample(50)[0].sum(axis=1)) <= set(X.sum(axis=1))


def test_names_ids_and_labels_reach_the_reports():
    frame = pandas.DataFrame(X, [f"s{i}" for i in range(len(X))], ["<b>$a$", *"bcdef"])
    mix = CountMixture(3, n_init=1).fit(frame, Y)
    assert [top[0][0] for top in mix.top_features().values()] == ["<b>$a$", "c", "f"]
    assert mix.to_frame().loc["s7"].tolist()[:2] == pytest.approx(
        [mix.labels_[7], mix.predict_proba(frame)[7].max()]
    )
    share = np.average(X[:, 0] / X.sum(axis=1), weights=mix.predict_proba(frame)[:, 0])
    assert mix.to_frame("features").share[0] == pytest.approx(share)
    assert mix.to_frame("clusters")["size"].tolist() == np.bincount(mix.labels_).tolist()
    assert f"Rand index {adjusted_rand_score(Y, mix.labels_):.3f}" in mix.summary()
    assert "&lt;b&gt;" in mix._repr_html_()
    assert mix.plot().axes[0].get_yticklabels()[0].get_text() == r"<b>\$a\$"
    with pytest.raises(NotFittedError):
        CountMixture().summary()


def test_a_saved_mixture_of_raw_text_answers_the_same(tmp_path):
    texts = ["Oil, crude oil!", "crude oil barrel", "Oil barrel", "wheat grain", "Grain; wheat"] * 3
    mix = CountMixture(range(1, 3), "blm").fit(iter(texts))
    assert mix.predict(["OIL", "wheat, unheard"]).tolist() == [0, 1]
    distmle.save(mix, tmp_path / "m")
    loaded = distmle.load(tmp_path / "m")
    assert loaded.score_samples(texts).tolist() == mix.score_samples(texts).tolist()
    assert (loaded.summary(), loaded.labels_.tolist()) == (mix.summary(), mix.labels_.tolist())
    kind, content = container.read_file(tmp_path / "m")
    content["mixture"]["logs"] = content["mixture"]["logs"][1:]
    container.write_file(tmp_path / "m", kind, content)
    with pytest.raises(ValueError, match="disagree in shape"):
        distmle.load(tmp_path / "m")


def test_twins_is_at_least_as_likely_as_by_dmn(data_dir):
    twins = distmle.read(data_dir / "tables/twins/Twins.csv")
    floors = pandas.read_csv(data_dir / "expected/dmn_mixtures.csv").query("data == 'twins'")
    for k, floor in zip(floors.k, floors.log_likelihood, strict=True):
        assert CountMixture(k).fit(twins).log_likelihood_ >= floor


def test_ravel_gives_the_published_community_types(data_dir):
    folder = data_dir / "tables/ravel"
    ravel = distmle.read(folder / "otutable.txt", folder / "mapping-orig.txt", "Community_group")
    assert adjusted_rand_score(CountMixture(5).fit_predict(ravel), ravel.y) >= 0.7


def test_a_wide_table_is_clustered_by_mixture_and_not_by_depth(data_dir):
    folder = data_dir / "covariates/rnamix"
    study = distmle.read(folder / "counts.csv.gz", metadata=folder / "samples.csv")
    mix = CountMixture(7, n_init=2).fit(study)
    assert adjusted_rand_score(mix.labels_, study.metadata.mixture) >= 0.8
    assert next(iter(mix.to_dict()["columns_followed"])) == "mixture"


@pytest.mark.parametrize("outgrown", [False, True])
@pytest.mark.parametrize("rows", [drawn(90, np.ones((1, 20)), [1])[0], documents(120, own=0.1)[0]])
def test_the_order_of_columns_changes_nothing_even_among_noise(rows, outgrown, request):
    if outgrown:
        request.getfixturevalue("small_sample")
    mix, order = CountMixture(4, n_init=2), np.random.default_rng(0).permutation(rows.shape[1])
    assert mix.fit_predict(rows).tolist() == mix.fit_predict(rows[:, order]).tolist()


def test_stability_shows_what_probability_hides():
    """Four corners of a square can be halved in two ways, and the fifth group stays."""
    corners = [[a, b, 1 - a, 1 - b, 0] for a in (0, 1) for b in (0, 1)]
    alphas = np.repeat(0.05 + 3 * np.array([*corners, [0, 0, 0, 0, 2]]), 20, axis=1)
    rng, truth = np.random.default_rng(0), np.arange(100) % 5
    rows = rng.multinomial(500, [rng.dirichlet(alpha) for alpha in alphas[truth]])
    frame = CountMixture(3).fit(rows).to_frame()
    assert frame.probability.min() > 0.99
    assert frame.stability[truth == 4].min() == 1
    assert frame.stability[truth < 4].min() < 0.9


def test_clusters_of_depth_and_shallow_samples_are_announced(mix):
    rng = np.random.default_rng(0)
    rows = rng.multinomial(np.tile([150, 900], 30), rng.dirichlet(300 / np.arange(1, 61), 60))
    assert "clusters follow depth" in CountMixture(2).fit(rows * (rows > 3)).summary()
    assert not {"depth", "shallow"} & {*mix.summary().split()}
    frame = pandas.DataFrame(np.vstack([30 * X, [1, 0, 2, 0, 0, 0]])).rename(index="s{}".format)
    assert "1 sample ('s150')" in " ".join(CountMixture(3, n_init=1).fit(frame).to_dict()["notes"])


def test_markers_are_specific_rather_than_abundant_and_taxa_are_named_by_their_last_rank():
    rows = drawn(80, np.array([[600, 8, 0.01, 392], [400, 0.01, 8, 592]]), [0.6, 0.4], (900, 999))[
        0
    ]
    names = [f"k__Bacteria;f__Lachnospiraceae;g__{name};s__" for name in "ABCD"]
    mix = CountMixture(2, n_init=1).fit(rows, feature_names=names)
    assert [top[0][0] for top in mix.top_features().values()] == names[1:3]
    heat = mix.plot().axes[0]
    assert heat.get_yticklabels()[0].get_text() == "g__B"
    assert heat.images[0].get_array().max(axis=1).tolist() == [1] * 4


def test_auto_has_no_cap_and_its_progress_moves(monkeypatch):
    monkeypatch.setattr("distmle.parallel.execute.active_client", lambda: None)  # the module's

    class Watcher(list):
        @contextmanager
        def stage(self, title):
            yield lambda done, total: self.append((title, done / total))

    rows = np.random.default_rng(0).multinomial(50, np.tile(np.eye(37) + 1e-3, (4, 1)) / 1.037)
    with progress.watching(seen := Watcher()):
        mix = CountMixture(model="multinomial", n_init=1).fit(rows)
    assert 34 <= mix.n_components_ <= 40
    shares = [share for title, share in seen if title == "starts, k = 1 to 8"]
    assert shares == sorted(shares)
    assert len(set(shares)) > 10
