"""Predictions in input order, a few batches at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.cli import terminal
from distmle.cli.classifying import answers
from distmle.cli.classifying.answers import Question
from distmle.core.data.batch import Batch
from distmle.data.matching import Coverage
from distmle.io.csv_output import csv_text
from distmle.io.text.documents import CASE_ADVICE
from distmle.parallel.batches import Batches

MOST_ROWS_HELD_BACK = 100_000
FEWEST_ROWS_TO_JUDGE = 20
"""A stream is not refused on account of its first few rows."""


class Predictions:
    """One pass over the parts; ``match`` is that of the rows passed so far.

    No row is passed on while too few features match, unless a ``live`` reader waits for it.
    Foreign text is not refused if its novelty is what is asked.
    """

    match: Coverage

    def __init__(
        self, question: Question, parts: Iterable[Batches], name: str, live: bool, is_text: bool
    ) -> None:
        self._question, self._parts, self._name, self._live = question, parts, name, live
        self._is_text = is_text

    def csv(self) -> Iterator[str]:
        for index, (numbers, (names, text, has_ids)) in enumerate(self._results(_as_csv)):
            yield csv_text([names] * (index == 0)) + (text if has_ids else text % tuple(numbers))

    def chunks(self) -> Iterator[dict[str, Any]]:
        for numbers, found in self._results(_as_columns):
            yield {"id": list(map(str, numbers))} | found

    def records(self) -> list[dict[str, Any]]:
        return [
            {"id": str(number)} | record
            for numbers, records in self._results(answers.records)
            for number, record in zip(numbers, records, strict=True)
        ]

    def _results(self, function: Callable[..., Any]) -> Iterator[tuple[range, Any]]:
        """Yield each batch's row numbers and result."""
        held: list[tuple[range, Any]] = []
        start, advised = 1, False
        matched = lenient = self._question.novelty is not None and self._is_text
        patience = FEWEST_ROWS_TO_JUDGE if self._live else MOST_ROWS_HELD_BACK
        for index, (result, match) in enumerate(self._computed(function)):
            self.match = self.match + match if index else match
            held.append((range(start, start + match.n_rows), result))
            start += match.n_rows
            matched |= self.match.known > 0 and self.match.suffices
            if not matched and start > patience:
                self.match.check(self._name)
            if self._live and not advised and self.match.is_miscased:  # the end may be far off
                advised = True
                terminal.note(f"words are being left out: {CASE_ADVICE}")
            if matched or self._live or start > patience:
                yield from held
                held.clear()
        if not (self._live or lenient):
            self.match.check(self._name)
        yield from held
        if advised:
            self.match = replace(self.match, miscased=0)

    def _computed(self, function: Callable[..., Any]) -> Iterator[Any]:
        for batches in self._parts:
            if batches.lazy:
                from distmle.parallel import execute, runs

                tasks = runs.join_chains(batches.map(_answered, function, self._question))
                yield from execute.stream(tasks, "predicting")
            else:
                yield from (_answered(batch, function, self._question) for batch in batches.parts)


def _answered(
    batch: Batch, function: Callable[..., Any], question: Question
) -> tuple[Any, Coverage]:
    return function(batch, question), Coverage.of(batch)


def _as_columns(batch: Batch, question: Question) -> dict[str, np.ndarray]:
    return ({} if batch.ids is None else {"id": batch.ids.astype(object)}) | answers.columns(
        batch, question
    )


def _as_csv(batch: Batch, question: Question) -> tuple[list[str], str, bool]:
    """Format in the worker. Only the client can number rows, so those without ids get a %d."""
    found = _as_columns(batch, question)
    lines = map(",".join, zip(*map(answers.cells, found.values()), strict=True))
    if batch.ids is None:
        lines = (f"%d,{line.replace('%', '%%')}" for line in lines)
    names = list(dict.fromkeys(["id", *found]))
    return names, "".join([f"{line}\n" for line in lines]), batch.ids is not None
