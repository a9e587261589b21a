"""STAR's ``ReadsPerGene.out.tab``, whose three columns count the same reads by strand."""

from distmle.io.assembly.numerals import is_number
from distmle.io.formats.declaration import Glance
from distmle.io.formats.per_sample import SampleFiles


def _shows(file: Glance) -> bool:
    """A merged table of three samples has their names above it, or unequal unmapped reads."""
    for name, *cells in file.rows[:10]:
        numbers = [*filter(None, cells)]
        headed = len(numbers) == 3 and not any(map(is_number, numbers))
        if headed and "readspergene" not in file.name and "strand" not in "".join(cells).lower():
            return False
        if len(numbers) == 3 and all(map(is_number, numbers)):
            tallied = name == "N_unmapped" and len({cell.strip() for cell in numbers}) == 1
            return tallied or ("readspergene.out" in file.name and name.startswith("N_"))
    return False


FORMAT = SampleFiles(
    "STAR", r"ReadsPerGene|\.tab$", {"unstranded": 1, "forward": 2, "reverse": 3}, shows=_shows
).format()
