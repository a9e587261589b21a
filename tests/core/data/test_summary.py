from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distmle
from distmle.api.summary import summary_of
from distmle.backends.namespace import Place, to_host
from tests.oracles import overdispersed

X, y = overdispersed()


def entries(histogram):
    keys, values, weights = map(
        to_host, (histogram.entry_keys(), histogram.values, histogram.weights)
    )
    return dict(zip(zip(keys, values, strict=True), weights, strict=True))


def test_histograms_agree_with_plain_counting(place):
    first, second = (distmle.summarize(place.put(X[s]), y[s]) for s in (slice(25), slice(25, None)))
    summary = first + second
    assert (summary.classes, summary.n_rows, summary.n_counts) == ((0, 1, 2), 60, X.sum())
    for label, part in enumerate(summary_of(summary).parts):
        rows = X[y == label]
        assert part.cells.place == place
        assert entries(part.cells) == Counter((d, v) for r in rows for d, v in enumerate(r) if v)
        assert entries(part.row_totals) == Counter((0, total) for total in rows.sum(axis=1))
        rests = Counter((0, total) for total in rows[:, :-1].sum(axis=1) if total)
        assert entries(part.totals_without(6)) == rests


@given(st.permutations(range(60)), st.sets(st.integers(1, 59), max_size=8))
def test_any_order_and_any_chunking_give_the_same_summary(order, cuts):
    chunks = np.split(np.array(order), sorted(cuts))
    assert sum(distmle.summarize(X[rows], y[rows]) for rows in chunks) == distmle.summarize(X, y)


def test_summaries_of_other_rows_are_not_equal():
    assert distmle.summarize(X[1:]) != distmle.summarize(X[:-1])


def test_whole_weights_equal_repeated_rows():
    weights = np.arange(60) % 4
    repeated = distmle.summarize(X.repeat(weights, axis=0), y.repeat(weights))
    assert distmle.summarize(X, y, sample_weight=weights) == repeated


def test_summaries_merge_by_feature_name():
    frame = pd.DataFrame(X, columns=list("abcdefg"))
    frame.loc[:29, ["b", "g"]] = frame.loc[30:, "d"] = 0
    monday = distmle.summarize(frame.loc[:29, list("acdef")], y[:30])
    tuesday = distmle.summarize(frame.loc[30:, list("abcefg")], y[30:])
    assert monday + tuesday == tuesday + monday == distmle.summarize(frame, y)
    shuffled = distmle.summarize(frame.loc[30:, list("gfabce")], y[30:], reference="g")
    merged = monday + shuffled
    assert merged.feature_names == tuple("acdefgb")
    expected = distmle.fit(frame, "blm").log_likelihood
    assert distmle.fit(merged, "blm", reference="g").log_likelihood == pytest.approx(expected)


def test_what_cannot_be_merged_or_served_is_refused():
    with pytest.raises(ValueError, match="only if both have feature names"):
        distmle.summarize(X) + distmle.summarize(X[:, 1:])
    with pytest.raises(ValueError, match="class labels"):
        distmle.summarize(X) + distmle.summarize(X, y)
    with pytest.raises(ValueError, match="text or all be numbers"):
        distmle.summarize(X, y) + distmle.summarize(X, y.astype(str))
    with pytest.raises(ValueError, match="same reference"):
        distmle.fit(distmle.summarize(X) + distmle.summarize(X, reference=0), "blm")
    with pytest.raises(KeyError, match="no class 3"):
        distmle.summarize(X, y)[3]


def test_a_summary_fits_like_its_rows():
    summary = distmle.summarize(X, y)
    for data, rows in ((summary, X), (summary[1], X[y == 1])):
        assert distmle.fit(data, "blm").log_likelihood == distmle.fit(rows, "blm").log_likelihood


def test_sklar_tables_follow_their_definition(place):
    padded = np.insert(X, 3, 0, axis=1)
    tables = distmle.summarize(place.put(padded), y).sklar_tables(reference=-1)
    assert Place.of(tables.v) == place
    found = [*(tables.u(d) for d in range(8)), tables.v, tables.v_rest]
    for table, column in zip(found, [*padded.T, X.sum(axis=1), X[:, :-1].sum(axis=1)], strict=True):
        assert to_host(table).tolist() == [(column > z).sum() for z in range(column.max())]


def test_sklar_tables_too_large_are_refused_before_they_are_made():
    huge = [[10**13, 5], [7, 10**12], [10**11, 10**11]]
    with pytest.raises(ValueError, match="use the method 'histogram'"):
        distmle.fit(huge, method="sklar")
    with pytest.raises(ValueError, match="use the method 'histogram'"):
        distmle.summarize(huge).sklar_tables()
