import csv
import re
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy import stats

import distmle
from distmle.core.regression.differential import censored, passes, testing

NUMBERS = ["log2_fold_change", "lower", "upper", "p_value", "q_value"]


def simulate(n, m=60, seed=0, log2=0.0, depth=1.0, sd=0.7, mean=3.0):
    """Poisson counts about log-normal abundances; feature 0 is the most abundant."""
    rng = np.random.default_rng(seed)
    logs = np.linspace(mean + 2, mean - 4, m) + sd * rng.normal(size=(n, m)) + np.log(2) * log2
    return rng.poisson(np.exp(logs) * np.reshape(depth, (-1, 1)))


def two(*sizes):
    return pd.DataFrame({"x": np.repeat(list("abc")[: len(sizes)], sizes)})


def planted(exposure, change, m=60):
    return np.outer(exposure, np.pad(np.atleast_1d(change), (0, m - np.size(change))))


def frame(*arguments, **options):
    return distmle.differential(*arguments, **options).to_frame()


@pytest.fixture(scope="module")
def hard():
    """Scattered subjects, a term within and between them, unequal depths, a gap and a bloom."""
    rng = np.random.default_rng(1)
    samples = pd.DataFrame(
        {"x": rng.choice(["a", "b"], 48), "age": rng.normal(size=48), "id": rng.integers(0, 22, 48)}
    )
    second = (samples.x == "b").to_numpy()
    X = simulate(48, 24, log2=planted(second, [6, 1, 1, 1], 24), depth=1 + 4 * second)
    samples.loc[5, "age"] = np.nan
    X[8:12] = 0
    return X, samples, frame(X, "~ age + x", samples, "x", "id")


def test_the_table_has_a_row_for_each_feature_and_says_why_one_is_untested():
    X = simulate(30, 8, mean=6)
    X[:, 2], X[3:, 5] = 0, 0
    found = frame(pd.DataFrame(X, columns=list("hgfedcba")), "~ x", two(15, 15), term="x")
    described = [f"{key}[{level}]" for key in ("mean_share", "prevalence") for level in "ab"]
    assert list(found) == ["feature", *NUMBERS, "status", "reference_sensitive", *described]
    shares = X / X.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(found["mean_share[b]"], shares[15:].mean(axis=0))
    np.testing.assert_allclose(found["prevalence[a]"], (X[:15] > 0).mean(axis=0))
    assert "".join(found.feature) == "hgfedcba"
    assert found.status[[0, 2, 5]].tolist() == ["tested", "absent", "too rare"]
    assert found[NUMBERS].isna().eq(found.status != "tested", axis=0).all().all()
    np.testing.assert_allclose(
        found.q_value.dropna(), stats.false_discovery_control(found.p_value.dropna())
    )
    assert frame(X, "~ x", two(15, 15), min_samples=3).status[5] == "bound"
    assert set(frame(np.outer(1 + np.arange(30) % 4, X[0, :2]), "~ x", two(15, 15)).status) == {
        "no variation"
    }


@pytest.mark.parametrize("number", [False, True])
def test_intervals_cover_planted_changes_and_agree_with_the_p_values(number):
    x = np.random.default_rng(2).normal(size=80) / 2 if number else np.arange(80) % 2
    truth = np.resize([0, 0, 1.5, 0, 0, -1.5], 900)
    found = frame(simulate(80, 900, log2=np.outer(x, truth)), "~ x", {"x": x}).dropna()
    truth = truth[found.index]
    covered = (found.lower <= truth) & (truth <= found.upper)
    assert 0.92 < covered[truth == 0].mean() < 0.98
    assert covered[truth != 0].mean() > 0.91
    assert np.median(found.log2_fold_change[truth != 0] / truth[truth != 0]) == pytest.approx(
        1, abs=0.05
    )
    assert ((found.lower > 0) | (found.upper < 0)).equals(found.p_value < 0.05)
    assert ((found.lower < found.log2_fold_change) & (found.log2_fold_change < found.upper)).all()


def test_a_clear_change_has_a_narrow_interval():
    X = simulate(60, log2=planted(np.arange(60) >= 30, 5), sd=0.1)
    found = frame(X, "~ x", two(30, 30)).iloc[0]
    assert 4.7 < found.lower < 5 < found.upper < 5.3


