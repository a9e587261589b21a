"""Excel workbooks."""

from distmle.io.formats.declaration import Format, Glance
from distmle.io.formats.table import read_table


def recognises(file: Glance) -> bool:
    return file.named(".xlsx") or any(name.startswith("xl/") for name in file.members)


_TAKES = "round empty_as_zero rank layer label_column id_column long"
FORMAT = Format("xlsx", recognises, read_table, takes=_TAKES, samples_in=None, aliases=("excel",))
