"""A classifier in a model file."""

from typing import Any

from distmle.api.learner import Learner, Trained
from distmle.io.model_file import records
from distmle.io.model_file.records import Record


def record_of(trained: Any) -> Record:
    if not isinstance(trained, Trained):
        from distmle.api.classifier import trained_of

        trained = trained_of(trained)
    parameters = dict(vars(trained.learner))
    if not isinstance(parameters["order"], str):
        parameters["order"] = list(parameters["order"])
    if not isinstance(parameters["class_prior"], str):
        parameters["class_prior"] = list(map(float, trained.learner.priors_for(trained.summary)))
    return {
        **records.fits_record(trained.summary, trained.fits),
        "parameters": parameters,
        "scorer": records.plain_record(trained.scorer),
        "tokenizer": trained.tokenizer,
        "novelty_threshold": trained.novelty_threshold,
        "excess_weight": trained.excess_weight,
        "text_columns": list(trained.text_columns),
        "bounds": trained.bounds and list(trained.bounds),
    }


def from_record(content: Record) -> Trained:
    summary = records.summary_from(content["summary"])
    fits = records.fits_from(content["fits"], summary)
    scorer = records.scorer_from(content["scorer"], summary)
    later = ("novelty_threshold", "excess_weight", "text_columns", "bounds")
    rest = {name: content[name] for name in later if name in content}
    fitted = {"summary": summary, "fits": fits, "scorer": scorer, "tokenizer": content["tokenizer"]}
    return records.build(Trained, rest, learner=Learner(**content["parameters"]), **fitted)


def public(trained: Trained) -> Any:
    from distmle.api.classifier import classifier_of

    return classifier_of(trained)
