"""The files beside a matrix that name its cells and features."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from distmle.io.assembly import names
from distmle.io.bytes import archives, decoding, files
from distmle.io.tables import delimiters, sheets

GENES = "Gene Expression"
_CELLS = ("barcodes", "barcode", "cell barcodes", "cell names", "cellnames", "cell ids", "cells",
          "cell metadata", "mat rows", "mtx cols", "colnames")  # fmt: skip
_FEATURES = ("features", "genes", "feature", "gene", "gene names", "genenames", "gene ids", "peaks",
             "all genes", "mat cols", "mtx rows", "rownames")  # fmt: skip
_USUAL = (
    "barcodes.tsv .barcodes.txt cell_metadata.csv quants_mat_rows.txt",
    "features.tsv genes.tsv .genes.txt peaks.bed all_genes.csv quants_mat_cols.txt",
)
_TEXT = re.compile(r"\.(tsv|txt|csv|bed)$")
_SYMBOL_HEADINGS = ("genename", "genesymbol", "symbol", "geneshortname", "x")


def find(matrix: str) -> tuple[str | None, str | None]:
    """Return the files of a matrix's cells and features."""
    prefix = re.sub(r"(?i)(matrix|(un)?spliced)?\.mtx$", "", files.plain_name(matrix))
    usual = [kind.split() for kind in _USUAL]
    asked = [[*dict.fromkeys(p + name for p in (prefix, "") for name in kind)] for kind in usual]
    among = _neighbours(matrix, asked)
    by_name = {files.plain_name(path): path for path in among}
    cells, features = (
        _companion(matrix, among, roles)
        or next(filter(None, (by_name.get(prefix + name) for name in kind)), None)
        for roles, kind in zip((_CELLS, _FEATURES), usual, strict=True)
    )
    if cells and not features:  # a series may share one file, under any name but a sample's
        pattern = r"(?i)(?!.*GSM\d).*(features|genes)\.(tsv|txt|csv)$"
        shared = [path for path in among if re.match(pattern, files.plain_name(path))]
        several = sum(bool(re.search("(?i)barcodes", files.base_name(path))) for path in among) > 1
        series = shared and files.base_name(shared[0]).upper().startswith("GSE")
        features = shared[0] if len(shared) == 1 and (series or not several) else None
    return cells, features


def _neighbours(path: str, usual: Sequence[Sequence[str]]) -> list[str]:
    """Return the files beside ``path``; a server that may not list all is asked for the usual."""
    listed: list[str] = []
    with contextlib.suppress(ValueError):  # a server may allow reading, but not listing
        listed = files.list_folder(files.folder_of(path))
        if not files.is_web(path):
            return listed
    asked = (found for kind in usual if (found := files.beside(path, kind)))
    return list(dict.fromkeys([*listed, *asked]))


def _words(name: str) -> Counter[str]:
    """A GEO series' accession belongs to all of its samples, so it tells none apart."""
    return Counter(re.findall(r"[^\W_]+", re.sub(r"gse\d+", "", _TEXT.sub("", name.lower()))))


def _companion(matrix: str, among: Sequence[str], roles: Sequence[str]) -> str | None:
    """Return the file whose name is a role and most words of the matrix's name."""
    own, found = _words(files.plain_name(matrix)), []
    for path in (path for path in among if path != matrix):
        words = _words(name := files.plain_name(path))
        for rank, role in enumerate(roles if _TEXT.search(name.lower()) or "mtx_" in name else ()):
            if (marks := Counter(role.split())) <= words and words - marks <= own:
                found.append((-(words - marks).total(), rank, path))
    return min(found)[2] if found else None


def read_rows(path: str, encoding: str | None) -> tuple[list[list[str]], list[str]]:
    """Return the fields of each line, and notes."""
    archives.check_compressed(path)
    (text, notes), name = decoding.read_text(path, encoding), files.plain_name(path).lower()
    lines = [line for line in text.split("\n") if line.strip()]
    lines = [line for line in lines if line[0] != "#"] if name.endswith(".bed") else lines
    rows = (line.split("\t") for line in lines)
    if lines and (lines[0].startswith('"') or name.endswith(".csv")):
        mark = delimiters.find_delimiter(lines[:20], counts=False)
        rows = (row.cells for row in sheets.records(lines, mark, path))
    return [[*map(str.strip, row)] for row in rows], notes


def read_table(
    path: str, shape: tuple[int, int], encoding: str | None, notes: list[str]
) -> tuple[list[str], list[list[str]]]:
    """Return the header, which may be empty, and the rows without the numbers that R gave them."""
    rows, more = read_rows(path, encoding)
    notes += more
    corner = rows[0][0] if rows else "?"
    headed = names.heads_ids(corner) or names.fold(corner) in ("x", "v1", "bcwells", "chr", "chrom")
    spare = len(rows) - 1 in shape or len(rows) not in shape
    header, rows = (rows[0], rows[1:]) if headed and spare else ([], rows)
    numbers = (r[1:] and r[0].isdecimal() and int(r[0]) - i in (0, 1) for i, r in enumerate(rows))
    if rows[1:] and all(numbers):
        return header[len(header) == len(rows[0]) :], [row[1:] for row in rows]
    return header, rows


def features_in(header: Sequence[str], rows: Sequence[list[str]]) -> tuple[list[str], Any, Any]:
    """Return the features' names, their other names, and their types."""
    if all(len(row) > 2 and row[1].isdecimal() and row[2].isdecimal() for row in rows):
        return ["{}:{}-{}".format(*row) for row in rows], {}, ["Peaks"] * len(rows)
    keys = [names.fold(name) for name in header]
    j = next((keys.index(key) for key in _SYMBOL_HEADINGS if key in keys), 0 if header else 1)
    symbols = [row[j] if len(row) > j and row[j] else row[0] for row in rows]
    kinds = [row[2] if len(row) > 2 and not header else GENES for row in rows]
    return symbols, {"gene_ids": [row[0] for row in rows]} if j else {}, kinds
