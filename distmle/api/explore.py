"""The first look at a study."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.column_roles import subject_columns
from distmle.core.inference.associations import factor_of, varying_columns
from distmle.core.inference.permutation_test import seed_of
from distmle.core.mixture import overview
from distmle.core.mixture.embedding import Embedding
from distmle.data.inputs import as_dataset
from distmle.data.matrices import in_memory
from distmle.report import explore as reports
from distmle.report.result import Report, Result
from distmle.report.text import taxon_names
from distmle.settings.declaration import Setting, check, choice
from distmle.settings.mixture import COLOR, EXPLORING

_MOST_LAZY, _MOST_IN_MEMORY = 5_000_000, 50_000_000
"""Non-zero counts, beyond which a sample is explored."""
_ROW_COST = 100
_TABLE = Setting("table", choice("samples", "columns", "pairs", "features"))


class Exploration(Result):
    """What :func:`distmle.explore` found."""

    def __init__(self, found: overview.Overview) -> None:
        self._found = found

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Describe the depths, the unusual samples and the columns, and say what to run next."""
        return self._report().page().text()

    def to_frame(self, table: str = "samples") -> Any:
        """Return a ``table``: "samples", "columns", their "pairs", or main "features" by group."""
        import pandas

        _TABLE.check(table)
        frame = pandas.DataFrame(self._report().tables[table]())
        return frame.set_index("id") if table == "samples" else frame

    def plot(self, color: str | None = None) -> Any:
        """Return a figure, with the samples grouped by the column ``color``, or the leading one."""
        return self._report(color).figure()  # type: ignore[misc]

    def _report(self, color: str | None = None, source: Sequence[str] | None = None) -> Report:
        COLOR.check(color)
        return reports.report(self._found, color, source)

    def _repr_html_(self) -> str:
        from distmle.report.document import picture

        return picture(self.plot()) + super()._repr_html_()


def explore(
    X: Any,
    metadata: Any = None,
    *,
    subject: Any = None,
    layer: str | None = None,
    random_state: Any = 0,
) -> Exploration:
    """Map the samples, find the unusual ones, and measure what each column of metadata explains.

    Parameters
    ----------
    X : counts or texts
        A study from :func:`distmle.read`, or anything that the estimators take. Large data are
        explored through a bounded random sample, and the result says so.
    metadata : table or path, optional
        By default the study's own. Any labels count as a column.
    subject : str or array, optional
        The column that says which samples are repeated, for the p-values.
    layer : str, optional
        The AnnData layer that holds the counts.
    random_state : int, generator or None, default 0
        The seed of the permutations, and of the sample.

    Examples
    --------
    >>> import distmle
    >>> X = [[9, 1, 0], [8, 0, 1], [7, 2, 0], [0, 2, 8], [1, 0, 9], [0, 1, 7]]
    >>> seen = distmle.explore(X, {"soil": ["clay"] * 3 + ["sand"] * 3})
    >>> seen.to_frame("columns").r_squared.round(2).tolist()
    [0.84]
    """
    check(EXPLORING, locals())
    named, seed = [subject] if isinstance(subject, str) else [], seed_of(random_state)
    data = as_dataset(X, metadata=metadata, columns=named, layer=layer, tokenizer="unicode")
    n_in_all = sum((data := data.counted()).row_counts or ())
    n_cells = data.batches.reduce(_count_cells, operator.add, title="counting")
    if not n_cells:
        raise ValueError("there is nothing to explore: no sample has any counts")
    most = _MOST_LAZY if data.batches.lazy else _MOST_IN_MEMORY
    size = max(20, n_in_all * most // (n_cells + _ROW_COST * n_in_all))
    kept = np.random.default_rng(seed).permutation(n_in_all) < size
    held = in_memory(data.take(kept))
    block = CountBlock(held.X.indptr, held.X.indices, held.X.data, held.X.shape[1])
    subjects = None
    if subject is not None:
        subjects = factor_of(data.vector(subject, "subject"), named[0] if named else "subject")
        subjects = subjects.take(np.flatnonzero(kept))
    likely = [*named, *([] if held.sheet is None else subject_columns(held.sheet))]
    columns, unused = varying_columns(held.sheet, likely)
    if held.y is not None and (labels := factor_of(held.y, "label")).levels[1:]:
        columns += [labels] * all(
            x.name != "label" and (x.values != labels.values).any() for x in columns
        )

    depths, points = block.row_totals(), np.full((block.n_rows, 2), np.nan)
    filled = np.flatnonzero(depths)
    embedded = Embedding.of(block.take_rows(filled), np.ones(len(filled)))
    points[filled] = embedded.points[:, :2]
    tests = overview.column_tests(block, columns, subjects, seed)
    order = np.argsort([each["by_chance"] - each["r_squared"] for each in tests], kind="stable")
    features, shares = overview.main_features(block)
    names, lineages = data.batches.feature_names or range(block.n_features), data.batches.lineages
    found = overview.Overview(
        ids=np.flatnonzero(kept) if held.sample_ids is None else held.sample_ids,
        depths=depths,
        points=points,
        axis_shares=embedded.shares[:2],
        reasons=overview.unusual(block),
        columns=[columns[at] for at in order],
        tests=[tests[at] for at in order],
        unused=unused,
        main_features=taxon_names(
            [names[at] for at in features], lineages and [lineages[at] for at in features]
        ),
        main_shares=shares,
        n_features=block.n_features,
        n_in_all=n_in_all,
        subject=subjects and subjects.name,
        likely_subjects=list(dict.fromkeys(likely)),
        is_text=data.tokenizer is not None,
    )
    return Exploration(found)


def _count_cells(batch: Batch) -> int:
    return int(batch.counts.data.shape[0])
