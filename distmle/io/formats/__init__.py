"""One module a format or tool, which recognises it, declares its options and reads it."""

import importlib

from distmle.io.formats.declaration import Format

_MODULES = """unsupported h5ad biom tenx text_sheet parquet xlsx npz market uci mothur qiime
    gdc star salmon kallisto rsem bracken metaphlan kraken htseq fasttext
    ldac svmlight text_table text_folder text_lines table"""

FORMATS: list[Format] = [
    importlib.import_module(f"{__name__}.{name}").FORMAT for name in _MODULES.split()
]
"""A file is of the first format that recognises it, and a table if none does."""
NAMES = [kind.name for kind in FORMATS if kind.read or kind.read_all or kind.stream]
