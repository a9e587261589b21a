"""Printing Markdown tables, and bringing those of a page of the manual up to date."""

from collections.abc import Sequence
from pathlib import Path

Cells = Sequence[object]


def line_of(cells: Cells) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def print_table(header: Cells, rows: Sequence[Cells]) -> None:
    print(*map(line_of, (header, ["---"] * len(header), *rows)), sep="\n", end="\n\n", flush=True)


def update_table(page: Path, header: Cells, rows: Sequence[Cells]) -> None:
    """Replace the body of the page's table that has this header."""
    lines = page.read_text().split("\n")
    start = lines.index(line_of(header)) + 2
    lines[start : lines.index("", start)] = map(line_of, rows)
    page.write_text("\n".join(lines))


def update_rows(page: Path, rows: Sequence[Cells]) -> None:
    """Replace each of the page's rows whose first and third cells are those of one of these."""
    new = {(row[0], row[2]): line_of(row) for row in rows}
    lines = page.read_text().split("\n")
    keys = (tuple(line.removeprefix("| ").split(" | ")[:3:2]) for line in lines)
    page.write_text("\n".join(map(new.get, keys, lines)))
