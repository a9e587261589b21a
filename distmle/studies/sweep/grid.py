"""The settings of a sweep, and its cells. This module is light enough for ``--help``."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distmle.settings.sweep import AXES, SINGLE
from distmle.settings.sweep import PAPER_OVERDISPERSION as PAPER_OVERDISPERSION

GENERATORS = {
    "multinomial": "multinomial data",
    "blm": "BLM data by Metropolis-Hastings",
    "blm_exact": "BLM data by exact sampling",
}
CENTRES = (1, 33, 66, 100)
"""The category, counted from 1, at which each class peaks."""
N_CATEGORIES = 100
PARAMETER_DRAWS = 2000
SERIES = (PAPER_OVERDISPERSION, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


@dataclass(frozen=True)
class Cell:
    """One point of the grid. Each of its replicates is a data set."""

    generator: str
    sigma: float
    draws: int
    observations: int
    overdispersion: float


@dataclass(frozen=True)
class Grid:
    """Everything that the results depend on (``settings.sweep``), by default as in the paper.

    Examples
    --------
    >>> Grid().n_data_sets
    1250
    >>> Grid(generator=["blm_exact"], overdispersion=[0.1, 0.01], replicates=1).n_data_sets
    250
    """

    generator: Sequence[str] = ("multinomial", "blm")
    sigma: Sequence[float] = (10, 22, 35, 48, 60)
    draws: Sequence[int] = (15, 136, 258, 379, 500)
    observations: Sequence[int] = (2, 26, 51, 76, 100)
    overdispersion: Sequence[float] = (PAPER_OVERDISPERSION,)
    replicates: int = 5
    test_rows: int = 200
    burn_in: int = 200
    thinning: int = 3
    seed: int = 0

    def __post_init__(self) -> None:
        # One form for each grid, so that neither order nor 10 against 10.0 changes a result.
        for axis in AXES:
            given = getattr(self, axis.name)
            values = (
                given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            )
            if not (distinct := {axis.domain.parse(str(axis.check(value))) for value in values}):
                raise ValueError(f"{axis.name} needs at least one value")
            order = axis.domain.choices.index if axis.domain.choices else None
            vars(self)[axis.name] = tuple(sorted(distinct, key=order))
        vars(self).update({it.name: int(it.check(getattr(self, it.name))) for it in SINGLE})

    def overdispersions_of(self, generator: str) -> Sequence[float]:
        return (0.0,) if generator == "multinomial" else self.overdispersion

    @property
    def cells(self) -> list[Cell]:
        return [
            Cell(generator, *values)
            for generator in self.generator
            for values in itertools.product(
                self.sigma, self.draws, self.observations, self.overdispersions_of(generator)
            )
        ]

    @property
    def n_data_sets(self) -> int:
        return len(self.cells) * self.replicates

    @property
    def series(self) -> "Grid":
        """The data sets behind the plot of accuracy against overdispersion.

        They are this grid's own if it varies the overdispersion. Otherwise they are a small grid
        through its middle, sampled exactly, since the chain does not mix on most of it.
        """
        generators = [name for name in self.generator if name != "multinomial"]
        if generators and len(self.overdispersion) > 1:
            return replace(self, generator=generators)
        return replace(
            self,
            generator=["blm_exact"],
            sigma=[middle(self.sigma)],
            draws=[self.draws[0], middle(self.draws), self.draws[-1]],
            observations=[middle(self.observations)],
            overdispersion=SERIES,
        )


def middle(values: Sequence[Any]) -> Any:
    return values[len(values) // 2]


QUICK = Grid(sigma=(22, 60), draws=(15, 136), observations=(2, 26), replicates=2)
