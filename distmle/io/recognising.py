"""Telling a file's format: by its contents where they are decisive, else by its name."""

import os
import re
import zipfile

from distmle.io.assembly import names
from distmle.io.bytes import archives, decoding, files, hdf5
from distmle.io.formats import tenx
from distmle.io.formats.market import BANNER
from distmle.io.formats.mothur import is_mothur_header
from distmle.io.source import ReadOptions
from distmle.io.tables import parquet_file, sheets
from distmle.io.tables.numbers import is_number

_SAVE_AS = (
    "save the counts as CSV, Matrix Market or another of the formats in docs/reference/formats.md"
)
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded; {_SAVE_AS}",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file; {_SAVE_AS}",
    rb"\x93NUMPY": "a NumPy array; load it with numpy.load, or save it with numpy.savez",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; decompress it, or use gzip, bzip2 or xz",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it first",
}
_COUNT_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".biom", ".shared", ".mtx", ".h5", ".h5ad")
_UCI = re.compile(r"\s*\d+ *\n\s*\d+ *\n\s*\d+ *\n\s*\d+[ \t]+\d+[ \t]+[\d.]+\s")
_BIOM_KEY = re.compile(r'"(matrix_type|matrix_element_type|format_url)"\s*:')
_BIOM_LIST = re.compile(r'"(rows|columns)"\s*:\s*\[\s*\{|"data"\s*:\s*\[\s*\[')


def parquet_parts(folder: str) -> list[str]:
    """Return the files of a folder that Dask or Spark wrote, in the order of their numbers."""
    entries = [p for p in files.list_folder(folder) if not files.base_name(p).startswith("_")]
    if not all(p.endswith((".parquet", ".parq", ".pq")) for p in entries):
        return []
    return sorted(entries, key=lambda p: re.sub(r"\d+", lambda digits: digits[0].zfill(20), p))


def recognise(path: str, options: ReadOptions) -> str:
    """Return one of ``FORMATS``."""
    if files.is_folder(path):
        return _folder_format(path)
    head = files.read_head(path, 512)
    if head.startswith(hdf5.MAGIC):
        return _hdf5_format(path)
    if head.startswith(archives.ZIP_MAGIC):
        return _zip_format(path)
    if head.startswith(parquet_file.MAGIC):
        return "parquet"
    for magic, what in _UNREADABLE.items():
        if re.match(magic, head):
            raise ValueError(f"{path} is {what}")
    suffix = os.path.splitext(files.plain_name(path))[1].lower()
    if suffix in (".h5ad", ".xlsx", ".npz", ".parquet", ".h5"):
        return "10x" if suffix == ".h5" else suffix[1:]  # whose reader says what is wrong
    return _text_format(path, suffix, options)


def _folder_format(path: str) -> str:
    if tenx.matrices_in(path):
        return "10x"
    if parquet_parts(path):
        return "parquet"
    # Any file can be read as a document, so a folder of count files must not slip through.
    entries = files.list_folder(path)[:10]
    inner = [p for entry in entries if files.is_folder(entry) for p in files.list_folder(entry)[:5]]
    found = inner or entries
    tables = [p for p in found if not files.is_folder(p) and _holds_counts(p)]
    if tables and 3 * len(tables) >= len(found):
        raise ValueError(
            f"{path} is a folder that holds count files, such as {tables[0]}: name the files or "
            "10x folders to read; if they are documents, pass --format text-folder"
        )
    return "text-folder"


def _holds_counts(path: str) -> bool:
    if files.plain_name(path).lower().endswith(_COUNT_SUFFIXES):
        return True
    regular = files.is_url(path) or os.path.isfile(path)
    return regular and b"#OTU ID\t" in files.read_head(path, 512)


def _hdf5_format(path: str) -> str:
    with hdf5.opened(path) as file:
        if file.has("obs") and file.has("var"):
            return "h5ad"
        if file.has("observation") and file.has("sample"):
            return "biom"
        if tenx.is_tenx(file):
            return "10x"
        held = names.listing(file.root)
    raise ValueError(f"{path} is an HDF5 file, but not AnnData, BIOM or 10x; it holds {held}")


