"""One term of a design, singled out to be tested."""

from dataclasses import dataclass

import numpy as np

from distmle.core.regression.design import Design
from distmle.core.regression.differential.contrasts import Layout
from distmle.core.regression.encoding import INTERCEPT
from distmle.core.regression.variables import listing


@dataclass(frozen=True)
class Question:
    """``columns`` name what gets a fold change: levels, each against ``base``, or columns.

    ``interactions`` are the terms that contain this one.
    """

    term: str
    columns: tuple[str, ...]
    base: str | None
    adjusted_for: tuple[str, ...]
    interactions: tuple[str, ...]
    is_interaction: bool
    subject: str | None
    n_samples: int
    n_subjects: int


def single_out(design: Design, term: str | None, subject: str | None) -> tuple[Question, Layout]:
    """An intercept is always adjusted for, whether or not the design has one."""
    terms = [name for name in design.terms if name != INTERCEPT]
    if term is None and len(terms) != 1:
        raise ValueError(f"say which term to test; the design has {listing(terms, 20) or 'none'}")
    term = terms[0] if term is None else design.find_term(term)
    if term == INTERCEPT:
        raise ValueError("the intercept cannot be tested: it compares no samples with each other")
    own, levels = list(design.terms[term]), design.levels(term)
    others = np.delete(design.matrix, own, axis=1)
    if levels is not None:
        own = own[len(own) - len(levels) + 1 :]  # without an intercept the base has a column too
    n = len(design.matrix)
    subjects = np.arange(n) if subject is None else design.extras[subject]
    question = Question(
        term=term,
        columns=tuple(design.names[k] for k in own) if levels is None else levels[1:],
        base=None if levels is None else levels[0],
        adjusted_for=tuple(name for name in terms if name != term),
        interactions=design.containing(term),
        is_interaction=len(design.encoding.variables_of(term)) > 1,
        subject=subject,
        n_samples=n,
        n_subjects=int(subjects.max()) + 1,
    )
    return question, Layout(design.matrix[:, own], others, subjects)
