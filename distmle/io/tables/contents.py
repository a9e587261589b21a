"""What a file holds, whatever its container: counts, documents, or a long table."""

import itertools
import re
from collections.abc import Iterator, Sequence

from distmle.io.assembly import conventions, names
from distmle.io.assembly.numerals import is_number
from distmle.io.source import ReadOptions
from distmle.io.tables.grid import CellTable
from distmle.io.tables.header import Head
from distmle.io.tables.sheets import is_prose, trimmed
from distmle.notes import Note

MOST_NUMBERS = 20
"""A table with more columns of numbers holds counts, whatever lies beside them."""

_NOT_COUNTS = frozenset(names.LABEL_WORDS).union(*names.LABEL_HEADINGS, *names.ID_HEADINGS)
_BESIDE_COUNTS = names.FEATURE_WORDS | names.LINEAGE_WORDS | names.SAMPLE_IDS
_COUNTS = {"abundance", "count", "counts", "freq", "n", "numreads", "reads", "umis", "value"}
_CELLS = {"barcode", "barcodes", "cell", "cellid"}
_SAMPLES = names.SAMPLE_WORDS - _CELLS | {"animal", "donor", "mouse", "origident"}
_FEATURES = names.FEATURE_WORDS | {"celltype", "cluster", "variable"}


def declared(options: ReadOptions) -> bool | None:
    """Tell whether the options speak of documents, of counts (False), or of neither."""
    if options.text_column is not None:
        return True
    return False if options.long or options.samples_in == "columns" else None


