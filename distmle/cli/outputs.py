"""Checking, before the long work, that its result can be written and will destroy no input."""

import os
from collections.abc import Iterable
from pathlib import Path

from distmle.io.bytes.atomic import draft_of
from distmle.io.bytes.files import local_path


def check_output(path: str | None, inputs: Iterable[str | None] = ()) -> None:
    if path is None:
        return
    if not path:
        raise ValueError("the name of the output file is empty")
    try:
        _check(path, [s for s in map(local_path, filter(None, inputs)) if os.path.exists(s)])
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error


def _check(path: str, inputs: list[str]) -> None:
    if os.path.isdir(path) or path.endswith(("/", os.sep)):
        raise ValueError(f"cannot write {path}: it is a folder")
    target = Path(os.path.realpath(path))
    if os.path.exists(path):
        for source in inputs:
            if os.path.samefile(source, path) or target.is_relative_to(os.path.realpath(source)):
                raise ValueError(f"cannot write {path}: that would overwrite the input {source}")
        if not os.access(path, os.W_OK):
            raise ValueError(f"cannot write {path}: it is read-only")
        if not os.path.isfile(path):  # a pipe or device
            return
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    # Not `tempfile`: on Windows it takes a refusal for a name in use, and tries billions more.
    draft = draft_of(target)
    draft.touch(exist_ok=False)
    draft.unlink()
