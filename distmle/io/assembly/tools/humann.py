"""HUMAnN's tables of gene families and pathways, which split each row by organism."""

import re
from collections.abc import Sequence

from distmle.io.assembly.conventions import FEATURE_IDS, LIKELY_FEATURE_IDS

CORNERS = ("genefamilyhumann", "pathwayhumann")
"""How the folded heading of its features begins, when it carries the version."""
PER_KILOBASE = re.compile(r"Abundance(-RPKs)?$")
_STRATUM = re.compile(r"(?![a-z]__)([^|]+?)([|.])([gs]__[^|]*|unclassified)")


def strata(features: Sequence[str]) -> list[int]:
    """Return the features that are one organism's share of another. R makes the bar a dot."""
    marked = (j for j, n in enumerate(features) if "|" in n or ".g__" in n or ".uncl" in n)
    split = {j: match for j in marked if (match := _STRATUM.fullmatch(features[j]))}
    known = set(features) if split else set()
    return [
        j
        for j, (total, mark) in ((j, match.group(1, 2)) for j, match in split.items())
        if total in known
        and (mark == "|" or FEATURE_IDS.match(total) or LIKELY_FEATURE_IDS.match(total))
    ]
