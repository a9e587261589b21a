"""A fit in a model file."""

from distmle.api.fit import Fit, estimate_of, fit_of
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.io.model_file import records
from distmle.io.model_file.records import Record

public = fit_of


def record_of(shown: Fit) -> Record:
    fit = estimate_of(shown)
    data = Summary(
        fit.product.n_features, fit.feature_names, None, (fit.data,), (), None, fit.lineages
    )
    return records.fits_record(data, [fit])


def from_record(content: Record) -> Estimate:
    return records.fit_from(content["fits"][0], records.summary_from(content["summary"]), 0)
