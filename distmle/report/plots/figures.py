"""The set-up that every figure shares."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distmle.io.bytes.atomic import atomic_write

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
STYLE: dict[Any, Any] = {
    "axes.formatter.use_mathtext": False,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.usetex": False,
}


def require_matplotlib() -> None:
    """Raise a ValueError that says how to install matplotlib, if it is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ValueError("plots need matplotlib: pip install matplotlib") from None


def check_plot(path: str | os.PathLike[str]) -> str:
    """Return the format that the name asks for. Call this before the work that the plot shows."""
    require_matplotlib()
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise ValueError(f"cannot write a plot to {os.fspath(path)}: end its name in {endings}")
    return suffix


def plain(text: object, longest: int = 40) -> str:
    """Return a user's label so that matplotlib draws it as written, on one line.

    Turning mathtext off for the whole figure would break the ticks of logarithmic axes.
    """
    line = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if len(line) > longest:
        line = f"{line[: longest - 1]}\N{HORIZONTAL ELLIPSIS}"
    # A legend leaves out labels that begin with an underscore.
    return ("\N{HAIR SPACE}" if line.startswith("_") else "") + line.replace("$", r"\$")


@contextmanager
def figure(path: str | os.PathLike[str], size: tuple[float, float]) -> Iterator[Any]:
    """Yield a matplotlib ``Figure`` of this size in inches, and save it when the block ends.

    It needs no display and leaves pyplot alone. Pass users' text through ``plain``.
    """
    kind = check_plot(path)
    import matplotlib
    from cycler import cycler
    from matplotlib.figure import Figure

    style: dict[Any, Any] = {**STYLE, "axes.prop_cycle": cycler(color=COLORS)}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        with atomic_write(path) as file:
            drawing.savefig(file, format=kind)
