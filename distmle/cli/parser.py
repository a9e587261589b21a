"""argparse with help that keeps its examples, choices in any case, and "did you mean"."""

import argparse
import difflib
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

from distmle.cli import exit_status, terminal


class _Formatter(argparse.RawDescriptionHelpFormatter):
    """Wrap a description's paragraphs, but not those with indented lines, which are examples."""

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        return "\n\n".join(
            textwrap.indent(part, indent)
            if "\n " in f"\n{part}"
            else textwrap.fill(part, width, initial_indent=indent, subsequent_indent=indent)
            for part in text.strip("\n").split("\n\n")
        )


class Parser(argparse.ArgumentParser):
    commands: dict[str, "Parser"]

    def __init__(self, **settings: Any) -> None:
        # Without abbreviations, a new option cannot break a user's script.
        super().__init__(**settings, allow_abbrev=False, formatter_class=_Formatter)

    def error(self, message: str) -> NoReturn:
        terminal.note(f"distmle: error: {message} (see '{self.prog} --help')")
        self.exit(exit_status.BAD_INPUT)

    def format_help(self) -> str:
        """Open with what the command does, and only then say how it is called."""
        description, self.description = self.description, None
        try:
            formatter = self._get_formatter()
            formatter.add_text(description)
            return f"{formatter.format_help()}\n{super().format_help()}"
        finally:
            self.description = description

    def finish(self) -> None:
        """Call this once all options are added."""
        operands = []
        for action in self._actions:
            if action.choices is not None:
                action.type = _choice_of(list(action.choices), action.type)
            if action.required and action.option_strings:
                operands.append(f"{action.option_strings[0]} {action.metavar}")
            elif not action.option_strings:
                shape = {"+": "{}...", "?": "[{}]", "*": "[{}...]"}.get(str(action.nargs), "{}")
                operands.append(shape.format(action.metavar or action.dest))
        self.usage = " ".join([self.prog, *operands, "[options]"])

    def hide(self, group: str) -> None:
        """Keep a group's options accepted, but leave them out of the help."""
        for each in self._action_groups:
            if each.title == group:
                each.description = None
                for action in each._group_actions:
                    action.help = argparse.SUPPRESS

    def check_options(self, words: Sequence[str]) -> None:
        """Name a mistyped option before argparse complains of what it therefore lacks."""
        known = {flag: action for action in self._actions for flag in action.option_strings}
        shown = [flag for flag, action in known.items() if action.help != argparse.SUPPRESS]
        for word in words[: words.index("--") if "--" in words else None]:
            flag = word.partition("=")[0]
            is_long = flag.startswith("--") or f"-{flag}" in known
            if is_long and " " not in word and flag not in known:
                self.error(f"unknown option {flag}{suggestion(flag, shown)}")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return "; did you mean ...?", or nothing if no choice is close."""
    plain = {_plain(choice): choice for choice in choices}
    begun = [name for name in plain if name.startswith(_plain(word)) and _plain(word)]
    close = begun[:3] or difflib.get_close_matches(_plain(word), plain, 1)
    return f"; did you mean {' or '.join(plain[name] for name in close)}?" if close else ""


def _plain(word: str) -> str:
    return word.lower().lstrip("-").replace("_", "-")


def _choice_of(choices: list[Any], convert: Any) -> Callable[[str], Any]:
    def choice(text: str) -> Any:
        value = text if convert is None else convert(text)
        names = {_plain(str(each)): each for each in choices}
        if _plain(str(value)) not in names:
            listed = ", ".join(map(str, choices))
            hint = suggestion(text, map(str, choices))
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {listed}{hint}")
        return names[_plain(str(value))]

    return choice