def test_a_change_that_zeros_leave_open_is_a_bound():
    X = simulate(45)
    X[15:30, [0, 10]], X[:15, 1], X[:30, 2] = 0, 0, 0
    found = frame(X[:30], "~ x", two(15, 15))
    assert found.status[[0, 10, 1, 3]].tolist() == ["bound"] * 3 + ["tested"]
    assert (found.lower[0], found.upper[1]) == (-np.inf, np.inf)
    assert found.log2_fold_change[0] < found.upper[0] < 0 < found.lower[1]
    assert (found.q_value[[0, 10, 1]] < 1e-3).all()
    wide = frame(X, "~ x", two(15, 15, 15)).iloc[2]
    assert (wide["lower[b]"], wide["upper[b]"], wide.status) == (-np.inf, np.inf, "bound")
    assert np.isnan(wide["log2_fold_change[b]"])
    pairs = frame(X, "~ x", two(15, 15, 15), contrasts="pairs").query("feature == 2")
    assert pairs.status.tolist() == ["absent from both", "bound", "bound"]


def test_an_interaction_with_an_empty_cell_is_a_bound():
    samples = pd.DataFrame({"a": np.repeat(["p", "q"], 20), "b": ["u", "v"] * 20})
    X = simulate(40)
    X[21::2, 0], X[20:, 1] = 0, 0
    found = frame(X, "~ a * b", samples, "a:b")
    assert found.status[:3].tolist() == ["bound", "bound", "tested"]
    assert (found.lower[0], found.lower[1], found.upper[1]) == (-np.inf, -np.inf, np.inf)
    assert found.upper[0] < 0


def test_nearly_collinear_terms_give_wide_intervals_and_a_note():
    x, noise = np.random.default_rng(0).normal(size=(2, 40))
    X = simulate(40, log2=planted(x, 1))
    result = distmle.differential(X, "~ z + x", {"x": x, "z": x + 1e-5 * noise}, "x")
    found = result.to_frame().dropna()
    assert (found.upper - found.lower > 1000).all()
    assert "nearly collinear" in result.notes[-1]


def test_without_zeros_it_is_least_squares_on_log_ratios():
    samples = two(10, 10).assign(age=np.random.default_rng(0).normal(size=20))
    X = simulate(20, 2, mean=14, log2=planted(samples.x == "b", 1, 2))
    X[:, 1] = 1000
    found = frame(X, "~ age + x", samples, "x", relative_to=[1])
    design = np.column_stack([np.ones(20), samples.age, samples.x == "b"])
    expected = np.linalg.lstsq(design, np.log2(X[:, 0] / X[:, 1]))[0][2]
    assert found.log2_fold_change[0] == pytest.approx(expected, abs=1e-9)
    assert found.status[1] == "no variation"


def test_spike_ins_show_a_change_that_most_features_share():
    second = np.arange(20) >= 10
    X = pd.DataFrame(simulate(20, log2=planted(second, [0] * 5 + [2] * 55), sd=0.2, mean=6))
    X = X.add_prefix("f")
    spiked = frame(X, "~ x", two(10, 10), relative_to=[f"f{k}" for k in range(5)])
    assert spiked.log2_fold_change[5:].median() == pytest.approx(2, abs=0.15)
    pd.testing.assert_frame_equal(spiked, frame(X, "~ x", two(10, 10), relative_to=range(5)))
    bulk, total = (frame(X, "~ x", two(10, 10), relative_to=to) for to in (None, "total"))
    assert abs(bulk.log2_fold_change[5:].median()) < 0.1
    assert not total.reference_sensitive.any()
    for found in (spiked, bulk):
        agrees = (total.q_value <= 0.05) & (total.log2_fold_change * found.log2_fold_change > 0)
        assert found.reference_sensitive.equals((found.q_value <= 0.05) & ~agrees)
    assert spiked.reference_sensitive.any()


def test_pairs_are_the_changes_against_each_base():
    samples = two(12, 12, 12)
    X = simulate(36, log2=planted(samples.x == "c", 3))
    pairs = frame(X, "~ x", samples, contrasts="pairs")
    assert pairs.contrast.unique().tolist() == ["b vs a", "c vs a", "c vs b"]
    rebased, last = frame(X, "~ C(x, base='b')", samples), pairs[pairs.contrast == "c vs b"]
    for key in ("log2_fold_change", "lower", "p_value"):
        np.testing.assert_allclose(last[key], rebased[f"{key}[c]"], rtol=1e-5)
    tested = pairs.dropna(subset="p_value")
    np.testing.assert_allclose(tested.q_value, stats.false_discovery_control(tested.p_value))


