"""STAR's ``ReadsPerGene.out.tab``, whose three columns count the same reads by strand."""

from distmle.io.formats.declaration import Glance
from distmle.io.formats.per_sample import SampleFiles


def _shows(file: Glance) -> bool:
    """A merged table of three samples has no such first row: their unmapped reads differ."""
    top = file.rows[0] if file.rows else []
    tallied = top[:1] == ["N_unmapped"] and len(set(top[1:])) == 1
    return len(top) == 4 and (tallied or ("readspergene.out" in file.name and top[1].isdecimal()))


FORMAT = SampleFiles(
    "STAR", r"ReadsPerGene|\.tab$", {"unstranded": 1, "forward": 2, "reverse": 3}, shows=_shows
).format()
