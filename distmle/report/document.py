"""A whole result as one HTML page that needs no network."""

import base64
import io
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from distmle.io.table_files import chunks_of, rows_of
from distmle.report.page import Page, Table, escaped
from distmle.report.result import Report

MOST_CELLS = 500_000
"""Of one table. A browser takes seconds to lay out more."""
# Nothing may be fetched, whatever a name in the data says.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 72em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.4em; } img { max-width: 100%; } p { max-width: 52em; white-space: pre-wrap; }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums; }
th, td { padding: .15em .7em; } thead th { border-bottom: 1px solid #888; background: #fff; }
tbody tr:nth-child(even) { background: #f4f4f4; }
summary { cursor: pointer; font-weight: 600; margin: .6em 0; }
details div { max-height: 36em; overflow: auto; } details th { position: sticky; top: 0; }
"""


def document(
    report: Report, title: str, word: Callable[[str], str] = str, remarks: Sequence[str] = ()
) -> str:
    """``remarks`` are what was said while the data were read."""
    # The tables come first, since a page may count the rows that they stream.
    tables = [_table(name, table()) for name, table in report.tables.items()]
    shown = report.interactive() if report.interactive else _picture(report.figure)
    text = report.page().worded(word).html()
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><title>{title}</title>'
        f"<style>{_STYLE}</style></head>\n<body><h1>{title}</h1>{Page([remarks]).html()}\n"
        f"{shown}\n{text}\n{''.join(tables)}"
        "</body></html>\n"
    )


def picture(figure: Any, description: str = "The result as a figure") -> str:
    """Return an ``img`` element that holds the figure."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=160)
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<img alt="{description}" width="{100 * figure.get_figwidth():.0f}" src="{source}">'


def _picture(draw: Callable[[], Any] | None) -> str:
    try:
        return "" if draw is None else picture(draw())
    except ValueError as error:  # there is nothing to draw, which is no reason to lose the rest
        return f"<p>No figure: {escaped(error)}</p>"


def _table(name: str, table: Any) -> str:
    header: list[str] = []
    rows: list[list[Any]] = []
    n_rows = 0
    for chunk in chunks_of(table):
        header = list(chunk)
        n_rows += len(chunk[header[0]])
        rows += itertools.islice(rows_of(chunk), max(0, MOST_CELLS // len(header) - len(rows)))
    left = [at for at, value in enumerate(rows[0] if rows else ()) if isinstance(value, str)]
    cells = [["" if x is None else f"{x:.6g}" if type(x) is float else x for x in r] for r in rows]
    cut = f", of which the first {len(rows):,} are here; a .csv or .parquet file gets them all"
    summary = f"{escaped(name)}: {n_rows:,} rows{cut if len(rows) < n_rows else ''}"
    body = Table(header, cells, left).html()
    return f"<details><summary>{summary}</summary><div>{body}</div></details>\n"
