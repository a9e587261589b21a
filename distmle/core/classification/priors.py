"""The prior probabilities of the classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host


def log_priors(class_prior: Any, class_sizes: Sequence[float]) -> np.ndarray:
    """Return the log prior of each class, from "empirical", "uniform" or the user's numbers."""
    if isinstance(class_prior, str):
        # A class that has no rows yet takes no share, as if it had not been declared.
        priors = np.array(class_sizes) if class_prior == "empirical" else np.sign(class_sizes)
    else:
        try:
            priors = to_host(class_prior).astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"class_prior must be numbers in the order of classes_, not {class_prior!r}"
            ) from error
        if priors.shape != (len(class_sizes),):
            raise ValueError(
                f"class_prior must have one number for each of the {len(class_sizes)} classes, "
                f"but its shape is {priors.shape} (for partial_fit, declare all the classes)"
            )
        if not (np.isfinite(priors).all() and (priors >= 0).all() and priors.sum() > 0):
            raise ValueError(f"class_prior must be finite, not negative and not all zero: {priors}")
    with np.errstate(divide="ignore"):
        return np.log(priors / priors.sum())
