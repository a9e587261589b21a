"""A result laid out once, for both the terminal and the notebook."""

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from distmle.report.text import LINE, Text, paragraphs, printable, table


@dataclass(frozen=True)
class Table:
    """Cells are aligned to the right, except in the columns ``left``."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    left: Sequence[int] = (0,)
    footer: str = ""

    def text(self) -> str:
        lines = table(self.header, self.rows, self.left)
        return f"{lines}\n{printable(self.footer)}" if self.footer else lines

    def html(self) -> str:
        def line(tag: str, cells: Sequence[object]) -> str:
            sides = ("left" if column in self.left else "right" for column in range(len(cells)))
            return "".join(
                f'<{tag} style="text-align: {side}">{escaped(cell)}</{tag}>'
                for side, cell in zip(sides, cells, strict=True)
            )

        body = "".join(f"<tr>{line('td', row)}</tr>" for row in self.rows)
        return (
            f'<table style="margin-left: 0"><thead><tr>{line("th", self.header)}</tr></thead>'
            f"<tbody>{body}</tbody></table>" + (self.footer and f"<p>{escaped(self.footer)}</p>")
        )


Part = str | Sequence[str] | Table
"""A paragraph to wrap, lines to keep as they are, or a table."""


@dataclass(frozen=True)
class Page:
    """Everything on a page may be users' text: it is escaped here, and only here."""

    parts: Sequence[Part]
    notes: Sequence[str] = ()

    def worded(self, word: Callable[[str], str]) -> "Page":
        """Return the page with ``word`` applied to its sentences, any of which may be a note."""

        def part_of(part: Part) -> Part:
            if isinstance(part, Table):
                return replace(part, footer=word(part.footer))
            return word(part) if isinstance(part, str) else list(map(word, part))

        return Page(list(map(part_of, self.parts)), list(map(word, self.notes)))

    def text(self) -> Text:
        def shown(part: Part) -> str:
            if isinstance(part, str):
                return textwrap.fill(printable(part), LINE, break_on_hyphens=False)
            return part.text() if isinstance(part, Table) else "\n".join(map(printable, part))

        notes = paragraphs(map(printable, self.notes))
        return Text("\n\n".join(filter(None, [*map(shown, self.parts), notes])))

    def html(self) -> str:
        def shown(part: Part) -> str:
            if isinstance(part, Table):
                return part.html()
            return f"<p>{'<br>'.join(map(escaped, [part] if isinstance(part, str) else part))}</p>"

        notes = (f"<p><em>Note:</em> {escaped(note)}</p>" for note in self.notes)
        # These classes keep MathJax from reading a name with dollar signs as a formula.
        body = "".join([*map(shown, filter(None, self.parts)), *notes])
        return f'<div class="distmle tex2jax_ignore mathjax_ignore">{body}</div>'


def escaped(value: object) -> str:
    # JupyterLab looks for formulas whatever the class, but not across elements.
    return html.escape(printable(value)).replace("$", "<span>$</span>")
