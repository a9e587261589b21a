import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import distmle
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions

COUNTS = np.random.default_rng(0).poisson(0.8, (40, 5))
IDS = [f"c{i}" for i in range(40)]


def store(file, name, matrix, layout):
    if layout == "dense":
        file[name] = matrix
        return
    stored = scipy.sparse.csr_array(matrix).asformat(layout)
    for part in ("data", "indices", "indptr"):
        file[f"{name}/{part}"] = getattr(stored, part)
    file[name].attrs.update({"encoding-type": f"{layout}_matrix", "shape": matrix.shape})


def write(path, X, layout="csr"):
    with h5py.File(path, "w") as file:
        store(file, "X", X, layout)
        store(file, "layers/counts", COUNTS.astype(np.float32), layout)
        file["obs/_index"], file["var/_index"] = IDS, ["A", "B", "A", "C", "D"]
        file["obs/kind/categories"], file["obs/kind/codes"] = ["T", "NA"], [0, 1, -1, 0] * 10
        file["obs"].attrs["column-order"] = ["kind"]
    return path


@pytest.mark.parametrize("layout", ["csr", "csc", "dense"])
def test_blocks_join_to_the_layer(tmp_path, layout):
    path = write(tmp_path / "cells.h5ad", np.log1p(COUNTS), layout)
    data = distmle.read(path, label_column="kind", layer="counts", block_size=200)
    assert np.array_equal(data.X.toarray(), COUNTS[np.arange(40) % 4 != 2])
    assert data.y.tolist() == ["T", "NA", "T"] * 10
    assert data.feature_names.tolist() == ["A", "B", "A-1", "C", "D"]
    batches = open_dataset(path, ReadOptions(layer="counts", block_size=200)).batches
    assert batches.lazy
    assert len(batches.parts) > 3
    with pytest.raises(ValueError, match=r"fractional.*layer= chooses.*'counts'"):
        distmle.read(path)


def test_obs_keeps_its_types_and_the_order_of_its_categories(tmp_path):
    anndata = pytest.importorskip("anndata")
    columns = {
        "dose": pd.Categorical(["low", "high", None, "low"], ["low", "high"], ordered=True),
        "site": pd.Categorical(["skin", "gut", "gut", "skin"], ["skin", "gut"]),
        "plate": pd.Categorical([10, 2, 2, 10], [10, 2]),
        "age": [31, 45, 27, 60],
        "share": [0.5, np.nan, 0.25, 1.0],
        "doublet": [True, False, False, True],
        "visits": pd.array([1, None, 3, 4], "Int64"),
    }
    obs = pd.DataFrame(columns, pd.Index(IDS[:4], dtype=object))
    anndata.AnnData(COUNTS[:4], obs).write_h5ad(tmp_path / "cells.h5ad")
    found = distmle.read(tmp_path / "cells.h5ad").metadata
    assert found.index.tolist() == IDS[:4]
    for name in ("dose", "site", "plate"):
        assert found[name].cat.categories.tolist() == [*map(str, obs[name].cat.categories)]
        assert found[name].cat.codes.tolist() == obs[name].cat.codes.tolist()
        assert found[name].cat.ordered == (name == "dose")
    assert [found[name].dtype.kind for name in ("age", "share", "doublet")] == [*"ifb"]
    for name in ("age", "share", "doublet", "visits"):
        np.testing.assert_array_equal(found[name], obs[name].astype(float))


def test_a_fault_in_a_late_block_names_the_cell(tmp_path):
    X = COUNTS.copy()
    X[33, 3] = -1
    with pytest.raises(ValueError, match="sample 'c33', feature 'C': -1 is negative"):
        distmle.read(write(tmp_path / "cells.h5ad", X), block_size=200)


def test_a_link_to_another_file_is_not_followed(tmp_path):
    other, path = write(tmp_path / "a.h5ad", COUNTS), write(tmp_path / "b.h5ad", COUNTS)
    with h5py.File(path, "r+") as file:
        del file["X"]
        file["X"] = h5py.ExternalLink(other, "X")
    with pytest.raises(ValueError, match="is a link"):
        distmle.read(path)


def test_workers_read_the_blocks(tmp_path, client):
    data = distmle.read(write(tmp_path / "cells.h5ad", COUNTS), block_size=200, lazy=True)
    assert np.array_equal(client.compute(data.X).result().todense(), COUNTS)