def test_by_gives_each_groups_own_analysis_and_names_those_without_one():
    samples = pd.DataFrame(
        {"x": ["a", "b"] * 20 + ["a"] * 4, "site": np.repeat(list("uvw"), [20, 20, 4])}
    )
    X = simulate(44, log2=planted((samples.x == "b") & (samples.site == "v"), 4))
    result = distmle.differential(X, "~ x", samples, by="site")
    found = result.to_frame()
    for site in "uv":
        own = found[found.site == site].drop(columns=["site", "q_value_overall"])
        alone = frame(X[samples.site == site], "~ x", samples[samples.site == site])
        pd.testing.assert_frame_equal(own.reset_index(drop=True), alone)
    tested = found.dropna(subset="p_value")
    np.testing.assert_allclose(
        tested.q_value_overall, stats.false_discovery_control(tested.p_value)
    )
    assert "site 'w' was not analysed" in result.notes[0]
    assert "within each site" in result.to_dict()["q_values_over"]
    assert len(result.plot().axes) == 6


def test_groups_that_compare_different_levels_name_them():
    samples = pd.DataFrame(
        {"x": list("ab") * 8 + list("bc") * 8, "site": np.repeat(["u", "v"], 16)}
    )
    found = frame(simulate(32), "~ x", samples, by="site").query("feature == 0")
    assert found.base.tolist() == ["a", "b"]
    assert found["log2_fold_change[c]"].isna().tolist() == [True, False]


def test_a_subject_may_stand_in_the_formula_and_is_suggested_if_unnamed(hard):
    X, samples, expected = hard
    pd.testing.assert_frame_equal(frame(X, "~ age + x + (1|id)", samples, "x"), expected)
    mice = two(12, 12).assign(mouse=[f"m{k // 3}" for k in range(24)])
    assert "subject='mouse'" in distmle.differential(simulate(24), "~ x", mice).notes[0]


