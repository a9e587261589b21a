"""``save`` and ``load``."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distmle.api.stored import KINDS
from distmle.io.model_file import container


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write ``obj``, a classifier, mixture, regression, fit or summary, to the file ``path``.

    The file is versioned, holds no pickle, and replaces an existing one only when complete.

    Examples
    --------
    >>> import distmle, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "monday.distmle")
    ...     distmle.save(distmle.summarize([[3, 0, 1], [0, 2, 2]]), path)
    ...     distmle.load(path)
    <CountSummary of 2 rows x 3 features, 8 counts>
    """
    ours = {base.__name__ for base in type(obj).__mro__ if base.__module__.startswith("distmle.")}
    kind = next((kind for kind, types in KINDS.items() if ours.intersection(types)), None)
    if kind is None:
        *most, last = (f"a {types[0]}" for types in KINDS.values())
        raise ValueError(
            f"only {', '.join(most)} or {last} can be saved, not a {type(obj).__name__}"
        )
    container.write_file(path, kind, _module(kind).record_of(obj))


def load(path: str | os.PathLike[str]) -> Any:
    """Read what :func:`distmle.save` or ``distmle train`` wrote to ``path``, as NumPy arrays.

    A truncated, foreign or newer file raises ``ValueError``. See ``save`` for an example.
    """
    kind, found = load_plain(path)
    with _as_damage(path):
        return _module(kind).public(found)


def load_plain(path: str | os.PathLike[str]) -> tuple[str, Any]:
    """Return the file's kind, and the internal object that it holds."""
    kind, content = container.read_file(path)
    with _as_damage(path):
        return kind, _module(kind).from_record(content)


@contextmanager
def _as_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise container.damaged(os.fspath(path), repr(error)) from error


def _module(kind: str) -> Any:
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}")
    return importlib.import_module(f"distmle.api.stored.{kind}")
