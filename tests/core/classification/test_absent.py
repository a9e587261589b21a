import warnings

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import distmle
from distmle import CountClassifier
from distmle.api.classifier import trained_of
from distmle.backends.namespace import to_host
from distmle.core.classification.absent import on_measured
from distmle.core.data.containers import as_block
from distmle.core.data.sample import Rows

RNG = np.random.default_rng(0)
MEANS = RNG.lognormal(0, 1.5, 300) * RNG.lognormal(0, 0.25, (3, 300))
MEANS[2, 280:] *= 15
MEANS /= MEANS.sum(axis=1, keepdims=True)


def cells(n_rows, depth=600):
    labels = np.arange(n_rows) % 3
    counts = RNG.multinomial(depth, [RNG.dirichlet(500 * MEANS[k] + 1e-3) for k in labels])
    return pd.DataFrame(counts).add_prefix("g"), labels


(TRAIN, Y), (NEW, TRUTH) = cells(150), cells(240)
FILTERED = NEW.iloc[:, :280]
DEFAULT = CountClassifier().fit(TRAIN, Y)


@pytest.mark.parametrize("objective", ["generative", "discriminative"])
@pytest.mark.parametrize("model", ["multinomial", "dm", "blm", "gdm"])
def test_filtered_features_cost_no_more_than_retraining_without_them(model, objective):
    clf = CountClassifier(model, objective=objective, depth=30 if model == "gdm" else "auto")
    retrained = clf.fit(TRAIN.iloc[:, :280], Y).score(FILTERED, TRUTH)
    clf.fit(TRAIN, Y).set_params(absent="unmeasured")
    assert clf.score(FILTERED, TRUTH) > retrained - 0.02
    assert clf.set_params(absent="zero").score(FILTERED, TRUTH) < retrained - 0.1


def test_the_measured_features_are_a_dm_with_the_renormalised_means():
    trained = trained_of(CountClassifier(smoothing=0.2).fit(TRAIN, Y))
    measured, totals = np.arange(300) < 280, TRAIN.sum().to_numpy()
    means = trained.scorer.means()[measured & (totals > 0)].T
    precision = totals[measured].sum() / totals.sum() / trained.scorer.dispersion[0]
    rows = FILTERED.to_numpy()[:9] * (totals[:280] > 0)
    seen = rows[:, totals[:280] > 0]
    scores = [
        stats.dirichlet_multinomial.logpmf(seen, precision * mean / mean.sum(), seen.sum(axis=1))
        for mean in means
    ]
    found = on_measured(trained.scorer, totals, measured).log_proba(
        as_block(np.pad(rows, ((0, 0), (0, 20))))
    )
    np.testing.assert_allclose(found, special.log_softmax(np.transpose(scores), 1), atol=1e-8)


@pytest.mark.parametrize("n_rows", [1, 240])
def test_auto_finds_a_filter_and_gives_its_share_of_the_counts(n_rows):
    commonest = TRAIN.sum().nlargest(15)
    query = NEW.drop(columns=commonest.index)[:n_rows]
    share = f"{commonest.sum() / TRAIN.sum().sum():.1%}"
    with pytest.warns(UserWarning, match=f"lacks 15 of.* {share} .*absent='unmeasured'\\)"):
        found = DEFAULT.predict_proba(anndata.AnnData(query.rename(index=str)))
    chosen = CountClassifier(absent="unmeasured").fit(TRAIN, Y)
    np.testing.assert_allclose(found, chosen.predict_proba(query))


@pytest.mark.parametrize(("n_rows", "depth"), [(1, 600), (4, 600), (30, 600), (3, 20)])
def test_auto_takes_the_dropped_empty_columns_of_a_small_table_as_zeros(n_rows, depth):
    query = cells(3 * n_rows, depth)[0][::3]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*count as zero")
        found = DEFAULT.predict_proba(distmle.read(query.loc[:, query.any()]))
    np.testing.assert_allclose(found, DEFAULT.predict_proba(query))


def test_filtered_features_that_were_filled_with_zeros_are_warned_of():
    filled = NEW.drop(columns=TRAIN.sum().nlargest(15).index).reindex(columns=[*NEW], fill_value=0)
    with pytest.warns(UserWarning, match="no sample has any of .* drop their columns"):
        found = DEFAULT.predict(filled)
    assert (found == CountClassifier(absent="zero").fit(TRAIN, Y).predict(filled)).all()


def test_reasons_add_up_and_devices_agree_where_terms_are_imputed(place, monkeypatch):
    monkeypatch.setattr(Rows, "folds", lambda *_, **__: [])  # never the generative fit
    clf = CountClassifier(objective="discriminative", absent="unmeasured").fit(TRAIN, Y)
    why = clf.explain(FILTERED[:5], n=3).groupby("row")
    scores = np.sort(clf.predict_joint_log_proba(FILTERED[:5]))
    np.testing.assert_allclose(why.contribution.sum(), scores[:, -1] - scores[:, -2])
    trained, data = clf._facing(FILTERED[:5])
    found = trained.scorer.log_proba(data.batches.parts[0].counts.to(place))
    np.testing.assert_allclose(to_host(found), clf.predict_log_proba(FILTERED[:5]), atol=1e-9)


def test_novelty_leaves_unmeasured_features_out():
    clf = CountClassifier(absent="unmeasured").fit(TRAIN, Y)
    expected = CountClassifier().fit(TRAIN.iloc[:, :280], Y).novelty(FILTERED)
    np.testing.assert_allclose(clf.novelty(FILTERED), expected)
