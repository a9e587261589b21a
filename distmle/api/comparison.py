"""The result of comparing the models, and the groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from distmle.api.fit import Fit, estimate_of
from distmle.core.inference.ratio_tests import LEVEL, RatioTest
from distmle.report.comparison import describe


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What :func:`distmle.compare` found. Print it to see it all.

    Attributes
    ----------
    multinomial, dm : Fit
        Fitted to all rows together.
    blm : Fit or None
        None if there is only one category.
    multinomial_vs_dm, dm_vs_blm, groups : RatioTest or None
        Each has ``statistic``, ``df``, ``p_value`` and ``method``. ``groups`` needs two labels.
    notes : tuple of str
    """

    multinomial: Fit
    dm: Fit
    blm: Fit | None
    multinomial_vs_dm: RatioTest
    dm_vs_blm: RatioTest | None
    groups: RatioTest | None
    notes: tuple[str, ...]
    _group_fits: dict[Any, Fit]

    @property
    def fits(self) -> Mapping[str, Fit]:
        """The fits by the name of their model."""
        fits = (self.multinomial, self.dm, self.blm)
        return MappingProxyType({fit.model: fit for fit in fits if fit is not None})

    @property
    def group_fits(self) -> Mapping[Any, Fit]:
        """The DM of each label."""
        return MappingProxyType(self._group_fits)

    @property
    def best(self) -> str:
        """The simplest model that is not rejected, at the 5% level, for the next one."""
        if self.multinomial_vs_dm.p_value > LEVEL:
            return "multinomial"
        return "blm" if self.dm_vs_blm and self.dm_vs_blm.p_value <= LEVEL else "dm"

    def __repr__(self) -> str:
        fits = map(estimate_of, self.fits.values())
        groups = {label: estimate_of(fit) for label, fit in self._group_fits.items()}
        tests = (self.multinomial_vs_dm, self.dm_vs_blm, self.groups)
        return describe(list(fits), groups, tests, self.best, self.notes)
