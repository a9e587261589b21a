"""Moved to ``class_fits``."""

from distmle.api.class_fits import fit_classes as fit_classes
