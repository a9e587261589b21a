"""``save`` and ``load``."""

import os
from typing import Any

from distmle.api.fit import Fit, estimate_of, fit_of
from distmle.api.learner import Learner, Trained
from distmle.api.summary import CountSummary, summary_of
from distmle.core.data.summary import Summary
from distmle.io.model_file import container, records
from distmle.io.model_file.records import Record


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write ``obj``, a fitted classifier, a fit or a summary, to the one file ``path``.

    The file is versioned, holds no pickle, and replaces an existing one only when complete.

    Examples
    --------
    >>> import distmle, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "monday.distmle")
    ...     distmle.save(distmle.summarize([[3, 0, 1], [0, 2, 2]]), path)
    ...     distmle.load(path)
    <CountSummary of 2 rows x 3 features, 8 counts>
    """
    if isinstance(obj, CountSummary):
        container.write_file(path, "summary", {"summary": records.summary_record(summary_of(obj))})
    elif isinstance(obj, Fit):
        fit = estimate_of(obj)
        data = Summary(fit.product.n_features, fit.feature_names, None, (fit.data,), ())
        container.write_file(path, "fit", records.fits_record(data, [fit]))
    else:
        container.write_file(path, "classifier", _classifier_record(obj))


def load(path: str | os.PathLike[str]) -> Any:
    """Read what :func:`distmle.save` or ``distmle train`` wrote to ``path``, as NumPy arrays.

    A truncated, foreign or newer file raises ``ValueError``. See ``save`` for an example.
    """
    found = load_plain(path)
    if not isinstance(found, Trained):
        return found
    from distmle.api.classifier import classifier_of

    return classifier_of(found)


def load_plain(path: str | os.PathLike[str]) -> Any:
    """Load a file, without making an estimator of a classifier."""
    kind, content = container.read_file(path)
    try:
        summary = records.summary_from(content["summary"])
        if kind == "summary":
            return CountSummary(summary)
        fits = [records.fit_from(fit, summary, at) for at, fit in enumerate(content["fits"])]
        if kind == "fit":
            return fit_of(fits[0])
        scorer = records.scorer_from(content["scorer"], summary)
        learner = Learner(**content["parameters"])
        return Trained(learner, summary, fits, scorer, content["tokenizer"])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise container.damaged(os.fspath(path), repr(error)) from error


def _classifier_record(trained: Any) -> Record:
    if not isinstance(trained, Trained):
        from distmle.api.classifier import CountClassifier, trained_of

        if not isinstance(trained, CountClassifier):
            raise ValueError(
                "only a CountClassifier, a Fit or a CountSummary can be saved, "
                f"not a {type(trained).__name__}"
            )
        trained = trained_of(trained)
    parameters = dict(vars(trained.learner))
    if not isinstance(parameters["class_prior"], str):
        parameters["class_prior"] = [float(prior) for prior in parameters["class_prior"]]
    return {
        **records.fits_record(trained.summary, trained.fits),
        "parameters": parameters,
        "scorer": records.plain_record(trained.scorer),
        "tokenizer": trained.tokenizer,
    }
