"""The set-up that every figure shares."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distmle.io.bytes.atomic import atomic_write
from distmle.report.text import shortened_all

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")


def check_plot(path: str | os.PathLike[str]) -> str:
    """Return the format that the name asks for. Call this before the work that the plot shows."""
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


def plain_all(names: Iterable[object], longest: int = 40) -> list[str]:
    """Like ``plain``, for labels that are shown together and must stay distinct."""
    return [plain(name, len(name)) for name in shortened_all(names, longest)]


@contextmanager
def drawing(size: tuple[float, float]) -> Iterator["Figure"]:
    """Yield a figure of this size in inches, to draw on inside the block.

    It needs no display and leaves pyplot alone. Pass users' text through ``plain``.
    """
    import matplotlib
    from cycler import cycler

    from distmle.report.plots.shown import ShownFigure, styled

    with styled(), matplotlib.rc_context({"axes.prop_cycle": cycler(color=COLORS)}):
        yield ShownFigure(figsize=size, layout="constrained")


def save_figure(drawn: "Figure", path: str | os.PathLike[str]) -> None:
    kind = check_plot(path)
    with atomic_write(path) as file:
        drawn.savefig(file, format=kind)


@contextmanager
def figure(path: str | os.PathLike[str], size: tuple[float, float]) -> Iterator[Any]:
    """Like ``drawing``, and save the figure when the block ends."""
    check_plot(path)
    with drawing(size) as drawn:
        yield drawn
    save_figure(drawn, path)
