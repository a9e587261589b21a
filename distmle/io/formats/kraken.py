"""Kraken's reports, and Bracken's in their style: a tree of taxa, drawn by indentation.

The columns are a percentage, the reads in the clade, those assigned to the taxon itself, perhaps
two of minimizers, and the taxon's rank, id and name. The third counts each read once.
"""

import re
from collections.abc import Sequence

from distmle.io.formats.declaration import Glance
from distmle.io.formats.per_sample import SampleFiles
from distmle.io.tables.sheets import Row
from distmle.notes import Note

_LINE = re.compile(r" *[\d.]+(\t\d+){2}(\t\d+\t\d+)?\t([URDKPCOFGS]\d*|-)\t\d+\t")
_DOMAINS = ("Bacteria", "Archaea", "Eukaryota", "Viruses")


def _taxa(rows: Sequence[Row]) -> tuple[list[str], list[str]]:
    """Names repeat across the tree of life, so each has its id."""
    features, lineages = [], []
    above: list[tuple[int, str]] = []
    for *_, rank, taxid, indented in (row.cells for row in rows):
        name, depth = indented.strip(), len(indented) - len(indented.lstrip())
        rank = "D" if name in _DOMAINS else rank  # newer databases give these no rank
        above = [clade for clade in above if clade[0] < depth]
        if rank in tuple("DKPCOFGS"):
            above.append((depth, f"{rank.lower()}__{name}"))
        features.append(f"{name} ({taxid})")
        lineages.append("; ".join(clade for _, clade in above))
    return features, lineages


def _shows(file: Glance) -> object:
    return _LINE.match(file.text)


FORMAT = SampleFiles(
    "Kraken",
    r"(?i)report|kraken|\.(tsv|txt)$",
    {"reads assigned to each taxon": 2},
    shows=_shows,
    feature_names=_taxa,
    alone=Note(
        "one sample",
        "a Kraken report of one sample, with nested ranks; name the reports of all samples, as "
        "in '*.kreport', and choose a rank with {rank=}",
    ),
).format()
