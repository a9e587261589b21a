"""One module for each kind of model file, listed in ``KINDS`` with the types that it takes.

A module has ``record_of(obj)``, ``from_record(content)``, which imports no scikit-learn, and
``public(found)``, which makes of that what ``load`` returns.
"""

KINDS = {
    "summary": ("CountSummary",),
    "fit": ("Fit",),
    "classifier": ("CountClassifier", "Trained"),
    "mixture": ("CountMixture", "Clustering"),
    "regression": ("Regression",),
}
