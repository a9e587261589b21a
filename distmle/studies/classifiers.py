"""The paper's five classifiers, scored through the core so that workers need no scikit-learn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmle.core.classification.metrics import confusion_matrix
from distmle.core.classification.priors import log_priors
from distmle.core.classification.smoothing import build_scorer
from distmle.core.data.block import CountBlock
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate

MODEL_NAMES = {"multinomial": "multinomial", "dm": "DM", "blm": "BLM"}
RULE_NAMES = {"naive_bayes": "naive Bayes", "marginal": "marginal likelihood"}


@dataclass(frozen=True)
class Classifier:
    """``CountClassifier(model, rule, smoothing="laplace", class_prior="uniform")``."""

    model: str
    rule: str

    @property
    def name(self) -> str:
        return f"{MODEL_NAMES[self.model]} {RULE_NAMES[self.rule]}"

    def confusion(
        self, summary: Summary, fits: Sequence[Estimate], test: CountBlock, truth: np.ndarray
    ) -> np.ndarray:
        """Return the confusion matrix on ``test``, whose true classes are given as indices."""
        offsets = log_priors("uniform", [part.n_rows for part in summary.parts])
        scorer = build_scorer(summary, fits, self.rule, "laplace", offsets)
        predicted = np.argmax(scorer.joint_log_likelihood(test), axis=1)
        return confusion_matrix(truth, predicted, len(fits))


CLASSIFIERS = (
    Classifier("multinomial", "naive_bayes"),
    Classifier("dm", "naive_bayes"),
    Classifier("blm", "naive_bayes"),
    Classifier("dm", "marginal"),
    Classifier("blm", "marginal"),
)
