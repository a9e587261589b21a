import dask.array
import numpy as np
import pandas
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import distmle
from distmle.api import explore as exploring
from distmle.core.inference.associations import association
from tests.mixtures import documents, drawn

RNG = np.random.default_rng(0)
ALPHAS = RNG.lognormal(0, 1.2, 150) * RNG.lognormal(0, 0.5, (2, 150))
X, Y = drawn(80, ALPHAS, [0.5, 0.5], (3000, 6000))
IDS = [f"s{at}" for at in range(80)]
SHEET = pandas.DataFrame({"state": np.array(["well", "ill"])[Y], "age": RNG.normal(40, 9, 80)})


def apart(truth, values):
    return abs(2 * roc_auc_score(truth, values) - 1)


@pytest.mark.parametrize("least", [1, 3])
def test_depth_does_not_show_on_the_map_and_the_groups_do(least):
    thinned = np.arange(80) % 2 == 1
    rows = np.random.default_rng(1).binomial(X, np.where(thinned, 0.1, 1)[:, None])
    frame = distmle.explore(rows * (rows >= least)).to_frame()
    assert max(apart(thinned, frame.axis_1), apart(thinned, frame.axis_2)) < 0.25
    assert apart(Y, frame.axis_1) > 0.95
    assert frame.depth.tolist() == (rows * (rows >= least)).sum(axis=1).tolist()


def test_groups_that_also_differ_in_depth_stay_apart_and_the_link_is_named():
    seen = distmle.explore(
        drawn(80, ALPHAS, [0.5, 0.5], (10**5, 10**5 + 1))[0] * (1 + Y[:, None]), SHEET
    )
    assert apart(Y, seen.to_frame().axis_1) == 1
    assert seen.to_frame("pairs")[["first", "second"]].values.tolist() == [["state", "depth"]]


def test_shares_of_variation_and_of_features_by_hand():
    sheet = SHEET.assign(barcode=[f"AC{at}" for at in range(80)], lab="one")
    sheet.loc[:9, "age"] = np.nan
    seen, shares = distmle.explore(X, sheet), X / X.sum(axis=1, keepdims=True)
    table = seen.to_frame("columns").set_index("column")
    for name, values, roots in (
        ("state", Y, shares**0.5),
        ("age", sheet.age[10:], shares[10:] ** 0.5),
    ):
        left = np.linalg.lstsq(np.vander(values, 2), roots)[1].sum()
        assert table.r_squared[name] == pytest.approx(
            1 - left / (len(roots) * roots.var(axis=0).sum())
        )
    assert table.p_value.state < 0.002 < 0.05 < table.p_value.age
    assert table.note[["barcode", "lab"]].tolist() == ["looks like ids", "does not vary"]
    main = seen.to_frame("features").iloc[0]
    assert int(main.feature) == shares.mean(axis=0).argmax()
    assert main["mean_share[ill]"] == pytest.approx(shares[Y == 1, int(main.feature)].mean())


def test_p_values_respect_subjects():
    rng, patient = np.random.default_rng(2), np.arange(80) // 4
    rows = rng.multinomial(2000, rng.dirichlet(ALPHAS[0], 20)[patient])
    arms = {f"arm{at}": rng.permutation(20)[patient] < 10 for at in range(12)}
    sheet = pandas.DataFrame(arms).assign(patient=patient)
    naive, right = distmle.explore(rows, sheet), distmle.explore(rows, sheet, subject="patient")
    found = [seen.to_frame("columns").set_index("column").p_value for seen in (naive, right)]
    assert (found[0][list(arms)] <= 0.05).sum() >= 10
    assert (found[1][list(arms)] <= 0.05).sum() <= 2
    assert found[1].patient < 0.01
    assert "subject='patient'" in naive.to_dict()["notes"][0]


