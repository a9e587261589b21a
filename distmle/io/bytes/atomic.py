"""Writing a file so that it is either whole or untouched."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

_WRITE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EIO)


@contextmanager
def atomic_write(path: str | os.PathLike[str], mode: str = "wb") -> Iterator[IO[Any]]:
    """Yield a file that replaces ``path`` once the block ends without an error.

    Text is UTF-8 with line ends as written.
    """
    try:
        yield from _replacing(path, mode)
    except OSError as error:
        is_draft = str(error.filename).endswith(".part")
        if is_draft or (error.filename is None and error.errno in _WRITE_FAULTS):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise


def _replacing(path: str | os.PathLike[str], mode: str) -> Iterator[IO[Any]]:
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "newline": ""}
    if Path(path).is_dir():
        raise ValueError(f"cannot write {os.fspath(path)}: it is a folder")
    if Path(path).exists() and not Path(path).is_file():
        with open(path, mode, **text) as stream:  # a pipe or device has no contents to protect
            yield stream
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {os.fspath(path)}: its folder does not exist")
    draft = draft_of(target)
    try:
        with open(draft, mode, **text) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def draft_of(target: Path) -> Path:
    """Return a new hidden name beside ``target``."""
    return target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex[:8]}.part")
