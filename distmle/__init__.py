"""Dirichlet-multinomial models for counts: explore, fit, cluster, find differences and classify.

The names in ``__all__`` are the public interface; every submodule is private.
"""

import importlib as _importlib
import typing as _typing

from distmle import old_pickles as _old_pickles

if _typing.TYPE_CHECKING:
    from distmle.api.classifier import CountClassifier
    from distmle.api.comparison import compare
    from distmle.api.differential import Differential, differential
    from distmle.api.evaluation import evaluate
    from distmle.api.explore import explore
    from distmle.api.fit import Fit, fit
    from distmle.api.mixture import CountMixture
    from distmle.api.regression import Regression, regress
    from distmle.api.storing import load, save
    from distmle.api.summary import CountSummary, summarize
    from distmle.core.distributions.blm import BetaLiouvilleMultinomial
    from distmle.core.distributions.dm import DirichletMultinomial
    from distmle.core.distributions.gdm import GeneralizedDirichletMultinomial
    from distmle.core.distributions.multinomial import Multinomial
    from distmle.data.reading import read
    from distmle.parallel.cluster import local_cluster

__version__ = "1.2.0"
_old_pickles.install()

__all__ = [
    "BetaLiouvilleMultinomial",
    "CountClassifier",
    "CountMixture",
    "CountSummary",
    "Differential",
    "DirichletMultinomial",
    "Fit",
    "GeneralizedDirichletMultinomial",
    "Multinomial",
    "Regression",
    "compare",
    "differential",
    "evaluate",
    "explore",
    "fit",
    "load",
    "local_cluster",
    "read",
    "regress",
    "save",
    "summarize",
]

# Loaded on first use: scikit-learn, Dask and Numba each take longer to import than NumPy.
_HOMES = {
    "BetaLiouvilleMultinomial": "core.distributions.blm",
    "CountClassifier": "api.classifier",
    "CountSummary": "api.summary",
    "DirichletMultinomial": "core.distributions.dm",
    "Fit": "api.fit",
    "GeneralizedDirichletMultinomial": "core.distributions.gdm",
    "Multinomial": "core.distributions.multinomial",
    "CountMixture": "api.mixture",
    "differential": "api.differential",
    "Differential": "api.differential",
    "evaluate": "api.evaluation",
    "explore": "api.explore",
    "regress": "api.regression",
    "Regression": "api.regression",
    "compare": "api.comparison",
    "fit": "api.fit",
    "load": "api.storing",
    "local_cluster": "parallel.cluster",
    "read": "data.reading",
    "save": "api.storing",
    "summarize": "api.summary",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distmle' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f"distmle.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