def _zip_format(path: str) -> str:
    with archives.open_seekable(path) as file, archives.explained(path, "zip, xlsx or npz"):
        members = zipfile.ZipFile(file).namelist()
    if any(name.startswith("xl/") for name in members):
        return "xlsx"
    if members and all(name.endswith(".npy") for name in members):
        return "npz"
    raise ValueError(
        f"{path} is a zip archive ({names.listing(members)}); unpack it, or name what to read in "
        f"it as zip://NAME::{path}"
    )


def _text_format(path: str, suffix: str, options: ReadOptions) -> str:
    head = decoding.head_text(path, options.encoding)
    start = head.lstrip()
    if start.lower().startswith(BANNER):
        return "10x" if all(tenx.name_files(path)) else "mtx"
    if start.startswith("{") and suffix == ".biom":
        return "biom"
    if _BIOM_KEY.search(head) or (suffix == ".json" and _BIOM_LIST.search(head)):
        return "biom"
    if options.text_column is not None or suffix in (".jsonl", ".ndjson"):
        return "text-table"
    if suffix == ".json" and not start.partition("\n")[0].rstrip().endswith("}"):
        raise ValueError(f"{path} is neither BIOM nor JSON Lines, which has one record a line")
    if _UCI.match(head) or files.plain_name(path).lower().startswith("docword."):
        return "uci"
    if suffix == ".mtx":
        return "mtx"
    if "\n" not in start or head.count("\n") < 5:  # a wide table's header may fill the head
        head = decoding.head_text(path, options.encoding, 2**22)
    lines = sheets.sample_lines(head.splitlines(keepends=True))
    rows = sheets.split_sample(lines, sheets.find_delimiter(lines, counts=True))
    if suffix == ".shared" or any(map(is_mothur_header, rows[:5])):
        return "mothur"
    if any(row[0].startswith("#") and names.fold(row[0]) == "otuid" for row in rows):
        return "qiime"
    if suffix in (".svm", ".svmlight", ".libsvm") or _has_pairs(head):
        return "svmlight"
    return _documents_or_table(head, suffix, rows, options)


def _has_pairs(head: str) -> bool:
    if not re.search(r"\d:[-+.\d]", head):
        return False
    from distmle.io.formats.svmlight import looks_like_svmlight

    return looks_like_svmlight(head)


def _labels_last(rows: list[list[str]]) -> bool:
    """Recognise sentences that are each followed by the number of one of a few classes."""
    if any(len(row) != 2 for row in rows) or names.heads_ids(rows[0][0]):
        return False
    texts, labels = zip(*rows, strict=True)
    return len(set(labels)) <= min(6, len(rows) // 2) and sheets.is_prose(texts)


def _documents_or_table(head: str, suffix: str, rows: list[list[str]], options: ReadOptions) -> str:
    """The text readers are asked only when it is in doubt, as they take long to import."""
    cells = [[sheets.trim(cell) for cell in row[1:200]] for row in rows[len(rows) // 2 :]]
    numbers = sum(is_number(cell) for row in cells for cell in row)
    words = [len(cell.split()) for row in cells for cell in row if not is_number(cell)]
    mostly_numbers = numbers > 2 * sum(words) and numbers >= len(cells)
    named = any(names.fold(cell) == "text" for row in rows[:5] for cell in row[:50])
    if mostly_numbers and max(words, default=0) <= 1 and not named and not _labels_last(rows):
        return "table"
    from distmle.io.text import looks_like_text, looks_like_text_table

    if looks_like_text_table(head, options):
        return "text-table"
    tabular = numbers >= max(2, len(cells)) and len({len(row) for row in cells}) == 1
    tabular = tabular and bool(re.search("[,;|\t]", head))
    tabular = tabular and (len(cells) > 1 or suffix in (".csv", ".tsv"))
    if (
        mostly_numbers
        or tabular
        or options.samples_in is not None
        or (suffix == ".csv" and "\t" not in head)
        or (
            suffix == ".tsv"
            and len(rows) > 1
            and all(is_number(row[-1]) and len(row) == 1 for row in rows[1:])
        )
    ):
        return "table"
    return "text" if looks_like_text(head) or not numbers else "table"
