"""Files that cannot be read, and are named so that they are not taken for something else."""

import itertools
import os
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
    rb"ARROW1|\xff{4}.{4}\x10\0\0\0": "an Arrow or Feather file; save it as Parquet",
    rb"SQLite format 3": f"an SQLite database; {_SAVE_AS}",
    rb"MATLAB \d": f"a MATLAB file; {_SAVE_AS}",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it first",
}
_AS_H5AD = "save it as .h5ad"
_BY_MEMBER = {
    "distmle.json": "a model saved by distmle, not data: distmle inspect shows it, and "
    "distmle predict MODEL DATA applies it",
    "row_attrs": f"a loom file; {_AS_H5AD}: anndata.io.read_loom(...).write_h5ad(...)",
    "mod": f"a MuData file; take one modality and {_AS_H5AD}: mudata.read(...)['rna'].write(...)",
    "active.ident": f"an h5Seurat file; {_AS_H5AD} with SeuratDisk::Convert",
    ".zgroup": f"a Zarr store; {_AS_H5AD}: anndata.read_zarr(...).write_h5ad(...)",
}
_BY_MEMBER |= dict.fromkeys([".zarray", "zarr.json"], _BY_MEMBER[".zgroup"])
_REPORTS = "name the Kraken reports of the samples themselves, or convert with kreport2mpa.py"
_BY_TEXT = {
    r"(?i)(?:\s*+%.*+\n)*+\s*@relation\s": "an ARFF file; save it as CSV, with Weka's "
    "CSVSaver or from scipy.io.arff.loadarff",
    r">.*\n[ACGTUNacgtun-]{20,}\n|@.*\n[ACGTN]+\n\+": "a file of sequences; count them first",
    r"(#.*\n)*#perc\ttot_all\t": f"a combined Kraken report; {_REPORTS}",
    r"(#.*\n|\n)*%\treads\ttaxReads\t": "a KrakenUniq report, whose ranks are nested; merge the "
    "samples' reports into a table, as taxpasta does",
    r"[CU]\t\S+\t[^\t]+\t[\d|]+\t(\d+|A):\d+": f"Kraken's output for each read; {_REPORTS}",
    r"taxlevel\s+rankID\s": "a mothur taxonomy summary, whose ranks are nested; read the .shared "
    "file, or keep the rows of one taxlevel and the columns of the samples",
    r"Status\t.*\nAssigned\t": "the summary of a featureCounts run; name its table of counts",
}


def _members(file: Glance) -> list[str]:
    if file.container != "folder":
        return [re.sub(r".*(?=\.z(group|array)$)", "", name) for name in file.members]
    if file.suffix == ".zarr":
        return [".zgroup"]
    return [name for name in _BY_MEMBER if "." in name and os.path.isfile(f"{file.path}/{name}")]


def _refuse(file: Glance) -> None:
    found = itertools.chain(
        (what for magic, what in _BY_FIRST_BYTES.items() if re.match(magic, file.head)),
        (_BY_MEMBER[name] for name in _members(file) if name in _BY_MEMBER),
        (what for start, what in _BY_TEXT.items() if re.match(start, file.text[: 2**16])),
    )
    for what in found:
        raise ValueError(f"{file.path} is {what}")


def refuse_container(file: Glance) -> None:
    """Say what is in a container that no format has claimed."""
    held = listing(file.members)
    if file.container == "hdf5":
        raise ValueError(f"{file.path} is HDF5, but not AnnData, BIOM or 10x; it holds {held}")
    if file.container == "zip":
        raise ValueError(
            f"{file.path} is a zip archive ({held}); unpack it, or name what to read in it as "
            f"zip://NAME::{file.path}"
        )


FORMAT = Format("unsupported", _refuse)
