"""Reading large files, beside the parsers that users would otherwise call."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import scipy.io

import distmle
from benchmarks.measure import Row, agree, medians, process

GENES, GENES_A_CELL = 30_000, 1000


def _write(path: Path, header: str, columns: dict[str, object], delimiter: str) -> None:
    with path.open("wb") as file:
        file.write(header.encode())
        options = pa.csv.WriteOptions(
            include_header=False, delimiter=delimiter, quoting_style="none"
        )
        pa.csv.write_csv(pa.table(columns), file, options)


def write_table(path: Path, n_rows: int) -> int:
    """Write a CSV file of 30 features, and return its total."""
    counts = np.random.default_rng(0).negative_binomial(1, 0.3, (30, n_rows))
    columns = {"id": [f"s{i}" for i in range(n_rows)]} | {f"f{j}": c for j, c in enumerate(counts)}
    _write(path, ",".join(columns) + "\n", columns, ",")
    return int(counts.sum())


def write_cells(folder: Path, n_cells: int) -> int:
    """Write a 10x folder, and return its total."""
    random, step = np.random.default_rng(0), GENES // GENES_A_CELL
    genes = np.arange(GENES_A_CELL) * step + random.integers(1, step + 1, (n_cells, GENES_A_CELL))
    counts, cells = random.geometric(0.4, genes.size), np.arange(1, n_cells + 1)
    folder.mkdir()
    header = f"%%MatrixMarket matrix coordinate integer general\n{GENES} {n_cells} {genes.size}\n"
    entries = {"gene": genes.ravel(), "cell": cells.repeat(GENES_A_CELL), "count": counts}
    _write(folder / "matrix.mtx", header, entries, " ")
    (folder / "barcodes.tsv").write_text("".join(f"cell{i}-1\n" for i in cells))
    (folder / "features.tsv").write_text("".join(f"E{j}\tG{j}\n" for j in range(GENES)))
    return int(counts.sum())


def _peak_memory(path: Path) -> int:
    """Only the larger file would load Numba, which takes a fixed 100 MB, so both are made to."""
    return process("-m", "distmle", "fit", path, "--json", DISTMLE_KERNELS="numba")[1]


def reading_tables(data: Path, scratch: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        total = write_table(large, 1_000_000)
        agree(distmle.read(large).X.sum() == total, "the total of the CSV file")
        times = medians(lambda: distmle.read(large), lambda: pd.read_csv(large), repeats=3)
        yield Row("Read CSV, a million rows x 30", "pandas.read_csv", *times, 1.5, "s")
        write_table(small, 200_000)
        write_table(large, 2_000_000)
        peaks = _peak_memory(large), _peak_memory(small)
        yield Row(
            "Memory of fit with Numba, CSV of 2 million rows", "a tenth of them", *peaks, 1.25, "MB"
        )


def reading_matrices(data: Path, scratch: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        large, small = Path(folder, "large"), Path(folder, "small")
        total = write_cells(large, 20_000)
        agree(distmle.read(large).X.sum() == total, "the total of the 10x folder")
        calls = (lambda: distmle.read(large), lambda: scipy.io.mmread(large / "matrix.mtx"))
        yield Row(
            "Read 10x, 20 million entries", "scipy.io.mmread", *medians(*calls, repeats=3), 1.5, "s"
        )
        write_cells(small, 2000)
        peaks = _peak_memory(large), _peak_memory(small)
        yield Row(
            "Memory of fit with Numba, 10x of 20,000 cells", "a tenth of them", *peaks, 1.25, "MB"
        )


def write_study(folder: Path, n_samples: int, n_taxa: int) -> int:
    """Write a table of taxa by samples, its sheet, taxonomy and long form; return its total."""
    random = np.random.default_rng(0)
    ids, taxa = [f"gut-{i}" for i in range(n_samples)], [f"asv{j}" for j in range(n_taxa)]
    counts = pd.DataFrame(random.negative_binomial(0.05, 0.01, (n_taxa, n_samples)), taxa, ids)
    counts.to_csv(folder / "counts.tsv", sep="\t", index_label="#OTU ID")
    columns = {"diet": random.choice(["chow", "fibre"], n_samples), "ph": random.random(n_samples)}
    sheet = pd.DataFrame(columns, ids).assign(run=random.integers(1, 9, n_samples))
    sheet[::-1].to_csv(folder / "samples.tsv", sep="\t", index_label="sample-id")
    lineages = [f"k__Bacteria; p__P{j % 7}; f__F{j % 70}; g__G{j % 350}" for j in range(n_taxa)]
    taxonomy = pd.DataFrame({"Feature ID": taxa, "Taxon": lineages})
    taxonomy.to_csv(folder / "taxonomy.tsv", sep="\t", index=False)
    long = counts.rename_axis("taxon").reset_index().melt("taxon", None, "sample", "reads")
    long[long["reads"] > 0].join(sheet, on="sample").to_csv(folder / "long.csv", index=False)
    return int(counts.to_numpy().sum())


def reading_studies(data: Path, scratch: Path) -> Iterator[Row]:
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        total = write_study(Path(folder), 400, 5000)
        files = [Path(folder, f"{name}.tsv") for name in ("counts", "samples", "taxonomy")]
        long = Path(folder, "long.csv")

        def wide() -> Any:
            study = distmle.read(files[0], metadata=files[1], taxonomy=files[2])
            return study, study.metadata

        def melted() -> Any:
            study = distmle.read(long, long=("sample", "taxon", "reads"))
            return study, study.metadata

        for study, metadata in (wide(), melted()):
            agree((study.X.sum(), len(metadata["diet"])) == (total, 400), "the study's size")
        times = medians(wide, lambda: [pd.read_table(it, index_col=0) for it in files], repeats=5)
        yield Row("Read a study in three files, 400 x 5,000", "pandas.read_table", *times, 1.5)
        times = medians(melted, lambda: pd.read_csv(long), repeats=5)
        yield Row("Read it as a long table", "pandas.read_csv", *times, 1.5)
        write_table(long, 100_000)
        random = np.random.default_rng(0)
        columns = {"type": random.choice(["T", "B"], 100_000), "mito": random.random(100_000)}
        sheet = pd.DataFrame(columns, [f"s{i}" for i in range(100_000)])
        sheet[::-1].to_csv(files[1], sep="\t", index_label="id")
        times = medians(
            lambda: distmle.read(long, metadata=files[1]).metadata,
            lambda: (pd.read_csv(long, index_col=0), pd.read_table(files[1], index_col=0)),
            repeats=3,
        )
        yield Row("Read a study of 100,000 samples x 30", "pandas.read_csv", *times, 1.5)


SECTIONS = (reading_studies, reading_tables, reading_matrices)
