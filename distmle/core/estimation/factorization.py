"""The data of each Dirichlet-multinomial factor of a model."""

from collections.abc import Iterable

from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import ClassSummary
from distmle.core.estimation.problems import Problems


def factor_histograms(
    part: ClassSummary, reference: int | None
) -> list[tuple[Histogram, Histogram]]:
    """Return the cells and row totals of the one factor of a DM, or of the two of a BLM."""
    if reference is None:
        return [(part.cells, part.row_totals)]
    rest, own = part.totals_without(reference), part.cells.only(reference)
    assert rest is not None
    split = Histogram.concat([rest, own.rekeyed(own.keys * 0 + 1)])
    return [(part.cells.without(reference), rest), (split, part.row_totals)]


def factor_problems(
    parts: Iterable[ClassSummary], reference: int | None, fold: bool = True
) -> Problems:
    """Return the factors of the first class, then those of the second, and so on."""
    factors = [factor for part in parts for factor in factor_histograms(part, reference)]
    return Problems.stack(factors, fold)
