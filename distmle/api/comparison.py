"""The result of comparing the models, and the groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from distmle.api.fit import Fit, estimate_of, uncertainty_of
from distmle.core.inference.ratio_tests import LEVEL, RatioTest
from distmle.report import comparison as views
from distmle.report.result import Report, Result

_CLEAR_GAIN = 10.0
"""In BIC. A GDM's depth is searched for, so a smaller gain may be chance."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """What :func:`distmle.compare` found. Print it to see it all.

    Attributes
    ----------
    multinomial, dm : Fit
        Fitted to all rows together.
    blm : Fit or None
        None if there is only one category.
    gdm : Fit or None
        At the depth with the least BIC. None for a summary that was made without a depth.
    multinomial_vs_dm, dm_vs_blm, groups : RatioTest or None
        Each has ``statistic``, ``df``, ``p_value`` and ``method``. ``groups`` needs two labels.
    groups_overdispersion : RatioTest or None
        Whether the groups differ in overdispersion. It needs the rows, not a summary.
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
    gdm: Fit | None = None
    groups_overdispersion: RatioTest | None = None

    @property
    def fits(self) -> Mapping[str, Fit]:
        """The fits by the name of their model."""
        fits = (self.multinomial, self.dm, self.blm, self.gdm)
        return MappingProxyType({fit.model: fit for fit in fits if fit is not None})

    @property
    def group_fits(self) -> Mapping[Any, Fit]:
        """The DM of each label."""
        return MappingProxyType(self._group_fits)

    @property
    def best(self) -> str:
        """The simplest model not rejected at 5% for the next; or the GDM, if its BIC is clear."""
        if self.multinomial_vs_dm.p_value > LEVEL:
            return "multinomial"
        tested = "blm" if self.dm_vs_blm and self.dm_vs_blm.p_value <= LEVEL else "dm"
        simpler = min(fit.bic for fit in self.fits.values() if fit is not self.gdm)
        return "gdm" if self.gdm and self.gdm.bic < simpler - _CLEAR_GAIN else tested

    @property
    def describes_data(self) -> bool:
        """Whether the best model's mean shares, variances and zeros are near the observed ones."""
        return self.fits[self.best].describes_data

    def summary(self) -> str:
        """Describe the fits, the tests and the verdict."""
        return self._report().page().text()

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each model."""
        import pandas

        return pandas.DataFrame(self._columns()).set_index("model")

    def plot(self) -> Any:
        """Return a matplotlib figure of each model's fitted moments against the observed ones."""
        from distmle.report.plots.goodness import draw_goodness

        return draw_goodness([[estimate_of(fit)] for fit in self.fits.values()])

    def __repr__(self) -> str:
        return str(self.summary())

    def _columns(self) -> dict[str, list[Any]]:
        names = ("model", "n_parameters", "log_likelihood", "aic", "bic", "overdispersion", "depth")
        columns = {n: [getattr(fit, n) for fit in self.fits.values()] for n in (*names, "status")}
        return columns | {"best": [model == self.best for model in self.fits]}

    def _report(self, call: str | None = None) -> Report:
        """``call`` is how to fit the best model; by default, in Python."""
        fits, groups = (
            {name: uncertainty_of(fit) for name, fit in some.items()}
            for some in (self.fits, self.group_fits)
        )
        tests = {name: getattr(self, name) for name in views.TESTS}
        return Report(
            lambda: views.page(fits, groups, tests, self.best, call, self.notes),
            lambda: views.record(fits, groups, tests, self.best, self.notes),
            {"models": self._columns},
            self.plot,
        )
