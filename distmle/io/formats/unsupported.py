"""Files that cannot be read, and are named so that they are not taken for something else."""

import re

from distmle.io.assembly.names import listing
from distmle.io.formats.declaration import Format, Glance

_SAVE_AS = "save the counts as CSV, Matrix Market or another format of docs/reference/formats.md"
_BY_FIRST_BYTES = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as .xlsx or CSV",
    rb"\x80[\x02-\x05]": f"a Python pickle, which is never loaded; {_SAVE_AS}",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file; {_SAVE_AS}",
    rb"\x93NUMPY": "a NumPy array; load it with numpy.load, or save it with numpy.savez",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; decompress it, or use gzip, bzip2 or xz",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it first",
}


def _what(file: Glance) -> str | None:
    if file.container == "hdf5":
        return f"an HDF5 file, but not AnnData, BIOM or 10x; it holds {listing(file.members)}"
    if file.container == "zip":
        return (
            f"a zip archive ({listing(file.members)}); unpack it, or name what to read in it as "
            f"zip://NAME::{file.path}"
        )
    if file.named(".json") and not file.text.lstrip().partition("\n")[0].rstrip().endswith("}"):
        return "neither BIOM nor JSON Lines, which has one record a line"
    return next((it for magic, it in _BY_FIRST_BYTES.items() if re.match(magic, file.head)), None)


def _refuse(file: Glance) -> None:
    if what := _what(file):
        raise ValueError(f"{file.path} is {what}")


FORMAT = Format("unsupported", _refuse)
