import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import special, stats

import distmle
from distmle.core.inference import permutation_test
from distmle.core.regression import covariance, passes
from distmle.io.model_file import container

FORMULA = "~ group + age"


def drawn(alpha, totals, rng):
    shares = rng.gamma(alpha)
    return rng.multinomial(totals, shares / shares.sum(axis=1, keepdims=True))


@pytest.fixture(scope="module")
def study():
    """Six common features; then one absent from group c, and one never seen."""
    rng = np.random.default_rng(0)
    metadata = pd.DataFrame({"group": list("abc") * 20, "age": rng.normal(40, 9, 60)})
    design = np.c_[np.ones(60), metadata.group == "b", metadata.group == "c", metadata.age]
    alpha = np.exp(0.7 + design @ (rng.normal(size=(4, 8)) * [[0.3], [0.7], [0.7], [0.01]]))
    alpha[:, 7] = alpha[metadata.group == "c", 6] = 0
    return drawn(alpha, rng.integers(50, 400, 60), rng), metadata, design


@pytest.fixture(scope="module")
def fit(study):
    return distmle.regress(study[0], FORMULA, study[1])


def assert_same(found, expected):
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-8)
    np.testing.assert_allclose(found.coefficients, expected.coefficients, atol=1e-7)
    np.testing.assert_allclose(found.standard_errors, expected.standard_errors, rtol=1e-6)
    np.testing.assert_allclose(found.tests, expected.tests, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "log_likelihood"), [("rnaseq", -4386.940790), ("bci_top20", -3259.595546)]
)
def test_it_agrees_with_mglm(data_dir, name, log_likelihood):
    X, design = (
        pd.read_csv(data_dir / f"covariates/{name}/{file}.csv", index_col=0)
        for file in ("counts", "design")
    )
    fit = distmle.regress(X, design, errors="model", permutations=0)
    expected = pd.read_csv(data_dir / f"expected/{name}_regression.csv")
    found = expected.merge(fit.to_frame(), on=["term", "feature"], suffixes=("", "_found"))
    assert len(found) == len(expected)
    np.testing.assert_allclose(found.coefficient_found, found.coefficient, rtol=0, atol=1e-5)
    np.testing.assert_allclose(found.standard_error_found, found.standard_error, rtol=0, atol=1e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    if name == "rnaseq":
        np.testing.assert_allclose(fit.tests.wald, [8.5025, 1851.437, 13.1315, 4.1334], rtol=2e-5)


def test_twins_reach_the_maximum_at_infinity(data_dir):
    data = distmle.read(data_dir / "tables/twins/Twins.csv")
    groups = (data_dir / "tables/twins/TwinStudy.t").read_text().split()
    fit = distmle.regress(data, "~ group", {"group": groups})
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(-38469.71524, abs=1e-5)
    assert fit.status.str.startswith("absent").sum() == 55
    assert np.isfinite(fit.standard_errors[fit.status == "estimated"]).all(axis=None)


def test_estimates_and_both_errors_are_those_of_the_dense_formulas(study, fit):
    X, _, design = study
    X, coefficients = X[:, :7], fit.coefficients.to_numpy()[:7]
    free = np.isfinite(coefficients)

    def scores(values):
        full = np.full(free.shape, -80.0)
        full[free] = values
        alpha = np.exp(design @ full.T)
        A, psi = alpha.sum(axis=1, keepdims=True), special.digamma
        slopes = alpha * (psi(alpha + X) - psi(alpha) - psi(A + X.sum(axis=1)[:, None]) + psi(A))
        return (slopes[:, :, None] * design[:, None, :])[:, free], alpha

    at = coefficients[free]
    each, alpha = scores(at)
    expected = stats.dirichlet_multinomial.logpmf(X, alpha, X.sum(axis=1)).sum()
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-8)
    steps = 1e-6 * np.eye(len(at))
    inverse = np.linalg.inv([(scores(at - h)[0] - scores(at + h)[0]).sum(0) / 2e-6 for h in steps])
    assert np.abs(inverse @ each.sum(axis=0)).max() < 1e-7
    sandwich = inverse @ each.T @ each @ inverse
    for found, matrix in ((fit.model_standard_errors, inverse), (fit.standard_errors, sandwich)):
        np.testing.assert_allclose(found.to_numpy()[:7][free], np.diag(matrix) ** 0.5, rtol=1e-5)
    age = np.nonzero(free)[1] == 3
    wald = at[age] @ np.linalg.solve(inverse[np.ix_(age, age)], at[age])
    assert fit.tests.wald["age"] == pytest.approx(wald, rel=1e-5)
    assert fit.aic == pytest.approx(2 * len(at) - 2 * expected)


