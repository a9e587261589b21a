"""One term of a design, singled out to be tested."""

import itertools
from dataclasses import dataclass

import numpy as np

from distmle.core.data.spellings import listing
from distmle.core.regression.design import Design
from distmle.core.regression.differential.contrasts import Contrasts
from distmle.core.regression.encoding import INTERCEPT
from distmle.notes import Note

MOST_LEVELS_IN_PAIRS = 50
_MOST_VALUES = 4


@dataclass(frozen=True)
class Question:
    """``columns`` name what gets a fold change: levels, each against ``base``, or columns.

    ``interactions`` are the terms that contain this one. Release 1.1's pickles lack the fields
    that have defaults.
    """

    term: str
    columns: tuple[str, ...]
    base: str | None
    adjusted_for: tuple[str, ...]
    interactions: tuple[str, ...]
    subject: str | None
    n_samples: int
    n_subjects: int
    pairs: tuple[tuple[int, int], ...] | None = None
    """The later and earlier level of each pair, if pairs were asked for."""
    groups: tuple[str, ...] = ()
    """What the samples are plotted by: the levels, or ranges of a number."""
    readings: tuple[tuple[str, str], ...] = ()
    likely_subjects: tuple[str, ...] = ()
    n_missing: int = 0
    n_empty: int = 0

    @property
    def levels(self) -> tuple[str, ...]:
        return () if self.base is None else (self.base, *self.columns)

    @property
    def compared(self) -> tuple[str, ...]:
        """The name of each row of changes."""
        if self.pairs is None:
            return self.columns
        return tuple(f"{self.levels[a]} vs {self.levels[b]}" for a, b in self.pairs)


def single_out(
    design: Design, term: str | None, in_pairs: bool
) -> tuple[Question, Contrasts, np.ndarray]:
    """Also return each sample's group. An intercept is adjusted for even if there is none."""
    terms = [name for name in design.terms if name != INTERCEPT]
    if term is None and len(terms) != 1:
        raise ValueError(f"say which term to test; the design has {listing(terms, 20) or 'none'}")
    term = terms[0] if term is None else design.find_term(term)
    if term == INTERCEPT:
        raise ValueError("the intercept cannot be tested: it compares no samples with each other")
    own, levels = _columns_of(design, term), design.levels(term)
    pairs = None if levels is None else [(later, 0) for later in range(1, len(levels))]
    if in_pairs:
        if levels is None or len(levels) > MOST_LEVELS_IN_PAIRS:
            said = "{contrasts='pairs'} needs a factor of at most {most} levels, but {term!r} {why}"
            why = "is not a factor" if levels is None else f"has {len(levels):,}"
            raise ValueError(Note("pairs", said, most=MOST_LEVELS_IN_PAIRS, term=term, why=why))
        pairs = [(b, a) for a, b in itertools.combinations(range(len(levels)), 2)]
    n, (groups, names) = len(design.matrix), _groups(design, term)
    n_subjects = n if design.subjects is None else int(design.subjects.max()) + 1
    question = Question(
        term=term,
        columns=tuple(design.names[k] for k in own) if levels is None else levels[1:],
        base=None if levels is None else levels[0],
        adjusted_for=tuple(name for name in terms if name != term),
        interactions=design.containing(term),
        subject=design.subject,
        n_samples=n,
        n_subjects=n_subjects,
        pairs=tuple(pairs) if pairs and in_pairs else None,
        groups=names,
        readings=tuple(design.encoding.readings.items()),
        likely_subjects=design.likely_subjects,
        n_missing=design.n_missing,
        n_empty=design.n_empty,
    )
    others = np.delete(design.matrix, list(design.terms[term]), axis=1)
    subjects = design.subjects if n_subjects < n else None
    return question, Contrasts(design.matrix[:, own], others, subjects, pairs), groups


def _columns_of(design: Design, term: str) -> list[int]:
    """Without an intercept a factor's base has a column too, which is left out here."""
    own, levels = list(design.terms[term]), design.levels(term)
    return own if levels is None else own[len(own) - len(levels) + 1 :]


def _groups(design: Design, term: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each sample's group and the groups' names; an interaction crosses its variables'."""
    variables_of = design.encoding.variables_of
    own = variables_of(term)
    parts = [t for t in design.terms if len(variables_of(t)) == 1 and variables_of(t) <= own]
    codes, names = np.zeros(len(design.matrix), np.int64), [""]
    for part in parts if len(parts) == len(own) > 1 else [term]:
        columns, labels = design.matrix[:, _columns_of(design, part)], design.levels(part)
        if labels is not None:
            numbers = (columns @ np.arange(1, len(labels))).astype(np.int64)
        elif len(values := np.unique(columns[:, 0])) <= _MOST_VALUES:
            numbers = np.searchsorted(values, columns[:, 0])
            labels = tuple(f"{part} {value:.3g}" for value in values)
        else:
            numbers = np.searchsorted(np.quantile(columns[:, 0], [1 / 3, 2 / 3]), columns[:, 0])
            labels = tuple(f"{third} {part}" for third in ("low", "middle", "high"))
        codes = codes * len(labels) + numbers
        names = [f"{name}, {label}" if name else label for name in names for label in labels]
    return codes, tuple(names)
