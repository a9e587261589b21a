"""Notes and warnings, which name keywords to Python users and flags to users of the command."""

import inspect
import re
import shlex
import string
import warnings
from ast import literal_eval
from collections.abc import Mapping, Sequence
from typing import Any

_FLAGS = {"random_state": "--seed", "n_init": "--starts", "n_components": "-k"}


class Note(str):
    """Something to tell the user. Code goes by its ``kind`` and ``fields``, never by its words.

    As a string it is worded for Python. In the template, a field with an equals sign is a setting,
    whose value is a literal, another field or left open. Users' text belongs in the fields. A note
    can be a field of another, and the message of an error or a warning.

    >>> note = Note("layers", "{path}: try {layer=name} or {round=True}", path="a.h5", name="b c")
    >>> print(note, for_command(note), sep="; ")
    a.h5: try layer='b c' or round=True; a.h5: try --layer 'b c' or --round
    """

    kind: str
    template: str
    fields: dict[str, Any]

    def __new__(cls, kind: str, template: str, /, **fields: Any) -> "Note":
        note = super().__new__(cls, _Wording(as_flags=False).vformat(template, (), fields))
        note.kind, note.template, note.fields = kind, template, fields
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[str, str], dict[str, Any]]:
        return (self.kind, self.template), self.fields


def chained(*texts: str) -> Note:
    """Return texts end to end, where an f-string would lose the notes among them."""
    fields = {f"part{at}": text for at, text in enumerate(texts)}
    return Note("chained", "".join(f"{{{name}}}" for name in fields), **fields)


def message_of(error: BaseException) -> str:
    """Return an error's or a warning's message; unlike ``str``, this keeps a note whole."""
    return error.args[0] if error.args and isinstance(error.args[0], Note) else str(error)


def for_command(text: str) -> str:
    """Return a note as worded for the command line, and other text as it is."""
    if not isinstance(text, Note):
        return text
    return _Wording(as_flags=True).vformat(text.template, (), text.fields)


def flag_of(setting: str) -> str:
    return _FLAGS.get(setting, f"--{setting.replace('_', '-')}")


def flag_words(setting: str, value: Any) -> list[str]:
    """Return the words of a command that give a setting this value."""
    if isinstance(value, bool):
        return [flag_of(setting)] * value
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return [f"{flag_of(setting)}={text}"] if text.startswith("-") else [flag_of(setting), text]


def shell_line(words: Sequence[str]) -> str:
    """Like ``shlex.join``, but a word with single quotes gets double ones, where that is safe."""
    safe = ("'" in word and not re.search(r'[$`"\\]|!(?!=)', word) for word in words)
    return " ".join(f'"{w}"' if ok else shlex.quote(w) for w, ok in zip(words, safe, strict=True))


class _Wording(string.Formatter):
    def __init__(self, as_flags: bool) -> None:
        self.as_flags = as_flags

    def get_field(self, name: str, args: Sequence[Any], fields: Mapping[str, Any]) -> Any:
        setting, is_setting, given = name.partition("=")
        if not is_setting:
            value = super().get_field(name, args, fields)[0]
            return for_command(value) if self.as_flags else value, name
        if not given:
            return flag_of(setting) if self.as_flags else name, name
        value = fields[given] if given in fields else literal_eval(given)
        value = str(value) if isinstance(value, str) else value  # NumPy's has another repr
        words = shell_line(flag_words(setting, value)) if self.as_flags else f"{setting}={value!r}"
        return words, name


def warn(message: str) -> None:
    """Warn, pointing at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("distmle."):
        frame, level = frame.f_back, level + 1
    warnings.warn(UserWarning(message), stacklevel=level)