def test_an_absent_feature_is_marked_and_keeps_its_other_errors(fit):
    assert list(fit.status[5:]) == ["estimated", "absent where group = c", "never seen"]
    assert fit.coefficients.loc[6, "group[T.c]"] == -np.inf
    assert list(fit.standard_errors.loc[6].isna()) == [False, False, True, False]
    assert fit.coefficients.loc[7].isna().all()


def test_a_factor_alone_gives_each_groups_own_fit(study):
    X, metadata, _ = study
    own = [distmle.fit(X[metadata.group == group]) for group in "abc"]
    for formula in ("~ C(group, base='c')", "~ 0 + group"):
        fit = distmle.regress(X, formula, metadata)
        alphas = fit.predict({"group": list("abc")}, kind="alpha")
        np.testing.assert_allclose(alphas, [f.distribution.alpha for f in own], rtol=1e-6)
        assert (fit.tests.df["group"], fit.tests.p_value["group"]) == (14, 0.001)


def test_a_covariates_scale_and_offset_change_nothing(study, fit):
    X, metadata, _ = study
    moved = distmle.regress(X, "~ group + I(1e9 + 1e5 * age)", metadata)
    np.testing.assert_allclose(1e5 * moved.coefficients.iloc[:, 3], fit.coefficients.age, rtol=1e-6)
    np.testing.assert_allclose(moved.tests, fit.tests, rtol=1e-6)


@pytest.mark.parametrize("case", ["multinomial", "one sample", "one feature a sample"])
def test_a_precision_without_an_estimate_is_reported(study, case):
    X, metadata = study[0][:, :6].copy(), study[1][["group"]].copy()
    if case == "multinomial":
        X[2::3] = [30, 20, 10, 10, 20, 10]
    elif case == "one sample":
        metadata.loc[5::3, "group"] = "a"
    else:
        X[2::3] = 9 * np.eye(6, dtype=int)[np.arange(20) % 6]
    fit = distmle.regress(X, "~ group", metadata)
    assert fit.converged
    assert list(fit.standard_errors.isna().mean()) == [0, 0, 1]
    assert "no finite estimate" in " ".join(fit.notes)
    assert "estimated" not in set(fit.status)
    assert np.isfinite(fit.to_frame().relative_lower).all()
    own = (X[metadata.group == "c"]).sum(axis=0)
    np.testing.assert_allclose(fit.predict({"group": ["c"]}).iloc[0], own / own.sum(), atol=1e-5)


def test_every_backend_agrees(study, place):
    X, metadata = study[0][:, 3:], study[1].assign(arm=np.arange(60) % 2)
    found, expected = (distmle.regress(Y, "~ arm * group", metadata) for Y in (place.put(X), X))
    assert_same(found, expected)


@pytest.mark.parametrize(("few_groups", "cells_kept"), [(256, 1), (0, 1), (0, 10**6)])
def test_dask_with_unknown_and_empty_chunks_agrees(study, fit, monkeypatch, few_groups, cells_kept):
    monkeypatch.setattr(passes, "FEW_GROUPS", few_groups)
    monkeypatch.setattr(passes, "CELLS_KEPT", cells_kept)
    X = da.from_array(np.vstack([study[0][:5], study[0]]), chunks=((5, 25, 35), 8))
    assert_same(distmle.regress(X[da.arange(65) >= 5], FORMULA, study[1]), fit)