@pytest.mark.parametrize(("change", "n"), [([9], 40), ([1.5] * 8, 400)])
def test_what_blooms_does_not_make_the_rest_fall(change, n):
    X = simulate(n, log2=planted(np.arange(n) >= n / 2, change), depth=50)
    X = np.random.default_rng(0).multinomial(20_000, X / X.sum(axis=1, keepdims=True))
    found = frame(X, "~ x", two(n // 2, n // 2))
    rest = found[len(change) :]
    assert (found.lower[: len(change)] > 0).all()
    assert (rest.q_value <= 0.05).sum() <= 1
    assert abs(rest.log2_fold_change.median()) < 0.2


@pytest.mark.parametrize(
    ("sizes", "depths", "repeats"),
    [
        ((10, 70), (1, 1), (1, 1)),
        ((10, 40), (10, 1), (1, 1)),
        ((40, 10), (10, 1), (1, 1)),
        ((30, 10), (1, 1), (4, 1)),
        ((10, 10, 30), (1, 1, 1), (1, 1, 1)),
    ],
)
def test_the_far_tail_holds_on_sparse_features(sizes, depths, repeats):
    level = np.repeat(np.arange(len(sizes)), sizes)
    subject = np.repeat(np.arange(len(level)), np.take(repeats, level))
    own = 1.5 * np.random.default_rng(3).normal(size=(len(level), 8000))[subject]
    X = simulate(len(subject), 8000, log2=own, depth=np.take(depths, level)[subject], mean=-0.5)
    p = frame(X, "~ C(x)", {"x": level[subject], "id": subject}, subject="id").p_value.dropna()
    for alpha in (0.05, 0.003, 1e-4):
        assert (p <= alpha).sum() <= stats.binom.ppf(0.99, len(p), alpha)
    assert (p <= 0.05).mean() > 0.01


def test_a_confounder_and_a_subject_are_allowed_for_only_if_named():
    batch = np.arange(120) >= 60
    samples = pd.DataFrame({"batch": batch, "x": batch != (np.arange(120) % 5 == 0)})
    X = simulate(120, log2=planted(batch, [0, 3, -3] * 5))
    assert (frame(X, "~ x", samples).q_value <= 0.05).sum() >= 8
    assert not (frame(X, "~ batch + x", samples, "x").q_value <= 0.05).any()

    samples["id"] = np.arange(120) // 6
    X = simulate(120, log2=2 * np.random.default_rng(4).normal(size=(20, 60))[samples.id])
    assert (frame(X, "~ batch", samples).q_value <= 0.05).sum() >= 8
    assert not (frame(X, "~ batch", samples, subject="id").q_value <= 0.05).any()


def test_pairing_finds_what_differences_between_subjects_hide():
    samples = pd.DataFrame({"x": ["a", "b"] * 15, "id": np.arange(30) // 2})
    own = 2 * np.random.default_rng(5).normal(size=(15, 60))[samples.id]
    X = simulate(30, log2=own + planted(samples.x == "b", 1), sd=0.1, mean=5)
    assert frame(X, "~ x", samples).p_value[0] > 0.05
    paired = frame(X, "~ x", samples, subject="id").iloc[0]
    assert paired.q_value < 0.01
    assert paired.lower < 1 < paired.upper


def test_a_factor_is_tested_as_a_whole_whatever_its_base():
    samples = two(20, 20, 20)
    X = simulate(60, log2=planted(samples.x == "c", 3))
    found, rebased, bare = (
        frame(X, formula, samples, "x") for formula in ("~ x", "~ C(x, base='c')", "~ 0 + x")
    )
    pd.testing.assert_frame_equal(found, bare)
    np.testing.assert_allclose(found.p_value, rebased.p_value, rtol=1e-6)
    assert found.index[found.q_value < 0.01].tolist() == [0]
    assert found["lower[c]"][0] < 3 < found["upper[c]"][0]
    assert found["lower[b]"][0] < 0 < found["upper[b]"][0]
    np.testing.assert_allclose(found["log2_fold_change[c]"], -rebased["log2_fold_change[a]"], 1e-3)


def test_a_numbers_unit_only_scales_its_change():
    x = np.random.default_rng(6).normal(size=40)
    X = simulate(40, log2=planted(x, 1))
    years, seconds = frame(X, "~ x", {"x": x}), frame(X, "~ x", {"x": 3e7 * x + 2e9})
    np.testing.assert_allclose(years.p_value, seconds.p_value, rtol=1e-6)
    np.testing.assert_allclose(years.upper, 3e7 * seconds.upper, rtol=1e-5)


def same(found, expected):
    np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS], rtol=1e-6, atol=1e-12)


def test_every_backend_gives_the_same(hard, place):
    X, samples, expected = hard
    same(frame(place.put(X), "~ age + x", samples, "x", "id"), expected)


def test_any_chunking_and_order_gives_the_same(hard, monkeypatch):
    X, samples, expected = hard
    chunked = da.from_array(X, chunks=((8, 4, 1, 35), 24))
    same(frame(chunked, "~ age + x", samples, "x", "id"), expected)
    same(frame(X[::-1, ::-1], "~ age + x", samples[::-1], "x", "id")[::-1], expected)
    monkeypatch.setattr(testing, "_CELLS_A_PASS", (300, 300))
    monkeypatch.setattr(testing, "_CELLS_AT_ONCE", 200)
    monkeypatch.setattr(passes, "_ENTRIES_AT_ONCE", 100)
    same(frame(scipy.sparse.csr_array(X), "~ age + x", samples, "x", "id"), expected)


def test_memory_stays_far_below_rows_times_features():
    rng = np.random.default_rng(7)
    X = scipy.sparse.random_array(
        (3000, 4000), density=0.007, format="csr", random_state=rng
    ).ceil()
    samples = two(1500, 1500)
    frame(simulate(20), "~ x", two(10, 10))  # so that imports do not count
    tracemalloc.start()
    try:
        found = frame(X, "~ x", samples)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (found.status == "tested").mean() > 0.9
    assert peak < 3000 * 4000 * 8 / 5


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ x + age", {}, "say which term"),
        ("~ x", {"term": "y"}, "no term 'y'"),
        ("~ x", {"term": "Intercept"}, "intercept cannot be tested"),
        ("~ x", {"subject": "x"}, r"too few subjects \(2\)"),
        ("~ x + C(id)", {"term": "x", "subject": "who"}, "no column 'who'"),
        ("~ age", {"contrasts": "pairs"}, "'age' is not a factor"),
        ("~ x", {"contrasts": "all"}, "contrasts must be 'pairs'"),
        ("~ x", {"relative_to": [3, "oak"]}, "no feature 'oak'"),
        ("~ x", {"relative_to": []}, "none was given"),
        ("~ x", {"by": "x"}, "no value of by='x' can be analysed"),
        ("~ x", {"min_samples": 0}, "min_samples must be"),
        ("~ x", {"min_samples": 99}, "no feature can be tested"),
    ],
)
def test_refusals_name_the_cause(hard, formula, options, message):
    with pytest.raises(ValueError, match=message):
        distmle.differential(hard[0], formula, hard[1], **options)


