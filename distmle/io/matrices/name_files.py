"""The files that name the cells and features of a single-cell matrix."""

import re
from dataclasses import dataclass, field

from distmle.io.assembly import names
from distmle.io.bytes import files
from distmle.io.matrices import companions

_CELLS = ("barcodes", "barcode", "cell barcodes", "cell names", "cellnames", "cell ids", "cells",
          "cell metadata", "mat rows", "mtx cols", "colnames")  # fmt: skip
_FEATURES = ("features", "genes", "feature", "gene", "gene names", "genenames", "gene ids", "peaks",
             "all genes", "mat cols", "mtx rows", "rownames")  # fmt: skip
_USUAL = (
    "barcodes.tsv .barcodes.txt cell_metadata.csv quants_mat_rows.txt",
    "features.tsv genes.tsv .genes.txt peaks.bed all_genes.csv quants_mat_cols.txt",
)
_CELLS_IN_ROWS = re.compile(r"(?i)cells_x_|count_matrix|quants_mat|^dge")
"""The matrices of kallisto, Parse and alevin; this decides only if they are square."""
_SYMBOL_HEADINGS = ("genename", "genesymbol", "symbol", "geneshortname", "x")


def find(matrix: str) -> tuple[str | None, str | None]:
    """Return the files of a matrix's cells and features."""
    prefix = re.sub(r"(?i)(matrix|(un)?spliced)?\.mtx$", "", files.plain_name(matrix))
    asked = [[*dict.fromkeys(p + n for p in (prefix, "") for n in kind.split())] for kind in _USUAL]
    among = companions.neighbours(matrix, asked)
    by_name = {files.plain_name(path): path for path in among}
    exact = (
        next((by_name[prefix + n] for n in kind.split() if prefix + n in by_name), None)
        for kind in _USUAL
    )
    cells, features = (
        companions.companion(matrix, among, roles) or same
        for roles, same in zip((_CELLS, _FEATURES), exact, strict=True)
    )
    if cells and not features:  # a series may share one file, under any name but a sample's
        pattern = r"(?i)(?!.*GSM\d).*(features|genes)\.(tsv|txt|csv)$"
        shared = [path for path in among if re.match(pattern, files.plain_name(path))]
        several = sum(bool(re.search("(?i)barcodes", files.base_name(path))) for path in among) > 1
        series = shared and files.base_name(shared[0]).upper().startswith("GSE")
        features = shared[0] if len(shared) == 1 and (series or not several) else None
    return cells, features


@dataclass
class Names:
    matrix: str
    cells_file: str | None
    features_file: str | None
    ids: list[str] | None = None
    features: list[str] | None = None
    kinds: list[str] = field(default_factory=list)
    gene_ids: list[str] = field(default_factory=list)
    metadata: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def sides(self, shape: tuple[int, int]) -> list[str]:
        """Return the sides on which the cells can lie, the likelier first."""
        axes = {"columns": shape[::-1], "rows": shape}
        fitting = [
            side
            for side, sizes in axes.items()
            if all(
                it is None or len(it) == n
                for it, n in zip((self.ids, self.features), sizes, strict=True)
            )
        ]
        return fitting[:: -1 if _CELLS_IN_ROWS.search(files.base_name(self.matrix)) else 1]

    def describe(self) -> str:
        found = (
            (self.features_file, self.features, "features"),
            (self.cells_file, self.ids, "barcodes"),
        )
        return " and ".join(
            f"{p} lists {len(it):,} {what}" for p, it, what in found if it is not None
        )


def _table(
    path: str, shape: tuple[int, int], encoding: str | None, notes: list[str]
) -> tuple[list[str], list[list[str]]]:
    rows, more = companions.read_names(path, None, "", encoding)
    notes += more
    headed = rows and (
        names.heads_ids(rows[0][0])
        or names.fold(rows[0][0]) in ("x", "v1", "bcwells", "chr", "chrom")
    )
    spare = len(rows) - 1 in shape or len(rows) not in shape
    header, rows = (rows[0], rows[1:]) if headed and spare else ([], rows)
    if rows[1:] and all(
        row[1:] and row[0].isdecimal() and int(row[0]) - i in (0, 1) for i, row in enumerate(rows)
    ):
        return header[len(header) == len(rows[0]) :], [row[1:] for row in rows]  # R's row numbers
    return header, rows


def read(matrix: str, shape: tuple[int, int], encoding: str | None) -> Names:
    found = Names(matrix, *find(matrix))
    if found.cells_file:
        header, rows = _table(found.cells_file, shape, encoding, found.notes)
        found.ids = [row[0] for row in rows]
        if all(len(row) == len(header) for row in rows):
            found.metadata = {name: [row[j] for row in rows] for j, name in enumerate(header) if j}
    if found.features_file:
        header, rows = _table(found.features_file, shape, encoding, found.notes)
        keys = [names.fold(name) for name in header]
        j = next((keys.index(key) for key in _SYMBOL_HEADINGS if key in keys), 0 if header else 1)
        if all(len(row) > 2 and row[1].isdecimal() and row[2].isdecimal() for row in rows):
            found.features = ["{}:{}-{}".format(*row) for row in rows]
            found.kinds = ["Peaks"] * len(rows)
        else:
            found.features = [row[j] if len(row) > j and row[j] else row[0] for row in rows]
            found.gene_ids = [row[0] for row in rows] if j else []
            found.kinds = [
                row[2] if len(row) > 2 and not header else "Gene Expression" for row in rows
            ]
    return found
