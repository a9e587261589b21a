"""The same data give the same answer, whatever holds them and whichever way they come in."""

import subprocess
import sys
from types import SimpleNamespace

import anndata
import dask
import dask.array as da
import dask.bag
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import distmle
from distmle.api.estimators import training_data
from distmle.cli import main
from distmle.core.data.ids import pair_names
from distmle.data.inputs import as_dataset
from distmle.io.assembly.features import CHANGES
from distmle.parallel import arrays

RNG = np.random.default_rng(0)
TREES = ["Oak", "Ash", "Elm", "Fir"]
KINDS = np.repeat(["u", "v"], 12)
X = np.vstack([RNG.multinomial(40, p, 12) for p in ([0.5, 0.1, 0.2, 0.2], [0.1, 0.5, 0.2, 0.2])])
IDS = [f"s{row}" for row in RNG.permutation(24)]
FRAME = pd.DataFrame(X, IDS, TREES)
EXPECTED = distmle.summarize(X, KINDS, feature_names=TREES)
WORDS = [" ".join(np.repeat(TREES, row)) for row in X // 5]
WORD_COUNTS = FRAME[sorted(TREES)] // 5


@pytest.fixture(scope="module")
def model():
    return distmle.CountClassifier().fit(FRAME, KINDS)


def merged(left, **columns):
    """Return a Dask frame whose rows a shuffle has put in no certain order."""
    right = pd.DataFrame({"id": IDS, **columns}).sample(frac=1, random_state=0)
    halves = (dd.from_pandas(it.reset_index(drop=True), 4) for it in (left.assign(id=IDS), right))
    return next(halves).merge(next(halves), on="id", shuffle_method="disk", broadcast=False)


def test_texts_labels_and_weights_come_from_one_shuffle():
    weights = 1.0 + np.arange(24) % 3
    both = merged(pd.DataFrame({"text": WORDS}), label=KINDS, weight=weights)
    expected = distmle.CountClassifier().fit(WORDS, KINDS, weights)
    found = distmle.CountClassifier().fit(both.text, both.label, both.weight)
    assert found.summary_ == expected.summary_
    assert found.score(both.text, both.label) == expected.score(WORDS, KINDS)


def test_a_shuffled_frame_has_one_order_in_every_pass():
    both = merged(FRAME, kind=KINDS, first=X[:, 0])
    assert distmle.summarize(both[TREES], both.kind) == EXPECTED
    data = as_dataset(both.drop(columns="id"), "kind", columns=["first"])
    for _ in range(2):
        oaks = data.map_rows(lambda batch: batch.counts.column(0)).compute()
        np.testing.assert_array_equal(oaks, data.sheet["first"])


def test_an_array_and_labels_of_separate_shuffles_are_refused():
    both = merged(FRAME, kind=KINDS)
    with pytest.raises(ValueError, match="columns of one Dask frame"):
        distmle.summarize(both[TREES].to_dask_array(), both.kind)
    with pytest.raises(ValueError, match="subject comes from a shuffle"):
        as_dataset(both[TREES]).vector(both.kind, "subject")


@pytest.mark.parametrize("form", [pd.Series, dict, lambda it: dd.from_pandas(pd.Series(it), 2)])
def test_labels_follow_the_ids_of_a_dask_frame(form):
    labels = form(dict(zip(IDS, KINDS, strict=True)))
    assert distmle.summarize(dd.from_pandas(FRAME, 3), labels) == EXPECTED


def test_every_use_takes_a_dask_series():
    clf, texts = distmle.CountClassifier().fit(WORDS, KINDS), pd.Series([*WORDS[:5], "Yew oak"])
    lazy = dd.from_pandas(texts, 2)
    np.testing.assert_array_equal(clf.predict(lazy).compute(), clf.predict(texts))
    np.testing.assert_allclose(clf.novelty(lazy).compute(), clf.novelty(texts))
    pd.testing.assert_frame_equal(clf.explain(lazy), clf.explain(list(texts)))


def test_arrays_of_dasks_query_planner():
    script = """
import dask; dask.config.set({"array.query-planning": True})
import dask.array as da, numpy as np, distmle
X, y = np.random.default_rng(0).poisson(3, (40, 5)), np.arange(40) % 2
lazy = da.from_array(X, (10, 3)) + 1
assert distmle.summarize(lazy, da.from_array(y, 7)) == distmle.summarize(X + 1, y)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_lazy_results_declare_the_blocks_of_their_device(monkeypatch):
    kind = type("ndarray", (np.ndarray,), {"__module__": "cupy"})
    cupy = SimpleNamespace(ndarray=kind, empty=lambda *shape: np.empty(*shape).view(kind))
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(arrays, "stacked", lambda parts, lengths, width, meta: meta)
    data = as_dataset(da.from_array(X, 9).map_blocks(np.asarray, meta=cupy.empty((0, 0))))
    assert type(data.map_rows(len, width=2)) is kind
    assert type(data.map_rows(len, dtype=object)) is np.ndarray


def test_a_column_may_be_on_any_device(place):
    ages = place.put(np.arange(24.0))
    data = as_dataset(place.put(X), metadata={"age": ages})
    assert data.vector("age", "by").tolist() == data.vector(ages, "by").tolist() == [*range(24)]


def test_a_lazy_anndata_is_like_one_in_memory(tmp_path):
    pytest.importorskip("xarray")
    cells = anndata.AnnData(FRAME, pd.DataFrame({"kind": pd.Categorical(KINDS)}, IDS))
    cells.write_h5ad(tmp_path / "cells.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "cells.h5ad")
    assert distmle.summarize(lazy, "kind") == EXPECTED
    found, expected = (distmle.regress(it, "~ kind", permutations=0) for it in (lazy, cells))
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)


@pytest.mark.parametrize(
    ("own", "wanted", "expected"),
    [
        (["oak", "Oak", "ash"], ["Ash", "Oak"], [-1, 1, 0]),
        (["oak", "OAK"], ["Oak"], [-1, -1]),
        (["X4a", "gut.1", "E..coli..K12."], ["E. coli (K12)", "gut-1", "4a"], [2, 1, 0]),
        (["4a", "HLA-A"], ["HLA.A", "X4a"], [1, 0]),
        (["CD4+"], ["CD4-"], [-1]),
        (["ENSG00000000003.14", "AC004687.1"], ["AC004687.2", "ENSG00000000003"], [1, -1]),
    ],
)
def test_names_match_through_a_change_only_one_to_one(own, wanted, expected):
    assert pair_names(own, wanted, CHANGES)[0].tolist() == expected


@pytest.mark.parametrize("header", [["oak", "ash", "Elm", "Fir"], ["OAK", "Ash", "elm", "Yew"]])
@pytest.mark.filterwarnings("ignore:.*lacks? ")
def test_python_and_the_command_match_features_alike(model, header, tmp_path):
    FRAME.set_axis(header, axis=1).iloc[:, ::-1].to_csv(
        table := tmp_path / "t.csv", index_label="id"
    )
    distmle.save(model, saved := tmp_path / "model")
    assert main(["predict", str(saved), str(table), "-o", str(tmp_path / "out.csv")]) == 0
    found = pd.read_csv(tmp_path / "out.csv")
    expected = model.predict_proba(distmle.read(table))
    assert found["label"].tolist() == KINDS.tolist()
    np.testing.assert_allclose(found["probability"], expected.max(axis=1), atol=1e-4)


def test_genes_are_matched_by_any_column_of_var(tmp_path):
    ids = [f"ENSG{n:011}" for n in range(4)]
    clf = distmle.CountClassifier().fit(X, KINDS, feature_names=ids)
    var = pd.DataFrame({"ensembl": [f"{name}.7" for name in ids]}, TREES)
    cells = anndata.AnnData(X, var=var)[:, ::-1].copy()
    cells.write_h5ad(tmp_path / "cells.h5ad")
    for query in (cells, distmle.read(cells), distmle.read(tmp_path / "cells.h5ad")):
        np.testing.assert_allclose(clf.predict_proba(query), clf.predict_proba(X))


def test_a_statistic_in_var_is_not_taken_for_ids():
    clf = distmle.CountClassifier().fit(X, KINDS, feature_names=["7", "12", "30", "41"])
    cells = anndata.AnnData(X, var=pd.DataFrame({"n_cells": [7, 12, 30, 41]}, TREES))
    with pytest.raises(ValueError, match="none of the features"):
        clf.predict(cells)
    cells.var["entrez"] = cells.var["n_cells"]
    assert clf.score(cells, KINDS) == clf.score(X, KINDS)


def test_a_match_tells_what_is_absent_and_what_is_unknown(model):
    query = anndata.AnnData(FRAME.rename(columns={"Ash": "Yew"}))
    data = as_dataset(query, model=model._trained, absent_is_zero=False)
    assert data.absent.tolist() == [False, True, False, False]
    np.testing.assert_array_equal(data.batches.parts[0].unknown, X[:, 1])


GAPPED = pa.array([None, *KINDS[1:]]).dictionary_encode()
MASKED = np.ma.masked_array(KINDS, np.arange(24) == 0)


@pytest.mark.parametrize(
    "labels",
    [
        GAPPED,
        pa.chunked_array([GAPPED]),
        pa.array([None, *KINDS[1:]]).dictionary_encode(null_encoding="encode"),
        pd.Series(pd.arrays.ArrowExtensionArray(GAPPED)),
        pl.Series([None, *KINDS[1:]], dtype=pl.Categorical),
        MASKED,
        da.from_array(MASKED, 7),
    ],
)
def test_a_missing_label_is_never_a_class(labels):
    with pytest.raises(ValueError, match=r"missing label.*row 0"):
        distmle.summarize(X, labels)


def test_a_masked_weight_is_missing():
    with pytest.raises(ValueError, match="that of row 0 is nan"):
        distmle.summarize(X, sample_weight=np.ma.masked_array(np.ones(24), MASKED.mask))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 124),
        pd.MultiIndex.from_product([["a", "b"], range(12)]),
        pd.Index(12345678901.0 + np.arange(24), name="id"),
        pd.Index(IDS, pd.ArrowDtype(pa.string())),
    ],
)
def test_arrow_keeps_the_ids_that_pandas_stored(index):
    samples = pd.DataFrame({"kind": KINDS}, index).iloc[::-1]
    for counts in (FRAME.set_axis(index), pa.Table.from_pandas(FRAME.set_axis(index))):
        for sheet in (samples, pa.Table.from_pandas(samples)):
            assert as_dataset(counts, metadata=sheet).sheet["kind"].tolist() == KINDS.tolist()


def test_columns_of_any_type_are_names():
    mixed = FRAME.set_axis(["Oak", 1.5, 2.0, "Fir"], axis=1)
    clf = distmle.CountClassifier().fit(mixed, KINDS)
    assert clf.feature_names_in_.tolist() == ["Oak", "1.5", "2", "Fir"]
    with pytest.raises(ValueError, match="same order"):
        clf.predict(mixed.iloc[:, ::-1])


PARTS = pd.DataFrame([text.split(" ", 1) for text in WORDS], columns=["title", "body"])


@pytest.mark.parametrize(
    "texts",
    [
        pd.DataFrame({"text": WORDS}),
        PARTS,
        PARTS.assign(id=IDS),
        pl.from_pandas(PARTS),
        pa.Table.from_pandas(PARTS.set_axis(IDS)),
        dd.from_pandas(PARTS, 2),
    ],
)
def test_frames_of_text(texts):
    found = as_dataset(texts, KINDS, tokenizer="unicode")
    assert found.text_columns in (("text",), ("title", "body"))
    assert distmle.summarize(found) == distmle.summarize(
        WORD_COUNTS.rename(columns=str.lower), KINDS
    )


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, lambda it: dd.from_pandas(it, 2)])
def test_labels_in_a_frame_of_text_are_no_words(form):
    expected = distmle.summarize(WORD_COUNTS, KINDS)
    frame = form(
        PARTS.assign(title=[f"{it}{' ' * n}" for n, it in enumerate(PARTS.title)], wood=KINDS)
    )
    for y in ("wood", frame["wood"]):
        assert distmle.summarize(as_dataset(frame, y, tokenizer="whitespace")) == expected


@pytest.mark.parametrize("form", [list, iter, pd.Series, pl.Series, pa.array, "bag"])
def test_lists_of_tokens_are_taken_as_they_are(form):
    tokens = [text.split() for text in WORDS]
    given = dask.bag.from_sequence(tokens, npartitions=2) if form == "bag" else form(tokens)
    with dask.config.set(scheduler="sync"):
        found = training_data(distmle.CountClassifier(), given, KINDS)
    assert found.tokenizer == "whitespace"
    assert distmle.summarize(found) == distmle.summarize(WORD_COUNTS, KINDS)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("data", [pd.Series(WORDS), FRAME // 5])
def test_the_commonest_features_are_kept(data, lazy):
    totals = (FRAME // 5).sum().sort_values()
    given = dd.from_pandas(data, 2) if lazy else data
    with dask.config.set(scheduler="sync"):
        for bounds in ({"max_features": 2}, {"min_count": int(totals.iloc[2])}):
            found = as_dataset(given, tokenizer="whitespace", **bounds)
            assert sorted(found.feature_names) == sorted(totals.index[2:])