def test_a_cluster_agrees(study, fit, client, monkeypatch):
    monkeypatch.setattr(passes, "FEW_GROUPS", 0)
    X = da.from_array(study[0], chunks=(30, 8)).map_blocks(scipy.sparse.csr_array)
    assert_same(distmle.regress(X, FORMULA, study[1]), fit)


def test_metadata_is_joined_by_id_and_gaps_are_counted(study):
    ids = [f"s{k}" for k in range(60)]
    X, metadata = pd.DataFrame(study[0].copy(), ids), study[1].set_axis(ids)
    X.iloc[1] = 0
    holed = metadata.assign(age=metadata.age.where(metadata.index != "s0"))
    fit = distmle.regress(X, FORMULA, holed[::-1])
    assert (fit.n_samples, fit.n_missing) == (58, 1)
    assert_same(fit, distmle.regress(study[0][2:], FORMULA, study[1][2:]))
    predicted = fit.predict(holed)
    assert predicted.loc["s0"].isna().all()
    np.testing.assert_allclose(predicted[1:].sum(axis=1), 1)


def test_a_design_matrix_gives_the_same_fit(study, fit):
    plain = distmle.regress(study[0], study[2])
    np.testing.assert_allclose(plain.coefficients, fit.coefficients)
    np.testing.assert_allclose(plain.predict(study[2]), fit.predict(study[1]))
    assert plain.status[6] == "absent where x2 = 1"


def test_leading_directions_give_nearly_the_exact_errors(monkeypatch):
    rng = np.random.default_rng(0)
    design = np.c_[np.ones(100), rng.normal(size=100)]
    alpha = np.exp(design @ rng.normal(0, 0.4, (2, 80))) * 9 / np.arange(1, 81)
    X = drawn(alpha, 500, rng)
    exact = distmle.regress(X, design, permutations=0)
    monkeypatch.setattr(covariance, "_MOST_WORK", 0)
    monkeypatch.setattr(permutation_test, "_MOST_VALUES", 0)
    rough = distmle.regress(X, design)
    assert 0 < np.abs(rough.standard_errors / exact.standard_errors - 1).max(axis=None) < 2e-3
    assert rough.tests.p_value["x1"] == 0.001


def test_memory_does_not_grow_as_rows_times_features():
    rng = np.random.default_rng(0)
    X = (
        scipy.sparse.random_array(
            (3000, 3000), density=0.003, random_state=rng, format="csr"
        ).ceil()
        * 3
    )
    design = np.c_[np.ones(3000), rng.normal(size=3000)]
    distmle.regress(X[:300, :900], design[:300], permutations=0)  # loads what it needs
    tracemalloc.start()
    distmle.regress(X, design, permutations=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 3000 * 8 / 4


def test_the_level_holds_with_a_confounder_and_counts_that_are_no_dm():
    rng = np.random.default_rng(0)
    z, p_values = np.arange(24) % 2, []
    for _ in range(60):
        logs = rng.normal(size=(24, 30)) * (1 + z[:, None]) + np.outer(z, rng.normal(size=30))
        X = rng.poisson(np.exp(logs + np.linspace(-2, 3, 30)))
        metadata = {"z": z, "x": 2 * z + rng.normal(size=24)}
        p_values.append(distmle.regress(X, "~ z + x", metadata, permutations=39).tests.p_value)
    rejected = (pd.DataFrame(p_values) <= 0.05).sum()
    assert rejected["x"] <= stats.binom.ppf(0.99, 60, 0.05) < rejected["z"]


def test_uneven_depth_is_pointed_out(study, fit):
    X = study[0] * np.where(study[1].group == "a", 4, 1)[:, None]
    assert "totals vary with 'group'," in " ".join(distmle.regress(X, FORMULA, study[1]).notes)
    assert "totals vary" not in " ".join(fit.notes)


def test_a_saved_regression_is_the_same_and_predicts(study, tmp_path):
    fit = distmle.regress(study[0], "~ C(group, base='c') + poly(age, 2)", study[1])
    distmle.save(fit, tmp_path / "model")
    loaded = distmle.load(tmp_path / "model")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.to_frame(), fit.to_frame())
    pd.testing.assert_frame_equal(loaded.predict(study[1][:3]), fit.predict(study[1])[:3])

    kind, content = container.read_file(tmp_path / "model")
    content["encoding"]["variables"][1]["expression"] = "print(age)"
    container.write_file(tmp_path / "model", kind, content)
    with pytest.raises(ValueError, match="not allowed"):
        distmle.load(tmp_path / "model")


