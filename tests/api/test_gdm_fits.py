"""The fit of a GDM: against R's MGLM, the simpler models, and a fit of each level on its own."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import distmle
from distmle.backends.namespace import to_host
from distmle.core.estimation import depth

TRUTH = distmle.GeneralizedDirichletMultinomial(
    [0.5, 0.6, 0.5], [0.6, 1.0, 1.5], 40 / np.arange(3, 12), [4, 0, 7]
)
X = TRUTH.rvs(np.arange(100, 400), random_state=0)


def test_mglm(data_dir):
    counts = distmle.read(data_dir / "covariates/rnaseq/counts.csv")
    fit = distmle.fit(counts, "gdm", depth=5, order="columns")
    expected = pd.read_csv(data_dir / "expected/rnaseq_gdm.csv")
    assert (fit.status, fit.n_parameters) == ("converged", 10)
    assert fit.log_likelihood == pytest.approx(-4841.231453, abs=1e-6)
    np.testing.assert_allclose(fit.parameters, [*expected.alpha, *expected.beta], rtol=1e-5)
    np.testing.assert_allclose(fit.standard_errors, [*expected.se_alpha, *expected.se_beta], 1e-5)
    assert fit.parameter_names[4:6] == ("alpha[X5]", "beta[X1]")


def test_twins(data_dir):
    twins = distmle.read(data_dir / "tables/twins/Twins.csv")
    full = distmle.fit(twins, "gdm", depth=129, order="columns")
    assert full.log_likelihood == pytest.approx(-36677.6068, abs=1e-4)
    assert full.converged
    assert "multinomial_limit" in full.split_statuses
    assert full.distribution.logpmf(twins).sum() == pytest.approx(full.log_likelihood, rel=1e-12)
    found = [round(distmle.fit(twins, "gdm", depth=m).log_likelihood) for m in (3, 30, 100)]
    assert found == [-38203, -37290, -36943]


def test_depths_0_and_1_are_the_dm_and_the_blm():
    for simpler, gdm in (
        (distmle.fit(X), distmle.fit(X, "gdm", depth=0)),
        (distmle.fit(X, "blm", reference=2), distmle.fit(X, "gdm", depth=1, order=[2])),
    ):
        assert gdm.bic == pytest.approx(simpler.bic, rel=1e-13)
        np.testing.assert_allclose(np.sort(gdm.standard_errors), np.sort(simpler.standard_errors))


def test_each_level_is_a_fit_of_two_columns(place):
    fit = distmle.fit(place.put(X), "gdm", depth=3)
    assert fit.distribution.order == (4, 0, 7)
    first = distmle.fit(np.column_stack([X[:, 0], X.sum(axis=1) - X[:, 4] - X[:, 0]]))
    np.testing.assert_allclose(to_host(fit.parameters)[[10, 13]], first.parameters, rtol=1e-7)
    intervals = to_host(fit.confidence_intervals())[[10, 13]]
    np.testing.assert_allclose(intervals, first.confidence_intervals(), rtol=1e-5)


@pytest.mark.parametrize("cells", [10**6, 1])
def test_the_depth_has_the_least_bic(cells, monkeypatch):
    monkeypatch.setattr(depth, "_SEARCHED_CELLS", cells)
    monkeypatch.setattr(depth, "_FIRST_TRIES", 3)
    by_depth = [distmle.fit(X, "gdm", depth=m).bic for m in range(12)]
    assert distmle.fit(X, "gdm").depth == np.argmin(by_depth) == 3


def test_a_capped_search_says_so(monkeypatch):
    monkeypatch.setattr(depth, "_SEARCHED_REMAINDERS", 2 * len(X))
    fit = distmle.fit(X, "gdm")
    assert fit.depth == 2
    assert "beyond 2 were not tried" in fit.summary()


def test_weights_chunks_summaries_and_files_give_the_same(tmp_path):
    repeats, reads = np.arange(len(X)) % 3, []
    expected = distmle.fit(X.repeat(repeats, axis=0), "gdm")
    lazy = da.from_array(X, (100, -1)).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    how = {"depth": 6, "order": [4, 0, 7, 1, 2, 3]}
    halves = [
        distmle.summarize(X[k::2], repeats[k::2], sample_weight=repeats[k::2], **how)
        for k in (0, 1)
    ]
    distmle.save(sum(halves), tmp_path / "summary")
    distmle.save(expected, tmp_path / "fit")
    for fit in (
        distmle.fit(lazy, "gdm", sample_weight=repeats),
        distmle.fit(distmle.load(tmp_path / "summary"), "gdm"),
        distmle.load(tmp_path / "fit"),
    ):
        pd.testing.assert_frame_equal(fit.to_frame(), expected.to_frame())
    assert len(reads) == 2 * 3


@pytest.mark.parametrize(
    "rows",
    [[[0, 0, 0]], [[3]], [[1, 0, 0], [0, 1, 0]], [[4, 0, 0, 0], [0, 5, 0, 0]], [[2, 2, 2, 2]] * 3],
)
@pytest.mark.parametrize("how", ["auto", "full"])
def test_degenerate_tables_get_a_status(rows, how):
    fit = distmle.fit(rows, "gdm", depth="auto" if how == "auto" else len(rows[0]))
    assert fit.converged
    assert fit.distribution.logpmf(rows).sum() == pytest.approx(fit.log_likelihood, abs=1e-12)
    assert fit.distribution.rvs(5, random_state=0).sum() == 5
    assert fit.status in fit.summary()


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        (X, {"depth": -1}, "depth must be"),
        (X, {"depth": 13}, "X has 12"),
        (X, {"depth": 3, "order": [1, 2]}, "order lists 2"),
        (X, {"order": "rows"}, "order must be"),
        (X, {"method": "vectorized"}, "cannot fit a GDM"),
        (distmle.summarize(X), {}, "summarize"),
        (distmle.summarize(X, depth=2), {"depth": 3}, "summarize"),
        (distmle.summarize(X, depth=2), {"order": "columns"}, "summarize"),
    ],
)
def test_bad_settings(data, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        distmle.fit(data, "gdm", **arguments)


def test_the_output_says_when_a_model_is_too_stiff():
    stiff, result = distmle.fit(X), distmle.compare(X)
    observed = (X / X.sum(axis=1, keepdims=True)).mean(axis=0)
    np.testing.assert_allclose(stiff.to_frame()["observed_proportion"], observed)
    assert "Try the model gdm" in " ".join(stiff.summary().split())
    assert (result.best, result.describes_data) == ("gdm", True)
    assert "distmle.fit(X, model='gdm', depth=3)" in result.summary()
    assert "Note" not in result.gdm.summary()
    assert "is a poor one" in distmle.fit(X, "blm").summary()
    assert "is a poor one" not in distmle.fit(X, "blm", reference=4).summary()


def test_the_best_model_need_not_describe_the_data():
    present = np.random.default_rng(0).random((400, 8)) < 0.7  # absent, or else very steady
    result = distmle.compare(present * np.random.default_rng(1).poisson(300, present.shape))
    assert not result.describes_data
    assert "describe the data? No" in result.summary()


def test_results_show_users_names_as_text(tmp_path):
    frame = pd.DataFrame(X).add_prefix(r"<b>$\bad{")
    for result in (
        distmle.fit(frame, "gdm"),
        distmle.compare(frame, ["<b>", "<i>"] * 150, permutations=0),
    ):
        assert "&lt;b&gt;" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
    assert result.to_frame()["best"].idxmax() == "gdm"
    result.blm.plot().savefig(tmp_path / "fit.png", dpi=20)