def holds_documents(head: Head, options: ReadOptions) -> bool:
    """Tell a table of texts from a table of counts that has a column of remarks."""
    if not head.rows:
        return any(map(names.heads_text, head.names))
    columns = dict(enumerate(zip(*head.rows, strict=True)))
    numeric = [j for j, cells in columns.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    words = {j: cells for j, cells in columns.items() if j not in numeric}
    named = (options.label_column, options.id_column, *options.metadata_columns)
    counts = [columns[j] for j in numeric if _may_count(head.names[j], named)]
    if len(numeric) > MOST_NUMBERS:
        return False
    return any(
        _is_headed_text(head.names[j], cells, len(counts), j == 0)
        or (is_prose(cells) and _outweighs(head, j, counts))
        for j, cells in words.items()
    )


def _may_count(heading: str, named: Sequence[str | None]) -> bool:
    return not (heading in named or names.fold(heading) in _NOT_COUNTS or names.heads_ids(heading))


def _is_headed_text(heading: str, cells: Sequence[str], n_counts: int, first: bool) -> bool:
    """Headings such as "document" and "body" are also found above ids and sites."""
    if names.fold(heading) == "text" or not names.heads_text(heading):
        return names.fold(heading) == "text"
    phrases = n_counts == 1 and not first and any(" " in cell for cell in cells)
    return n_counts == 0 or phrases or any(is_prose([cell]) for cell in cells)


def _outweighs(head: Head, j: int, counts: Sequence[Sequence[str]]) -> bool:
    """Tell whether sentences under an unknown heading matter more than the numbers beside them."""
    keys = set(map(names.fold, head.names))
    most = 2 if not head.headed and is_number(head.rows[0][0]) else 1  # a class, and an id
    if not counts:
        return keys.isdisjoint(names.LINEAGE_WORDS)
    if len(counts) > most or not keys.isdisjoint(_BESIDE_COUNTS):
        return False
    # Long names of features, each with its count, come first too.
    classes = all(len(set(cells)) <= min(6, len(cells) // 2) for cells in counts)
    return j > 0 or ((classes or "label" in keys) and not names.heads_ids(head.names[0]))


def has_fields(head: Head, delimiter: str, suffix: str) -> bool:
    """Tell a table from lines of prose that have commas in them, and from ``label<TAB>text``."""
    if head.headed and any(map(names.heads_text, head.names)):
        return True
    columns = [*zip(*head.rows, strict=True)]
    if len(columns) < 2 or head.ragged:
        return suffix == ".csv" and not head.ragged
    if delimiter == "\t" and len(columns) == 2 and [*map(is_prose, columns)] != [True, False]:
        return head.headed and len(head.rows) > 2 and names.fold(head.names[0]) in _NOT_COUNTS
    recurring = any(2 * len(set(cells)) <= len(cells) for cells in columns)
    return suffix == ".csv" or (len(head.rows) > 2 and (head.headed or recurring))


def is_tabular(rows: Sequence[Sequence[str]], text: str, suffix: str) -> bool:
    """Tell whether text, given with its first rows, is a table, or has a document on each line."""
    later = [trimmed(row[1:200]) for row in rows[len(rows) // 2 :]]
    words = [len(cell.split()) for row in later for cell in row if not is_number(cell)]
    numbers = sum(map(len, later)) - len(words)
    even = len(set(map(len, later))) == 1 and re.search('[,;|\t]|" "', text) is not None
    several = len(later) > 1 or suffix in (".csv", ".tsv")
    if even and ((several and numbers >= max(2, len(later))) or _is_headed_by_ids(rows)):
        return True
    mostly = numbers > 2 * sum(words) and numbers >= len(later)
    column = len(rows) > 1 and all(len(row) == 1 and is_number(row[0]) for row in rows[1:])
    named = (suffix == ".csv" and "\t" not in text) or (suffix == ".tsv" and column)
    return mostly or named or (numbers > 0 and not looks_like_text(text))


def _is_headed_by_ids(rows: Sequence[Sequence[str]]) -> bool:
    (corner, *others), *below = rows
    headed = names.heads_ids(corner) or names.fold(corner) in _SAMPLES
    if not (others and headed) or any(row[0] == corner for row in below):
        return False
    plain = len(others) > 1 or names.fold(others[0]) in _FEATURES
    return plain or all(len(row[-1].split()) < 3 for row in rows)


def looks_like_text(head: str) -> bool:
    """Tell whether the lines are documents, with or without a label, and not rows of numbers."""
    lines = [line for line in head.split("\n", 200)[:200] if line.strip()]
    return 2 * sum(map(_is_document, lines)) > len(lines)


def _is_document(line: str) -> bool:
    fields = line.rstrip().split("\t")
    if len(fields) == 2 and len(fields[1].split()) > 1:  # tokens may well be numbers
        return True
    if len(fields) == 1:
        fields = re.split("[,;|]" if re.search("[,;|]", line) else " +", line.strip())
    cells = [cell.strip('" ') for cell in fields[1:] or fields]
    return 2 * sum(not cell or is_number(cell) for cell in cells) < len(cells)


def refuse_unannounced(table: CellTable, counted: Sequence[int]) -> None:
    """Refuse a table that has no counts, or is long, and name the option that reads it."""
    numbers = [j for j in counted if table.keys[j] not in _SAMPLES]
    numbers = [j for j in numbers if not conventions.CELL_QUALITY.fullmatch(table.keys[j])]
    amounts = [j for j in numbers[:30] if table.keys[j] in _COUNTS or len(numbers) == 1][:1]
    pair = _long_columns(table, amounts, len(numbers) < 2) if amounts or not numbers else ()
    said = {"path": table.path, "named": tuple(table.headings[j] for j in (*pair, *amounts))}
    if not counted or (pair and not numbers):
        kind = "long" if pair and table.keys[pair[1]] in _FEATURES else "no counts"
        fault = "{path} has no column of counts (its columns: {all}); "
        fault += "if each row is to count once, pass {long=named}; " * bool(pair)
        fault += "documents are read with {text_column=}"
        raise ValueError(Note(kind, fault, all=names.listing(table.headings, 8), **said))
    if pair and table.options.id_column is None and table.options.samples_in is None:
        fault = "{path} looks like a long table, with a row for each sample and feature: pass "
        raise ValueError(Note("long", fault + "{long=named}, or else {samples_in=}", **said))


def _long_columns(table: CellTable, amounts: list[int], any_pair: bool) -> tuple[int, ...]:
    """Return the likeliest columns of samples and of features."""
    keys = {j: key for j, key in enumerate(table.keys[:30]) if key and table.header}
    words = (j for j in keys if table.is_text(j) or keys[j] in _SAMPLES | _FEATURES)
    cells = {j: table.column(j)[:10_000] for j in words if j not in amounts}
    repeating = [j for j in cells if len(set(cells[j])) < len(cells[j])]
    others = itertools.permutations(sorted(repeating, key=lambda j: keys[j] not in _SAMPLES), 2)
    headed = _headed_pairs({j: keys[j] for j in cells}, repeating)
    for a, b in [*headed, *(others if any_pair else ())]:
        n_pairs = len(set(zip(cells[a], cells[b], strict=True)))
        if n_pairs == len(cells[a]) if amounts else n_pairs > len(set(cells[a])):
            return a, b
    return ()


def _headed_pairs(keys: dict[int, str], repeating: list[int]) -> Iterator[tuple[int, int]]:
    """The first rows may all be of one sample or, as psmelt sorts them, of one OTU."""
    for a, b in itertools.permutations(keys, 2):
        named = any(j not in repeating and keys[j] not in _CELLS for j in keys if j < min(a, b))
        shown = a in repeating or (b in repeating and keys[b] == "otu")
        if keys[a] in _SAMPLES and keys[b] in _FEATURES and shown and not named:
            yield a, b
