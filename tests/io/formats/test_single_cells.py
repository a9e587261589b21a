import gzip
import io

import dask
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

import distmle
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions
from tests.io.collected import cells, says

COUNTS = np.random.default_rng(0).poisson(0.8, (40, 12)) * (np.arange(40) % 7 > 0)[:, None]
HEADER = "%%MatrixMarket matrix coordinate integer general\n"
SQUARE = HEADER + "2 2 2\n1 1 5\n1 2 3\n"


def market(matrix):
    scipy.io.mmwrite(text := io.BytesIO(), matrix, symmetry="general")
    return text.getvalue()


@pytest.mark.parametrize(
    ("matrix", "barcodes", "genes"),
    [
        ("matrix_s1.mtx", "barcodes_s1.tsv", "genes_s1.tsv"),
        ("GSM1_a.counts.mtx", "GSM1_a.barcodes.txt", "GSE9_all_features.tsv"),
        ("E-1.mtx", "E-1.mtx_cols", "E-1.mtx_rows"),
        ("unspliced.mtx", "barcodes.tsv", "features.tsv"),
    ],
)
def test_name_files_are_found(write, matrix, barcodes, genes):
    write(barcodes, "AA\nCC\n"), write(genes, "x\ny\n"), write("GSM2_b.barcodes.txt", "G\nT\n")
    assert cells(distmle.read(write(matrix, SQUARE))) == {"AA": {"x": 5}, "CC": {"x": 3}}


def test_a_square_matrix_of_kallisto_has_cells_in_rows(write):
    write("cells_x_genes.barcodes.txt", "AA\nCC\n"), write("cells_x_genes.genes.txt", "x\ny\n")
    write("cells_x_genes.mature.mtx", SQUARE), write("cells_x_genes.nascent.mtx", SQUARE)
    assert cells(distmle.read(".", layer="mature")) == {"AA": {"x": 5, "y": 3}, "CC": {}}
    with pytest.raises(ValueError, match="several matrices of the same cells"):
        distmle.read(".")


def test_peaks_and_the_metadata_of_cells(write):
    (
        write("cell_metadata.csv", "barcode,kind\nAA,p\nCC,q\n"),
        write("peaks.bed", "chr1\t5\t9\nchr1\t20\t30\n"),
    )
    data = distmle.read(write("matrix.mtx", SQUARE), label_column="kind")
    assert (data.feature_names.tolist(), data.y.tolist()) == (
        ["chr1:5-9", "chr1:20-30"],
        ["p", "q"],
    )


def test_barcodes_alone_give_the_orientation(write):
    write("barcodes.tsv", "A\nC\nG\n")
    data = distmle.read(write("matrix.mtx", HEADER + "2 3 1\n1 3 5\n"))
    assert data.X.toarray().tolist() == [[0, 0], [0, 0], [5, 0]]
    assert says(data, "no file of features was found")


@pytest.mark.parametrize("name", ["m.mtx", "m.mtx.gz"])
@pytest.mark.parametrize("order", ["csr", "csc"])
@pytest.mark.parametrize("side", ["rows", "columns"])
def test_blocks_join_to_the_matrix(write, name, order, side):
    matrix = scipy.sparse.csr_array(COUNTS).asformat(order).tocoo()
    contents = market(matrix if side == "rows" else matrix.T)
    write(name, gzip.compress(contents) if name.endswith("gz") else contents)
    with dask.config.set(scheduler="sync"):
        batches = open_dataset(name, ReadOptions(samples_in=side, block_size=200)).batches
        assert (len(batches.parts) > 5) == (order == "csr")
        whole, lazy = (
            distmle.read(name, samples_in=side, block_size=200, lazy=it) for it in (False, True)
        )
        assert np.array_equal(whole.X.toarray(), COUNTS)
        assert np.array_equal(lazy.X.compute().todense(), COUNTS)


@pytest.mark.parametrize("lazy", [False, True])
def test_what_scipy_would_misread_is_not_left_to_it(write, lazy):
    def read(entries):
        return distmle.read(
            write("m.mtx", f"{HEADER}2 2 2\n1 1 5\n{entries}"), block_size=8, lazy=lazy
        )

    assert read("2 2 1e3\n").X.sum() == 1005
    faults = {
        "2 2 1.5\n": "fractional",
        "2 2 1 7\n": "line 4",
        "2 3 1\n": "line 4",
        "": "truncated",
    }
    for entries, message in faults.items():
        with pytest.raises(ValueError, match=message):
            read(entries)


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(path := tmp_path / "t.h5ad", "w") as file:
        file["obs/_index"], file["var/_index"] = ["a"], ["x"]
        file.create_dataset("X", (1, 1), "i4", compression=32999, allow_unknown_filter=True)
    with pytest.raises(ValueError, match=r"HDF5 filter 32999.*hdf5plugin"):
        distmle.read(path)
