"""The data of each Dirichlet-multinomial factor of a model."""

from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import ClassSummary
from distmle.core.estimation.likelihood import Problem


def factor_problems(part: ClassSummary, reference: int | None, fold: bool = True) -> list[Problem]:
    """Return the data of the one factor of a DM, or of the two factors of a BLM."""
    if reference is None:
        return [Problem.of(part.cells, part.row_totals, fold)]
    rest, own = part.totals_without(reference), part.cells.only(reference)
    assert rest is not None
    split = Histogram.merge([rest, own.rekeyed(own.keys * 0 + 1)]) if own.n_keys else rest
    others = part.cells.without(reference)
    return [Problem.of(others, rest, fold), Problem.of(split, part.row_totals, fold=False)]