def test_unusual_samples_are_named_and_a_small_group_is_not():
    rows = X.copy()
    rows[0], rows[1], rows[2] = RNG.multinomial(25, X[0] / X[0].sum()), RNG.permutation(X[1]), 0
    rows[3] = 4000 * (np.arange(150) == X.sum(axis=0).argmin())
    rows[-9:] = rows[-9:, ::-1]
    seen = distmle.explore(pandas.DataFrame(rows, IDS))
    frame = seen.to_frame().query("unusual")
    assert frame.reason.to_dict() == {
        "s0": "shallow",
        "s1": "unlikely",
        "s2": "shallow",
        "s3": "unlikely",
    }
    assert "min_depth=" in seen.summary().splitlines()[-1]
    assert not distmle.explore(X).to_frame().unusual.any()


def test_a_batch_that_only_the_order_shows_is_pointed_out():
    order = np.argsort(Y)
    assert "order of the samples" in distmle.explore(X[order]).to_dict()["notes"][0]
    assert not distmle.explore(X[order], SHEET.iloc[order].reset_index(drop=True)).to_dict()[
        "notes"
    ]


def test_the_calls_that_it_suggests_run():
    study = distmle.read(
        pandas.DataFrame(X[:30, :8], IDS[:30]),
        metadata=SHEET.set_axis(IDS).rename(columns={"state": "body site"}),
    )
    steps = distmle.explore(study).to_dict()["next"]
    assert "formula='~ `body site`'" in steps[1]
    for step in steps[1:]:
        assert eval(step, {"distmle": distmle, "study": study}).to_dict()


def test_texts_are_mapped_by_topic():
    rows, topics = documents(k=2, length=30)
    texts = [" ".join(f"w{word}" for word in np.repeat(np.arange(600), row)) for row in rows]
    assert apart(topics, distmle.explore(texts).to_frame().axis_1) > 0.95


def test_lazy_data_are_explored_whole_or_through_a_sample(monkeypatch, place):
    lazy, expected = dask.array.from_array(X, (30, 150)), distmle.explore(X, SHEET).to_dict()
    assert (
        distmle.explore(lazy, SHEET).to_dict()
        == distmle.explore(place.put(X), SHEET).to_dict()
        == expected
    )
    monkeypatch.setattr(exploring, "_MOST_LAZY", 8000)
    seen = distmle.explore(lazy, SHEET)
    frame = seen.to_frame()
    assert f"random sample of {len(frame)} of the 80 samples" in seen.summary()
    assert frame.depth.tolist() == X.sum(axis=1)[frame.index].tolist()
    assert seen.to_frame("columns").p_value[0] < 0.01


@pytest.mark.parametrize(
    "rows", [[[1, 2]], [[3, 1]] * 12, [[5], [7], [0]], np.eye(12, 400, dtype=int)]
)
def test_degenerate_tables_are_shown(rows):
    seen = distmle.explore(rows, {"x": [at % 2 for at in range(len(rows))]})
    assert "nan" not in seen.summary()
    assert seen.plot().axes


def test_refusals():
    with pytest.raises(ValueError, match="no sample has any counts"):
        distmle.explore([[0, 0]])
    with pytest.raises(ValueError, match=r"color='stat' is not among .*'state'"):
        distmle.explore(X, SHEET).plot("stat")


def test_associations_are_scipys_less_chance():
    rng = np.random.default_rng(3)
    a = rng.normal(size=4000)
    b = np.exp(a + rng.normal(size=4000))
    first, second = np.digitize(a, [-1, 0, 1]), np.digitize(b, [0.5, 2])
    table = stats.contingency.crosstab(first, second).count
    ratio = (stats.kruskal(*(b[first == at] for at in range(4))).statistic / 3999) ** 0.5
    expected = [stats.spearmanr(a, b).statistic, stats.contingency.association(table), ratio]
    found = [association(a, b), association(first, second), association(first, b)]
    np.testing.assert_allclose(found, expected, atol=0.002)
    assert association(rng.permutation(a), b) == association(np.arange(4000) // 2, second) == 0