def test_names_stay_text_in_every_view(study):
    names = ["<b>$x$\x1b", *"abcdefg"]
    fit = distmle.regress(study[0], FORMULA, study[1], feature_names=names)
    assert "<b>$x$\\x1b" in fit.summary(8)
    assert "<b>" not in fit._repr_html_()
    assert len(fit.plot().axes) == 3


def test_stopping_early_is_reported(study):
    with pytest.warns(UserWarning, match="did not converge"):
        assert not distmle.regress(study[0], FORMULA, study[1], max_iter=1).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metadata": None}, "needs metadata"),
        ({"metadata": {"group": ["a"], "age": [1]}}, "60 rows but metadata has 1"),
        ({"formula": np.ones((60, 1))}, "not with a design matrix"),
        ({"formula": np.ones(60), "metadata": None}, "samples by columns"),
        ({"errors": "robust"}, "errors must be"),
        ({"permutations": -1}, "permutations must be"),
        ({"X": np.ones((60, 1))}, "two features"),
        ({"X": np.zeros((60, 2))}, "no sample can be used"),
    ],
)
def test_refusals(study, change, message):
    with pytest.raises(ValueError, match=message):
        distmle.regress(**{"X": study[0], "formula": FORMULA, "metadata": study[1]} | change)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_features_of_one_site_do_not_hide_an_interaction(as_matrix):
    rng = np.random.default_rng(0)
    site, x = np.arange(80) % 2, np.arange(80) // 40
    alpha = np.c_[np.full((80, 10), 3.0), np.outer(site, np.full(100, 0.3))]
    given = (
        [np.c_[np.ones(80), site, x, site * x]] if as_matrix else ["~ s * x", {"s": site, "x": x}]
    )
    without = distmle.regress(drawn(alpha, 500, rng), *given).tests.iloc[-1]
    alpha[site * x == 1, :4] *= 3
    assert distmle.regress(drawn(alpha, 500, rng), *given).tests.p_value.iloc[-1] < 0.01
    assert without.p_value > 0.05


def test_copies_of_a_subjects_sample_leave_the_errors_as_they_are(study, fit, monkeypatch):
    rows = np.tile(np.arange(60), 3)
    X, metadata = study[0][rows], study[1].iloc[rows].assign(mouse=rows).reset_index(drop=True)
    assert "subject='mouse'" in " ".join(
        distmle.regress(X, FORMULA, metadata, permutations=0).notes
    )
    found = distmle.regress(X, f"{FORMULA} + (1|mouse)", metadata)
    np.testing.assert_allclose(found.standard_errors, fit.standard_errors, rtol=1e-5)
    np.testing.assert_allclose(found.tests.statistic, fit.tests.statistic, rtol=0.1)
    monkeypatch.setattr(covariance, "_MOST_SCORES", 500)
    assert_same(distmle.regress(da.from_array(X, (50, 8)), FORMULA, metadata, subject=rows), found)


