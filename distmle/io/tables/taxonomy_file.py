"""A taxonomy of its own: a column of lineages, a column for each rank, or any map of features."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from distmle.core.data.ids import id_texts
from distmle.io.assembly import conventions, lineages, names, numerals
from distmle.io.assembly.taxonomy import UNNAMED_RANK, Taxonomy
from distmle.io.bytes import archives, files
from distmle.io.source import RANKS
from distmle.io.tables.cells import read_cells
from distmle.io.tables.metadata import as_pandas

_SAME_RANK = {"superkingdom": "domain", "taxon": UNNAMED_RANK, "taxonomy": UNNAMED_RANK}
_TITLE = re.compile("(taxonom|lineage|rank|tx2gene).*|tax(a|on|table|mat(rix)?)?")
_HEADING = re.compile(
    r"(feature|otu|asv|tx|transcript|target|gene|seq(uence)?|ens|taxon(omy)?|lineage|rank\d)"
    r"?(stable)?(ids?|names?|symbol)?"
)


def read_taxonomy(given: Any, encoding: str | None = None) -> Taxonomy:
    """``given`` is a path, or a frame, series or dict from features to what they belong to."""
    notes: Sequence[str] = ()
    if isinstance(given, str | os.PathLike):
        path = files.expand_paths([given])[0]
        cells = read_cells(archives.look_inside(path, archives.TAXONOMY), encoding, _TITLE, True)
        whole, notes = cells.columns, cells.notes
    else:
        path, whole = "the taxonomy", _columns_of(given)
    keys = [names.fold(column[0]) for column in whole]
    is_guess = any(getattr(note, "kind", "") == "layers" for note in notes)
    if is_guess and not any(key in RANKS or _TITLE.fullmatch(key) for key in keys):
        raise ValueError(f"no sheet of {path} is plainly the taxonomy: give one the title taxonomy")
    headed = not isinstance(given, str | os.PathLike) or (
        not conventions.LINEAGE.match(whole[-1][0])
        and any(key in RANKS or _HEADING.fullmatch(key) for key in filter(None, keys))
    )
    columns = [column[headed:] for column in whole]
    # Row numbers before the ids, and mothur's sizes and QIIME's confidences after them.
    worded = [j for j, column in enumerate(columns) if not _is_numbers(column)]
    first = 1 if worded[:1] == [1] and len(worded) > 1 and _names_features(keys, headed) else 0
    if not (described := [j for j in worded if j > first] or [1] * (len(columns) == 2)):
        raise ValueError(f"{path} is no taxonomy: it needs a column of features, then their taxa")
    found = _lineages({j: columns[j] for j in described}, keys if headed else None)
    by_feature: dict[str, str] = {}
    for feature, lineage in zip(columns[first], found, strict=True):
        if by_feature.setdefault(feature, lineage) != lineage:
            raise ValueError(
                f"{path} lists {feature!r} twice, as {by_feature[feature]!r} and {lineage!r}"
            )
    return Taxonomy(path, by_feature, notes)


def _is_numbers(column: Sequence[str]) -> bool:
    return any(column) and all(numerals.is_number(cell) for cell in column if cell)


def _names_features(keys: Sequence[str], headed: bool) -> bool:
    return headed and not keys[0] and keys[1] not in (*RANKS, *_SAME_RANK)


def _lineages(columns: Mapping[int, Sequence[str]], keys: Sequence[str] | None) -> Sequence[str]:
    ranks = {j: _SAME_RANK.get(keys[j], keys[j]) if keys else "" for j in columns}
    named = [j for j, rank in ranks.items() if rank in RANKS]
    whole = [c for c in columns.values() if 2 * sum(";" in x or ",p:" in x for x in c) > len(c)]
    if whole and not named[1:]:
        return whole[0]
    if named:  # with any ranks between them, such as PR2's supergroup
        used = [j for j in columns if named[0] <= j <= named[-1]]
    elif len(columns) > 4 and not (keys and "gene" in " ".join(keys)):  # ranks known by place
        return ["; ".join(row) for row in zip(*columns.values(), strict=True)]
    else:
        used = list(columns)[: None if keys else 1]
    titles = [r if re.fullmatch("[a-z][a-z0-9]{2,}", r := ranks[j]) else UNNAMED_RANK for j in used]
    return [lineages.joined(titles, row) for row in zip(*(columns[j] for j in used), strict=True)]


def _columns_of(given: Any) -> list[list[str]]:
    import pandas as pd

    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given, name=getattr(given, "name", None) or UNNAMED_RANK)
    elif not hasattr(given, "columns"):
        raise ValueError(f"taxonomy must be a path, a frame or a dict, not {type(given).__name__}")
    given = as_pandas(given)
    if not isinstance(given.index, pd.RangeIndex) or given.shape[1] == 1:
        given = given.reset_index(allow_duplicates=True)
    return [[str(name), *id_texts(column)] for name, column in given.items()]
