"""scikit-learn's conventions, and the views of a fitted model, as both estimators have them."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from distmle.backends.namespace import Array
from distmle.core.classification import prediction
from distmle.data.dataset import Dataset
from distmle.report.result import Result


class CountEstimator(BaseEstimator, Result):
    """An estimator of counts. Before fitting, a notebook shows scikit-learn's own view of it."""

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Store the arguments of ``__init__`` as they are."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.input_tags.categorical = True  # the only tag that asks for whole numbers
        return tags

    @property
    def _repr_html_(self) -> Any:
        if not hasattr(self, "n_features_in_"):
            return super()._repr_html_
        return lambda: self._report().page().html()

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "n_features_in_"):
            return super()._repr_mimebundle_(**options)
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _check_fitted(self) -> None:
        if not hasattr(self, "n_features_in_"):  # scikit-learn's check is slow beside a prediction
            check_is_fitted(self)

    def _adopt_features(self, model: Any) -> None:
        self.n_features_in_, self.tokenizer_ = model.n_features, model.tokenizer
        self.__dict__.pop("feature_names_in_", None)
        if model.feature_names is not None:
            self.feature_names_in_ = np.array(model.feature_names, dtype=object)

    def _labels(self, data: Dataset, scorer: Any, classes: np.ndarray) -> Array:
        return data.map_rows(prediction.predict, scorer, classes, self.device, dtype=classes.dtype)

    def _scores(self, data: Dataset, scorer: Any, kind: str) -> Array:
        asked = (scorer, kind, self.device)
        return data.map_rows(prediction.predict_scores, *asked, width=scorer.n_classes)

    def _totals(self, data: Dataset, function: Callable[..., Any], *shared: Any) -> list[float]:
        """Add up ``function`` over the batches. Its second number is the weight of their rows."""
        with data.on_device():
            sums = data.batches.reduce(
                function, operator.add, *shared, self.device, title="scoring"
            )
        if not sums[1]:
            raise ValueError("there are no rows to score")
        return sums.tolist()