def test_r_squared_is_that_of_least_squares_on_the_square_root_shares(study, fit):
    X, _, design = study
    roots = np.sqrt(X / X.sum(axis=1, keepdims=True))
    whole, *left = (
        np.linalg.lstsq(design[:, own], roots)[1].sum()
        for own in ([0, 1, 2, 3], [0, 3], [0, 1, 2], [0])
    )
    np.testing.assert_allclose(fit.tests.r_squared, (np.array(left[:2]) - whole) / left[2])


def test_relative_effects_find_the_planted_one_with_the_jackknifes_error():
    rng, x = np.random.default_rng(0), np.arange(60) % 2
    X = drawn(np.exp(1 + np.outer(x, [2.5] + [1] * 11)), 300, rng)

    def effects(rows):
        return distmle.regress(X[rows], np.c_[x * 0 + 1, x][rows], permutations=0).to_frame()[1::2]

    found = effects(slice(None))
    np.testing.assert_allclose(found.relative, [1.5] + [0] * 11, atol=0.3)
    refits = [effects(np.arange(60) // 2 != k).relative for k in range(30)]
    ratios = (found.relative_upper - found.relative) / 2.045 / (np.std(refits, axis=0) * 29**0.5)
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_enterocytes_rise_under_salmonella_whose_precision_is_infinite(data_dir):
    folder = data_dir / "covariates/haber"
    fit = distmle.regress(
        distmle.read(folder / "counts.csv", metadata=folder / "samples.csv"), "~ condition"
    )
    own = fit.to_frame().set_index(["feature", "term"]).loc["Enterocyte"]
    assert (
        own.relative_lower["condition[T.Salm]"]
        > 0
        > own.relative_upper["condition[T.H.poly.Day10]"]
    )
    assert own.status.tolist() == ["estimated"] * 3 + ["precision at a limit"]
    assert len(fit.plot().axes) == 3


def test_a_misfit_is_shown_and_warned_of_for_its_level(fit):
    rng, group = np.random.default_rng(0), np.repeat(["a", "b"], 80)
    X = drawn(np.full((160, 30), 1.0), 500, rng)
    X[80::3, 0] = 2000
    found = distmle.regress(X, "~ group", {"group": group}, permutations=0)
    assert (fit.describes_data, found.describes_data) == (True, False)
    own = found.to_frame("shares").set_index(["group", "feature"]).loc["group = b"]
    np.testing.assert_allclose(own.observed, (X / X.sum(axis=1)[:, None])[80:].mean(axis=0))
    with pytest.warns(UserWarning, match="for group = b, it gives 0 a mean share of"):
        np.testing.assert_allclose(own.fitted, found.predict({"group": ["b"]}).iloc[0])
    found.predict({"group": ["a"]})


def test_a_factor_too_wide_for_its_samples_is_refused_by_name():
    counts = np.random.default_rng(0).poisson(3, (1400, 5))
    with pytest.raises(ValueError, match=r"600 columns.*\(1\|cage\)"):
        distmle.regress(counts, "~ cage", {"cage": [f"c{k % 600}" for k in range(1400)]})


@pytest.mark.parametrize(("n_subjects", "said"), [(3, True), (6, False)])
def test_it_is_said_when_each_level_is_one_subject(n_subjects, said):
    counts = distmle.DirichletMultinomial([4.0, 2.0, 1.0]).rvs(50, 24, random_state=0)
    subject = np.arange(24) % n_subjects
    arm = np.array(list("abc"))[subject % 3]
    for found in (
        distmle.regress(counts, "~ arm", {"arm": arm}, subject=subject),
        distmle.compare(counts, arm, subject=subject),
    ):
        assert any("cannot reach significance" in note for note in found.notes) == said


@pytest.mark.parametrize("subject", [None, np.arange(20) // 2, np.arange(20) % 5])
def test_identical_samples_do_not_differ(subject):
    counts, groups = np.tile(np.arange(1, 41), (20, 1)), {"group": list("aabb") * 5}
    assert distmle.regress(counts, "~ group", groups, subject=subject).tests.p_value.item() == 1
