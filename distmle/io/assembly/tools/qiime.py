"""The columns that QIIME 2 exports beside the counts."""

import re
from collections import Counter
from collections.abc import Sequence

from distmle.io.assembly.conventions import FEATURE_IDS, LINEAGE
from distmle.io.assembly.names import fold

_TOP_RANK = re.compile(r"(sk|[dk]|D_0)__")
_UNPLACED = re.compile(r"(?i)unassigned|unclassified|unknown|others?$|no blast hit")


def beside_the_counts(header: Sequence[str], columns: Sequence[int], aside: set[int]) -> set[int]:
    """Return the confidence that follows a taxonomy, or the metadata beside a bar plot's taxa."""
    if [fold(header[j]) for j in columns[-2:]] == ["taxon", "confidence"]:
        return {columns[-1]}
    columns = [j for j in columns if j not in aside]
    deep = {j: header[j].partition(";")[0] for j in columns if ";" in header[j]}
    roots, lineages = Counter(deep.values()), {j for j in deep if LINEAGE.match(header[j])}
    taxa = [
        j for j in columns if _TOP_RANK.match(header[j]) or (j in lineages and roots[deep[j]] > 1)
    ]
    others = {*columns} - {*taxa} - lineages if taxa else set()
    others = {j for j in others if not _UNPLACED.match(header[j])}
    if not others or any(FEATURE_IDS.match(header[j]) for j in others):
        return set()
    return _outside(others, taxa, header[0] == "index", len(deep.keys() & taxa) > 1, len(columns))


def _outside(others: set[int], taxa: list[int], exported: bool, deep: bool, width: int) -> set[int]:
    if exported + deep + (min(others) > taxa[-1]) >= 2:
        return others
    return {j for j in others if not taxa[0] < j < taxa[-1] and 2 * len(taxa) > width}
