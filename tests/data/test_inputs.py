"""Whatever holds the counts, the result is that of the plain array with the right names."""

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse

import distmle
from distmle.cli import main
from distmle.data import unpacking

X = np.vstack(
    [
        distmle.DirichletMultinomial(alpha).rvs(30, 10, seed)
        for seed, alpha in enumerate([[5, 1, 1, 0.3], [1, 5, 0.3, 1]])
    ]
)
y = np.repeat(["u", "v"], 10)
NAMES, IDS = ["17", "5", "900", "3"], [f"s{row}" for row in range(20)]
FRAME = pd.DataFrame(X, IDS, NAMES)
EXPECTED = distmle.summarize(X, y, feature_names=NAMES)


def annotated(matrix=X, names=NAMES, **more):
    obs = pd.DataFrame({"kind": pd.Categorical(y)}, IDS)
    return anndata.AnnData(matrix, obs, pd.DataFrame(index=names), **more)


CONTAINERS = {
    "integer names": lambda: FRAME.set_axis(list(map(int, NAMES)), axis=1),
    "sparse pandas": lambda: FRAME.astype(pd.SparseDtype(int, 0)),
    "partly sparse": lambda: FRAME.astype(
        {"5": pd.SparseDtype(int, 0), "3": pd.SparseDtype(int, 1)}
    ),
    "polars": lambda: pl.from_pandas(FRAME),
    "polars with ids": lambda: pl.from_pandas(FRAME.reset_index()),
    "arrow": lambda: pa.Table.from_pandas(FRAME),
    "arrow with a numeric index": lambda: pa.Table.from_pandas(FRAME.set_axis(X[:, 0] + 7)),
    "record batch": lambda: pa.RecordBatch.from_pandas(FRAME),
    "dense anndata": annotated,
    "sparse anndata": lambda: annotated(scipy.sparse.csc_matrix(X)),
    "dask anndata": lambda: annotated(da.from_array(X, (7, -1))),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers(kind):
    assert distmle.summarize(CONTAINERS[kind](), y) == EXPECTED


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("large", [False, True])
def test_backed_anndata(layout, large, tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "_VALUES_PER_BLOCK", 25)
    monkeypatch.setattr(unpacking, "_LAZY_VALUES", 1 if large else 10**6)
    annotated(layout(X)).write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    assert distmle.summarize(backed, "kind") == EXPECTED
    assert distmle.summarize(backed[:10]) == EXPECTED["u"]
    backed.file.close()


def test_a_layer_is_chosen_and_suggested():
    cells = annotated(np.log1p(X), layers={"counts": X})
    cells.raw = annotated()
    assert distmle.summarize(cells, "kind", layer="counts") == EXPECTED
    assert distmle.summarize(cells[:, :2], "kind", layer="raw") == EXPECTED
    with pytest.raises(ValueError, match=r"fractional.*'counts', 'raw'"):
        distmle.fit(cells)
    with pytest.raises(ValueError, match="no layer 'count'"):
        distmle.fit(cells, layer="count")
    with pytest.raises(ValueError, match="they have 'kind'"):
        distmle.compare(cells, "type", layer="counts")


@pytest.mark.parametrize("lazy", [False, True])
def test_what_read_returns(lazy, tmp_path):
    FRAME.add_prefix("otu").assign(kind=y).to_csv(tmp_path / "t.csv", index_label="sample")
    data = distmle.read(tmp_path / "t.csv", label_column="kind", lazy=lazy)
    assert distmle.summarize(data) == distmle.summarize(FRAME.add_prefix("otu"), y)
    assert distmle.fit(data).log_likelihood == pytest.approx(distmle.fit(X).log_likelihood)


def test_a_sparse_frame_stays_sparse():
    wide = scipy.sparse.eye(10**6, 4000, dtype=int, format="csc")  # 32 GB if dense
    assert distmle.summarize(pd.DataFrame.sparse.from_spmatrix(wide)).n_counts == 4000


def test_integer_names_name_a_reference():
    frame = CONTAINERS["integer names"]()
    for reference, position in (("3", 3), (900, 2), ("17", 0), (1, 1)):
        assert distmle.fit(frame, "blm", reference=reference).distribution.reference == position
    assert distmle.fit(pd.DataFrame(X)).feature_names is None


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ({"a": [1]}, "not a dict"),
        ((row for row in X), "not a generator"),
        (pl.LazyFrame({"a": [1]}), "collect"),
        (pl.DataFrame({"a": [1, None]}), "row 1, column 0 .'a'. is NaN"),
        (pl.DataFrame({"kind": ["u", "u"], "a": [1, 2]}), "'kind' does not hold counts"),
        (FRAME.where(FRAME > 0).astype(pd.SparseDtype(float)), "fillna"),
    ],
)
def test_what_cannot_be_used_is_named(bad, cause):
    with pytest.raises(ValueError, match=cause):
        distmle.fit(bad)


