import dask.array
import numpy as np
import pytest
import scipy.sparse
import sparse

import distmle

GP = "formats/qiime_classic/GP_otu_table_rand_short.txt.gz"


@pytest.mark.parametrize(
    ("path", "shape", "total"),
    [
        ("tables/twins/Twins.csv", (278, 130), 570_851),
        ("tables/ravel/otutable.txt", (394, 1093), 860_775),
        ("tables/kostic/otutable.txt", (190, 3228), 873_952),
        ("tables/qin2014/otutable.txt", (130, 8483), 927_755_838),
        ("tables/gevers/otutable.txt", (1358, 943), 1_494_804),
        ("tables/sokol/otutable.txt", (233, 3677), 879_058),
        ("formats/biom/min_sparse_otu_table.biom", (6, 5), 27),
        ("formats/biom/min_sparse_otu_table_hdf5.biom", (6, 5), 27),
        ("formats/biom/rich_dense_otu_table.biom", (6, 5), 27),
        ("formats/biom/rich_sparse_otu_table.biom", (6, 5), 27),
        ("formats/biom/rich_sparse_otu_table_hdf5.biom", (6, 5), 27),
        ("formats/biom/sokol_json.biom", (233, 4131), 901_727),
        ("formats/biom/sokol_hdf5.biom", (233, 4131), 901_727),
        ("formats/qiime_classic/sokol_from_biom.tsv", (233, 4131), 901_727),
        (GP, (28, 500), 1_397_640),
        ("formats/mothur/esophagus.fn.shared.gz", (3, 593), 677),
        ("formats/10x_v3/filtered_feature_bc_matrix", (1107, 507), 41_549),
        ("formats/10x_v3/filtered_feature_bc_matrix.h5", (1107, 507), 41_549),
        ("formats/anndata/pbmc68k_counts.h5ad", (700, 765), 486_651),
        ("formats/svmlight/r8-train.svmlight", (5485, 14_575), 363_788),
        ("formats/uci/docword.classic4.txt", (7095, 5896), 375_467),
        ("formats/r_csv/BCI.csv", (50, 225), 21_457),
    ],
)
def test_real_files_need_no_options(data_dir, path, shape, total):
    X = distmle.read(data_dir / path).X
    assert (X.shape, X.sum()) == (shape, total)


@pytest.mark.parametrize(
    ("path", "labels", "column", "n_samples", "n_classes"),
    [
        ("tables/twins/Twins.csv", "tables/twins/TwinStudy.t", None, 278, 3),
        ("tables/kostic/otutable.txt", "tables/kostic/task.txt", None, 172, 2),
        ("formats/r_csv/BCI.csv", "formats/r_csv/BCI.env.csv", "Habitat", 50, 5),
        (GP, "formats/qiime_classic/master_map.txt", "SampleType", 26, 9),
        ("formats/anndata/pbmc68k_counts.h5ad", None, "bulk_labels", 700, 10),
    ],
)
def test_real_labels(data_dir, path, labels, column, n_samples, n_classes):
    data = distmle.read(data_dir / path, labels and data_dir / labels, column)
    assert (data.X.shape[0], len(data.y), len(set(data.y))) == (n_samples, n_samples, n_classes)


def test_real_scaled_values_are_refused(data_dir):
    with pytest.raises(ValueError, match="negative; counts are needed, not scaled"):
        distmle.read(data_dir / "formats/anndata/pbmc68k_scaled.h5ad", round=True)


@pytest.mark.parametrize(
    ("name", "contents"),
    [("t.csv", "label,a,b\n" + "x,2,0\ny,1,1\n" * 30), ("t.txt", "x\ta a\ny\tb a\n" * 30)],
    ids=["table", "text"],
)
def test_lazy_equals_in_memory(tmp_path, capsys, name, contents):
    (path := tmp_path / name).write_text(contents)
    data, lazy = distmle.read(path), distmle.read(path, lazy=True, block_size=128)
    assert isinstance(data.X, scipy.sparse.csr_array)
    assert data.X.dtype == lazy.X.dtype == np.int64
    X, y = dask.compute(lazy.X, lazy.y)
    assert isinstance(lazy.X, dask.array.Array)
    assert isinstance(X, sparse.COO)
    assert X.todense().tolist() == data.X.toarray().tolist() == [[2, 0], [1, 1]] * 30
    assert y.tolist() == data.y.tolist() == ["x", "y"] * 30
    assert "60 samples x 2 features, 120 counts" in repr(data)
    assert capsys.readouterr() == ("", "")


def test_a_test_set_takes_the_training_features_and_keeps_its_labels(tmp_path):
    (path := tmp_path / "t.txt").write_text("x\ta a new\ny\tb a\n")
    data = distmle.read(path, features=np.array(["b", "a"]))
    assert (data.X.toarray().tolist(), data.y.tolist()) == ([[0, 2], [1, 1]], ["x", "y"])
