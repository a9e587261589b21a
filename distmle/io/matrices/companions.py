"""The files beside a matrix that name its rows and columns."""

from collections.abc import Sequence

from distmle.io.bytes import archives, decoding, files


def beside(path: str, wanted: Sequence[str]) -> str | None:
    """Return the first of the files, named in lower case, that lies in the folder of ``path``."""
    if path.startswith(("http://", "https://")):
        return None  # a web server need not list its folders
    first, chain, rest = path.partition("::") if files.is_url(path) else (path, "", "")
    folder = first[: first.rfind(files.base_name(path))] + chain + rest
    found = {files.plain_name(p).lower(): p for p in files.list_folder(folder)}
    found.pop(files.plain_name(path).lower(), None)
    return next((found[name] for name in wanted if name in found), None)


def read_names(
    path: str, expected: int | None, what: str, declared_encoding: str | None
) -> tuple[list[list[str]], list[str]]:
    """Return the tab-separated fields of each line, and notes."""
    archives.check_compressed(path)
    encoding = decoding.detect_encoding(path, declared_encoding)
    lines = (line for line in decoding.read_lines(path, encoding) if line.strip())
    rows = [[field.strip() for field in line.split("\t")] for line in lines]
    if expected not in (None, len(rows)):
        raise ValueError(f"{path} lists {len(rows):,} {what}, but the matrix has {expected:,}")
    return rows, list(encoding.notes)
