import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import distmle

COUNTS = np.array([[5, 0, 1], [0, 2, 0]])
MATRICES = arrays(np.int64, array_shapes(min_dims=2, max_dims=2), elements=st.integers(0, 3))
HEADER = "%%MatrixMarket matrix coordinate integer general\n"


@given(MATRICES, st.booleans(), st.booleans(), st.sampled_from([int, float]))
def test_matrix_market_as_scipy_writes_it(tmp_path, counts, dense, symmetric, dtype):
    counts = counts @ counts.T if symmetric else counts
    stored = counts.astype(dtype) if dense else scipy.sparse.coo_array(counts.astype(dtype))
    symmetry = "symmetric" if symmetric else "general"
    scipy.io.mmwrite(path := tmp_path / "m.mtx", stored, symmetry=symmetry)
    assert np.array_equal(distmle.read(path).X.toarray(), counts)
    assert np.array_equal(distmle.read(path, samples_in="columns").X.toarray(), counts.T)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("2 3 2\n1 1 5\n", "truncated: it declares 2 entries and has 1"),
        ("2 3 1\n1 1 5\n1 2 5\n", "more entries than the 1"),
        ("2 3 2\n1 1 5\n0 1 5\n", "line 4: the entry '0 1 5' lies outside"),
        ("2 3 3\n1 1 5\n\n1 2\n2 2 1\n", "line 5: expected 3 numbers"),
        ("2 3 1\n1 2 1.5\n", "row 1, column 2: 1.5 is fractional"),
        ("2 x 1\n", "line 2: expected the size"),
    ],
)
def test_damaged_matrix_market(tmp_path, body, message):
    (path := tmp_path / "m.mtx").write_text(HEADER + body)
    with pytest.raises(ValueError, match=message):
        distmle.read(path)


@given(MATRICES.filter(np.any))
def test_uci(tmp_path, counts):
    entries = [f"{i + 1} {j + 1} {counts[i, j]}" for i, j in np.argwhere(counts)]
    lines = [*counts.shape, len(entries), *entries]
    (path := tmp_path / "docword.x.txt").write_text("\n".join(map(str, lines)))
    words = [f"w{j}" for j in range(counts.shape[1])]
    (tmp_path / "vocab.x.txt").write_text("\n".join(words))
    data = distmle.read(path)
    assert np.array_equal(data.X.toarray(), counts)
    assert data.feature_names.tolist() == words


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_npz(tmp_path, layout):
    scipy.sparse.save_npz(tmp_path / "m.npz", scipy.sparse.csr_array(COUNTS).asformat(layout))
    assert np.array_equal(distmle.read(tmp_path / "m.npz").X.toarray(), COUNTS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": np.array([{}])}, "pickled objects, which are never loaded"),
        ({"indices": [7]}, "its indices do not fit"),
        ({"indptr": [0, 5, 1]}, "its index pointers do not fit"),
    ],
)
def test_damaged_npz(tmp_path, change, message):
    parts = {"format": "csr", "shape": [2, 2], "data": [1], "indices": [0], "indptr": [0, 1, 1]}
    np.savez(tmp_path / "m.npz", **parts | change)
    with pytest.raises(ValueError, match=message):
        distmle.read(tmp_path / "m.npz")


def write_tenx(folder, prefix, features, suffix):
    contents = {
        "matrix.mtx": HEADER + "3 2 3\n1 1 5\n3 1 1\n2 2 2\n",
        "barcodes.tsv": "AA-1\nCC-1\n",
        features: "E1\tX\tGene Expression\nE2\tX\tGene Expression\nE3\tCD3\tAntibody Capture\n",
    }
    for name, text in contents.items():
        pack = gzip.compress if suffix else bytes
        (folder / f"{prefix}{name}{suffix}").write_bytes(pack(text.encode()))


