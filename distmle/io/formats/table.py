"""Count tables in delimited text. A file that no other format claims is read as one."""

import contextlib
from dataclasses import replace

from distmle.io.assembly.samples import Samples
from distmle.io.bytes import files
from distmle.io.formats.declaration import Format
from distmle.io.source import ReadOptions
from distmle.io.tables import counts, large, sheets

_WORTH_ARROW = 2**21
"""Python parses so many bytes in about the time that Arrow takes to import."""


def read_table(path: str, options: ReadOptions) -> Samples:
    """Read delimited text or a workbook."""
    if files.plain_name(path).lower().endswith(".gct"):  # the Broad's tables of genes
        options = replace(options, samples_in=options.samples_in or "columns")
    is_large = files.likely_size(path) > min(_WORTH_ARROW, options.block_size or _WORTH_ARROW)
    if is_large and not sheets.is_workbook(path):
        with contextlib.suppress(large.IrregularError):
            return large.read_large(path, options)
    with sheets.open_counts(path, options) as sheet:
        return counts.read_sheet(sheet, options)


_TAKES = "round empty_as_zero rank encoding label_column id_column long"
FORMAT = Format("table", lambda _: False, read_table, None, _TAKES, None, aliases=("csv", "tsv"))
