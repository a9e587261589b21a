"""Excel workbooks."""

from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.samples import Samples
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import sheets
from distmle.io.tables.sheet_counts import read_sheet


def _read(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    with sheets.open_workbook(path, options.layer) as sheet:
        return read_sheet(sheet, options, label_file)


def recognises(file: Glance) -> bool:
    return file.named(".xlsx") or any(name.startswith("xl/") for name in file.members)


_TAKES = "round empty_as_zero rank layer label_column id_column"
FORMAT = Format("xlsx", recognises, _read, takes=_TAKES, samples_in=None, aliases=("excel",))