@pytest.mark.parametrize(
    ("prefix", "features", "suffix"),
    [("", "genes.tsv", ""), ("", "features.tsv", ".gz"), ("GSM1_", "features.tsv", ".gz")],
)
def test_a_10x_folder(tmp_path, prefix, features, suffix):
    write_tenx(tmp_path, prefix, features, suffix)
    for path in (tmp_path, tmp_path / f"{prefix}matrix.mtx{suffix}"):
        with pytest.warns(UserWarning, match="Antibody Capture.*layer='Gene Expression'"):
            data = distmle.read(path)
        assert np.array_equal(data.X.toarray(), COUNTS)
        assert data.feature_names.tolist() == ["X", "X-1", "CD3"]
        assert data.sample_ids.tolist() == ["AA-1", "CC-1"]
    assert distmle.read(tmp_path, layer="gene expression").X.shape == (2, 2)


def test_a_10x_folder_with_the_wrong_barcodes(tmp_path):
    write_tenx(tmp_path, "", "genes.tsv", "")
    (tmp_path / "barcodes.tsv").write_text("AA-1\n")
    with pytest.raises(ValueError, match=r"is 3 x 2, but .* 1 barcodes"):
        distmle.read(tmp_path)


@pytest.mark.parametrize(
    ("group", "symbols"), [("hg19", "gene_names"), ("matrix", "features/name")]
)
def test_10x_hdf5(tmp_path, group, symbols):
    matrix = scipy.sparse.csc_array(COUNTS.T)
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file[f"{group}/barcodes"], file[f"{group}/{symbols}"] = ["AA", "CC"], ["X", "Y", "Z"]
        if group == "matrix":
            file["matrix/features/feature_type"] = ["Gene Expression"] * 3
        for name in ("data", "indices", "indptr", "shape"):
            file[f"{group}/{name}"] = getattr(matrix, name)
    data = distmle.read(tmp_path / "m.h5")
    assert np.array_equal(data.X.toarray(), COUNTS)
    assert data.feature_names.tolist() == ["X", "Y", "Z"]


@pytest.mark.parametrize("container", ["hdf5", "folder"])
def test_one_genome_of_a_version_3_file(tmp_path, container):
    genomes, symbols = ["mm10", "hg19", "mm10"], ["mm10_X", "hg19_Y", "mm10_Z"]
    ids = ["mm10___ENSMUSG00000000001", "hg19___ENSG00000000002", "mm10___ENSMUSG00000000003"]
    if container == "folder":
        write_tenx(path := tmp_path, "", "features.tsv", "")
        rows = (f"{a}\t{b}\tGene Expression\n" for a, b in zip(ids, symbols, strict=True))
        (path / "features.tsv").write_text("".join(rows))
    else:
        with h5py.File(path := tmp_path / "m.h5", "w") as file:
            for name in ("data", "indices", "indptr"):
                file[f"matrix/{name}"] = getattr(scipy.sparse.csc_array(COUNTS.T), name)
            file["matrix/barcodes"] = ["AA-1", "CC-1"]
            kinds = ["Gene Expression"] * 3
            described = {"id": ids, "name": symbols, "genome": genomes, "feature_type": kinds}
            file.create_group("matrix/features").update(described)
    data = distmle.read(path, layer="mm10")
    assert data.X.toarray().tolist() == COUNTS[:, [0, 2]].tolist()
    assert data.feature_names.tolist() == ["mm10_X", "mm10_Z"]
    assert distmle.read(path).X.shape == (2, 3)
    with pytest.raises(ValueError, match=r"no feature type or genome 'mm9'.*mm10.*hg19"):
        distmle.read(path, layer="mm9")


@pytest.mark.parametrize("entry", ["31 1.0 2", "31 1 1-2", "31 1 1e"])
def test_scipy_reads_an_odd_entry_as_the_reader_of_lines_does(write, entry):
    entries = "".join(f"{i // 3 + 1} {i % 3 + 1} 1\n" for i in range(90))
    path = write(
        "m.mtx", f"%%MatrixMarket matrix coordinate real general\n31 3 91\n{entries}{entry}\n"
    )

    def outcome(**options):
        try:
            return distmle.read(path, **options).X.toarray().tolist()
        except ValueError:
            return "refused"

    assert outcome() == outcome(block_size=300)
