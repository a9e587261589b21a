"""MetaPhlAn's profile of one sample. Only ``-t rel_ab_w_read_stats`` gives it counts."""

from distmle.io.formats.declaration import Glance
from distmle.io.formats.per_sample import SampleFiles

_READS = "estimated_number_of_reads_from_the_clade"


def _shows(file: Glance) -> bool:
    for row in file.rows[:10]:
        if row[0].lstrip("#") == "clade_name" and "relative_abundance" in row:
            if _READS in row:
                return True
            raise ValueError(
                f"{file.path} is a MetaPhlAn profile of relative abundances (percentages), not "
                "counts; run MetaPhlAn with -t rel_ab_w_read_stats"
            )
    return False


FORMAT = SampleFiles(
    "MetaPhlAn", r"(?i)profile|metaphlan", {"reads": _READS}, f"clade_name {_READS}", _shows
).format()