def test_labels_given_to_fit_get_their_cause():
    with pytest.raises(ValueError, match=r"CountClassifier\(\).fit\(X, y\)"):
        distmle.fit(X, y)


def test_annotated_data_is_matched_to_a_model_by_name():
    clf = distmle.CountClassifier().fit(annotated(), "kind")
    other = annotated(np.column_stack([X[:, ::-1], X[:, 0]]), [*NAMES[::-1], "new"])
    np.testing.assert_allclose(clf.predict_proba(other), clf.predict_proba(X))
    with pytest.warns(UserWarning, match="lacks 1 of the model's 4"):
        found = clf.predict_proba(annotated()[:, 1:])
    as_zeros = clf.set_params(absent="zero").predict_proba(annotated()[:, 1:])
    np.testing.assert_allclose(as_zeros, clf.predict_proba(X * [0, 1, 1, 1]))
    assert not np.allclose(found, as_zeros)
    with pytest.raises(ValueError, match="none of the features"):
        clf.predict(annotated(names=list("abcd")))


@pytest.mark.parametrize("kind", ["integer names", "polars", "arrow"])
def test_a_frame_must_have_the_models_columns(kind):
    clf = distmle.CountClassifier().fit(X[:, ::-1], y, feature_names=NAMES[::-1])
    with pytest.raises(ValueError, match="feature names should match"):
        clf.predict(CONTAINERS[kind]())


def test_a_model_keeps_its_layer_between_python_and_the_command_line(tmp_path, capsys):
    cells, path, model = (
        annotated(X, layers={"counts": X[:, ::-1]}),
        tmp_path / "a.h5ad",
        tmp_path / "m",
    )
    cells.write_h5ad(path)
    labels = ["--label-column", "kind"]
    assert main(["train", str(path), "--layer", "counts", "-o", str(model), *labels]) == 0
    expected = distmle.CountClassifier().fit(X[:, ::-1], y).score(X[:, ::-1], y)
    assert distmle.load(model).score(cells, "kind") == expected
    assert main(["evaluate", str(model), str(path), *labels]) == 0
    assert f"accuracy           {expected:.4f}" in capsys.readouterr().out


def test_what_would_be_lost_draws_a_warning():
    texts, clf = ["Oil and corn", "corn corn"], distmle.CountClassifier
    with pytest.warns(UserWarning, match="'Oil', have capitals"):
        clf().fit(texts, [0, 1], feature_names=["Oil", "corn"])
    given = clf().partial_fit(texts, [0, 1], feature_names=["oil", "corn"])
    assert given.partial_fit(texts, [0, 1]).n_features_in_ == 2
    with pytest.warns(UserWarning, match="the first batch lacked"):
        clf().partial_fit(annotated()[:, :3], y).partial_fit(annotated(), y)
    with pytest.warns(UserWarning, match="depth applies"):
        distmle.fit(X, depth=2)
