"""The output of ``htseq-count`` for one sample: a gene, any attributes, and its count."""

from distmle.io.assembly import conventions
from distmle.io.assembly.numerals import MISSING, is_number
from distmle.io.bytes import decoding, files
from distmle.io.formats.declaration import Glance
from distmle.io.formats.per_sample import SampleFiles


def _shows(file: Glance) -> bool:
    """There is no header, so it is known by the summary rows that end it."""
    rows = [row for row in file.rows if not conventions.SUMMARY_ROW.fullmatch(row[0])]
    plain = all(1 < len(row) < 6 and not any(map(is_number, row[1:-1])) for row in rows)
    plain = plain and all(row[-1].isdecimal() or row[-1].lower() in MISSING - {""} for row in rows)
    if not rows or not plain or files.file_size(file.path) > 2**25:
        return False
    last = decoding.head_text(file.path, file.options.encoding, 2**25).rstrip().rpartition("\n")[2]
    return conventions.SUMMARY_ROW.match(last.lstrip('"')) is not None


FORMAT = SampleFiles(
    "HTSeq", r"(?i)count|htseq|\.(txt|tsv)$", {"counts": -1}, shows=_shows
).format()
