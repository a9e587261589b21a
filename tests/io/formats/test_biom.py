import json

import h5py
import pytest
import scipy.sparse

import distmle

COUNTS = [[5, 0, 1], [0, 2, 0]]
TABLE = {
    "matrix_type": "sparse",
    "shape": [3, 2],
    "rows": [{"id": name, "metadata": None} for name in "abc"],
    "columns": [{"id": "007", "metadata": {"site": "gut"}}, {"id": "NA", "metadata": {"site": 1}}],
    "data": [[0, 0, 5.0], [2, 0, 1], [1, 1, 2]],
}


@pytest.mark.parametrize("change", [{}, {"matrix_type": "dense", "data": [[5, 0], [0, 2], [1, 0]]}])
def test_json(tmp_path, change):
    (path := tmp_path / "table").write_text(json.dumps(TABLE | change))
    data = distmle.read(path, label_column="site")
    assert data.X.toarray().tolist() == COUNTS
    assert (data.sample_ids.tolist(), data.y.tolist()) == (["007", "NA"], ["gut", "1"])


def test_hdf5(tmp_path):
    matrix = scipy.sparse.csr_array(COUNTS, dtype=float)
    with h5py.File(path := tmp_path / "table.biom", "w") as file:
        file["sample/ids"], file["observation/ids"] = ["007", "NA"], list("abc")
        file["sample/metadata/site"] = ["gut", "skin"]
        for name in ("data", "indices", "indptr"):
            file[f"sample/matrix/{name}"] = getattr(matrix, name)
    data = distmle.read(path, label_column="site")
    assert (data.X.toarray().tolist(), data.y.tolist()) == (COUNTS, ["gut", "skin"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": [10**12, 2]}, "declares the shape"),
        ({"data": [[3, 0, 1]]}, "entry 1 of its data lies outside"),
        ({"data": [[0, 0, 1], [0, 0, 2]]}, "more than once"),
        ({"data": [[0, 0]]}, "has 2 values"),
        ({"data": [[1, 0, 0.5]]}, "sample '007', feature 'b': 0.5 is fractional"),
        ({"data": [[1, 0, None]]}, "missing value"),
        ({"rows": [{"id": "a"}] * 3}, "duplicate feature name 'a'"),
        ({"rows": 3}, "not a valid BIOM file"),
    ],
)
def test_damage_is_named(tmp_path, change, message):
    (path := tmp_path / "table.biom").write_text(json.dumps(TABLE | change))
    with pytest.raises(ValueError, match=message):
        distmle.read(path)
