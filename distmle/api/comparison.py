"""The result of comparing the models, and the groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from distmle.api.fit import Fit, estimate_of
from distmle.core.inference.adequacy import adequacy
from distmle.core.inference.ratio_tests import LEVEL, RatioTest
from distmle.core.inference.uncertainty import Uncertainty
from distmle.report.comparison import describe, fit_arguments, verdict
from distmle.report.page import Page

_CLEAR_GAIN = 10.0
"""In BIC. A GDM's depth is searched for, so a smaller gain may be chance."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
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
        return adequacy(estimate_of(self.fits[self.best])).holds

    def summary(self) -> str:
        """Describe the fits, the tests and the verdict."""
        return page_of(self).text()

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each model."""
        import pandas

        names = (
            "n_parameters",
            "log_likelihood",
            "aic",
            "bic",
            "overdispersion",
            "depth",
            "status",
        )
        rows = [[*map(fit.__getattribute__, names), m == self.best] for m, fit in self.fits.items()]
        index = pandas.Index(list(self.fits), name="model")
        return pandas.DataFrame(rows, index, [*names, "best"])

    def plot(self) -> Any:
        """Return a matplotlib figure of each model's fitted moments against the observed ones."""
        from distmle.report.plots.goodness import draw_goodness

        return draw_goodness([[estimate_of(fit)] for fit in self.fits.values()])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return page_of(self).html()


def page_of(
    result: Comparison, call: str | None = None, groups: Mapping[Any, Uncertainty] | None = None
) -> Page:
    """``call`` is how to fit the best model; by default, in Python."""
    best = estimate_of(result.fits[result.best])
    arguments = ", ".join(f"{name}={value!r}" for name, value in fit_arguments(best).items())
    return describe(
        [estimate_of(fit) for fit in result.fits.values()],
        groups or group_uncertainties(result),
        (result.multinomial_vs_dm, result.dm_vs_blm, result.groups),
        verdict(best, adequacy(best), call or f"distmle.fit(X, {arguments})"),
        result.notes,
    )


def group_uncertainties(result: Comparison) -> dict[Any, Uncertainty]:
    known = Uncertainty.of_each([estimate_of(fit) for fit in result.group_fits.values()])
    return dict(zip(result.group_fits, known, strict=True))
