"""QIIME's classic table, headed ``#OTU ID``. Its samples are the columns."""

from dataclasses import replace

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples
from distmle.io.formats import table
from distmle.io.formats.declaration import Glance
from distmle.io.source import ReadOptions


def _read(path: str, options: ReadOptions) -> Samples:
    side = options.samples_in or (options.format and "columns")
    return table.read_table(path, replace(options, samples_in=side))


def _recognises(file: Glance) -> bool:
    return any(row[0].startswith("#") and names.fold(row[0]) == "otuid" for row in file.rows)


FORMAT = replace(table.FORMAT, name="qiime", recognises=_recognises, read=_read, aliases=())
