"""Reading from a zip archive, beside reading the same bytes from a gzip file."""

import gzip
import zipfile
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

import distmle
from benchmarks.measure import Row, agree, medians


def _beside_gzip(work: str, plain: Path, archive: Path, member: str) -> Row:
    data, packed = plain.read_bytes(), plain.with_name(f"{plain.name}.gz")
    packed.write_bytes(gzip.compress(data, 1))
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        file.writestr(member, data)
    agree((distmle.read(archive).X != distmle.read(plain).X).nnz == 0, work)
    times = medians(lambda: distmle.read(archive), lambda: distmle.read(packed), repeats=3)
    return Row(f"{work}, {len(data) / 1e6:.0f} MB", "The same, gzipped", *times, 1.0)


def _write_biom(path: Path, n_samples: int, n_features: int) -> None:
    rng = np.random.default_rng(0)
    matrix = scipy.sparse.csr_array(rng.negative_binomial(0.05, 0.01, (n_samples, n_features)))
    with h5py.File(path, "w") as file:
        for axis, part in (("sample", matrix), ("observation", matrix.T.tocsr())):
            file[f"{axis}/ids"] = [f"{axis}{i}" for i in range(part.shape[0])]
            file[f"{axis}/matrix/data"] = part.data.astype(float)
            file[f"{axis}/matrix/indices"] = part.indices
            file[f"{axis}/matrix/indptr"] = part.indptr


def archives(data: Path, folder: Path) -> list[Row]:
    text, table = folder / "packed.txt", folder / "packed.biom"
    # Larger than what a process keeps of a member, so that every pass unpacks it again.
    corpus = (data / "paper/train/20ng-train-stemmed.txt").read_bytes()
    text.write_bytes(corpus * (80_000_000 // len(corpus) + 1))
    _write_biom(table, 2000, 5000)
    return [
        _beside_gzip("Read text in a zip", text, folder / "text.zip", text.name),
        _beside_gzip("Read BIOM in a .qza", table, folder / "table.qza", "id/data/table.biom"),
    ]


SECTIONS = (archives,)
