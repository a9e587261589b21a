"""What the estimators share: taking data in as they were in training, and the notebook view."""

from typing import Any

from distmle.core.data.containers import is_annotated, is_data_set
from distmle.data.inputs import Intake
from distmle.data.texts import is_text
from distmle.io.text.tokenizers import tokenizer_named
from distmle.notes import warn


class ShownWhenFitted:
    """Shows ``_page()`` in a notebook; before fitting, scikit-learn's own view."""

    _page: Any

    @property
    def _repr_html_(self) -> Any:
        if not hasattr(self, "n_features_in_"):
            return super()._repr_html_  # type: ignore[misc]
        return lambda: self._page().html()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "n_features_in_"):
            return super()._repr_mimebundle_(**options)  # type: ignore[misc]
        return {"text/plain": repr(self), "text/html": self._page().html()}


def training_intake(estimator: Any, feature_names: Any, own_labels: bool = True) -> Intake:
    tokenizer = tokenizer_named(estimator.tokenizer or "unicode", estimator.ngrams)
    return Intake(estimator.layer, feature_names, str(tokenizer), own_labels=own_labels)


def tokenizer_to_store(
    estimator: Any, made_by: str | None, data: Any, intake: Intake
) -> str | None:
    """Return the model's tokeniser, given the one that is known to have made the ``data``."""
    if made_by is None:
        if estimator.tokenizer is None and estimator.ngrams == 1:
            return None
        if estimator.tokenizer is None or data.feature_names is None:
            raise ValueError(
                "ngrams and tokenizer apply to raw texts, but X holds counts: pass the texts, "
                "or give both tokenizer and feature_names to say how they were counted"
            )
        return intake.tokenizer
    used, asked = tokenizer_named(made_by), tokenizer_named(str(intake.tokenizer))
    if (estimator.tokenizer and asked.name != used.name) or asked.ngrams not in (1, used.ngrams):
        raise ValueError(
            f"X was already split by the tokenizer {made_by!r}: give tokenizer and ngrams to "
            "distmle.read"
        )
    return made_by


def entry(
    estimator: Any, X: Any, tokenizer: str | None, own_labels: bool = False
) -> tuple[Any, Intake]:
    """Return new data, and how to take them in so that they are like the training data."""
    if tokenizer is None and is_text(X):
        raise ValueError(
            "X is text, but the model was trained on counts, and cannot know how to split it: "
            "count the words as for training, or fit with tokenizer= and feature_names="
        )
    if tokenizer is not None and isinstance(X, str):
        raise ValueError("X is a single text: pass a list of texts, such as [text]")
    shape: Any = (len(X),) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    if tokenizer is not None and len(shape) == 1 and isinstance(shape[0], int) and not shape[0]:
        X = iter(())
    if tokenizer and hasattr(type(X), "columns") and len(X.columns) == 1 < estimator.n_features_in_:
        raise ValueError("X is a table of one column: for texts, pass the column, as in X['text']")
    if tokenizer and is_data_set(X) and X.tokenizer not in (None, tokenizer):
        warn(
            f"X was split by the tokenizer {X.tokenizer!r}, but the training text by "
            f"{tokenizer!r}: read it with tokenizer={tokenizer!r}"
        )
    layer = estimator.layer if is_annotated(X) else None
    return X, Intake(layer, None, tokenizer, trained_on=estimator, own_labels=own_labels)