def test_limits_are_refused_before_the_work():
    X = scipy.sparse.hstack([simulate(400, 5), scipy.sparse.csr_array((400, 40_000))]).tocsr()
    for n_levels, message in ((100, "at most 50 levels"), (40, "the limit is 20,000,000")):
        with pytest.raises(ValueError, match=message):
            distmle.differential(X, "~ C(x)", {"x": np.arange(400) % n_levels}, contrasts="pairs")
    with pytest.raises(ValueError, match="900 columns is past the limit"):
        distmle.differential(simulate(1800, 800), "~ C(x)", {"x": np.arange(1800) // 2})


def test_one_feature_has_nothing_to_be_relative_to():
    with pytest.raises(ValueError, match="only one has any counts"):
        distmle.differential(simulate(20) * (np.arange(60) == 0), "~ x", two(10, 10))


def test_every_view_names_the_features_and_keeps_them_text(hard, tmp_path):
    X, samples, _ = hard
    names = ["=<b>$x$\x1b", *(f"f{k}" for k in range(23))]
    result = distmle.differential(X, "~ age + x", samples, "x", "id", feature_names=names)
    text = " ".join(result.summary().split())
    for said in ("b against a", "adjusted for age", "relative to", "left out 1 of 48", r"$x$\x1b"):
        assert said in text
    assert "<b>" not in result._repr_html_()
    assert r"=<b>\$x\$\x1b" in [t.get_text() for t in result.plot().axes[1].get_yticklabels()]
    result.to_csv(tmp_path / "found.csv")
    rows = list(csv.DictReader((tmp_path / "found.csv").read_text().splitlines()))
    assert rows[0]["feature"] == f"'{names[0]}"
    assert float(rows[0]["p_value"]) == result.to_frame().p_value[0]


def test_aerobes_live_above_the_gum_and_anaerobes_below(data_dir):
    counts, samples, features = (
        pd.read_csv(data_dir / f"covariates/hmp_plaque/{name}.csv", index_col=0).rename(str)
        for name in ("counts", "samples", "features")
    )
    found = frame(counts, "~ body_subsite", samples[::-1]).set_index("feature").join(features)
    above = (found[found.p_value <= 0.05].log2_fold_change > 0).groupby(found.taxon_annotation)
    assert above.mean()["aerobic"] > 2 / 3
    assert above.mean()["anaerobic"] < 1 / 3


def test_communities_that_share_nothing_differ_in_everything():
    X = simulate(45, 90, mean=6)
    X *= np.repeat([0, 1, 2], 15)[:, None] == np.maximum(np.arange(90) % 9 - 6, 0)
    result = distmle.differential(X, "~ x", two(15, 15, 15))
    found = result.to_frame()
    assert (found.q_value <= 0.05).all()
    only_in_c = found.iloc[8]
    assert only_in_c["lower[c]"] > 0
    assert (only_in_c["lower[b]"], only_in_c["upper[b]"]) == (-np.inf, np.inf)
    assert len(result.plot().axes[1].get_yticklabels()) == 20


def test_thousands_of_samples_are_merged_with_little_loss(monkeypatch):
    rng = np.random.default_rng(8)
    samples = two(2500, 2500).assign(age=rng.normal(np.repeat([0, 2], 2500)))
    X = simulate(5000, 20, log2=planted(samples.age, [1, 0, 0, -1] * 2, 20), mean=1)
    merged = frame(X, "~ age + x", samples, "x")
    monkeypatch.setattr(censored, "_COARSEST_STEP", 1e-6)
    exact = frame(X, "~ age + x", samples, "x")
    width = exact.upper - exact.lower
    assert ((merged.log2_fold_change - exact.log2_fold_change).abs() < 0.1 * width).all()
    np.testing.assert_allclose(merged.upper - merged.lower, width, rtol=0.05)


@pytest.mark.parametrize("seed", range(30))
def test_any_small_study_gives_a_consistent_result_or_a_refusal(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(3, 16), rng.integers(2, 12)
    X = rng.poisson(np.exp(rng.normal(rng.uniform(-1, 6), rng.uniform(0, 5), (n, m)).clip(max=25)))
    samples = {"x": rng.choice(list("abc"), n), "z": rng.lognormal(0, 2, n), "id": rng.choice(5, n)}
    formula, term = [("~ x", "x"), ("~ x + z", "z"), ("~ x + (1|id)", "x"), ("~ z + (1|id)", "z")][
        seed % 4
    ]
    try:
        result = distmle.differential(X, formula, samples, term)
    except ValueError as error:
        refusal = "cannot be tested|no feature can|only one has|collinear|in every sample|no sample"
        assert re.search(refusal, str(error))  # noqa: PT017
        return
    found = result.to_frame()
    assert found.p_value.between(0, 1).equals(found.status.isin(["tested", "bound"]))
    if "lower" in found:
        assert ((found.lower > 0) | (found.upper < 0)).equals(found.p_value < 0.05)
    assert term in result.summary()
