"""Predictions in input order, a few batches at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from distmle.cli import terminal
from distmle.cli.classifying import answers
from distmle.cli.classifying.answers import Question
from distmle.cli.classifying.matching import Match
from distmle.core.data.batch import Batch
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

    match: Match

    def __init__(
        self, question: Question, parts: Iterable[Batches], name: str, live: bool, is_text: bool
    ) -> None:
        self._question, self._parts, self._name, self._live = question, parts, name, live
        self._is_text = is_text

    def csv(self) -> Iterator[str]:
        header = csv_text([answers.columns(self._question)])
        for numbers, (text, has_ids) in self._results(_predict_as_csv):
            yield header + (text if has_ids else text % tuple(numbers))
            header = ""

    def records(self) -> list[dict[str, Any]]:
        return [
            {"id": str(number)} | record
            for numbers, records in self._results(_predict)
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
            held.append((range(start, start + match.coverage.n_rows), result))
            start += match.coverage.n_rows
            matched |= self.match.coverage.known > 0 and self.match.suffices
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

                tasks = runs.join_chains(batches.map(function, self._question))
                yield from execute.stream(tasks, "predicting")
            else:
                yield from (function(batch, self._question) for batch in batches.parts)


def _predict(batch: Batch, question: Question) -> tuple[list[dict[str, Any]], Match]:
    return answers.records(batch, question), Match.of(batch)


def _predict_as_csv(batch: Batch, question: Question) -> tuple[tuple[str, bool], Match]:
    """Format in the worker. Only the client can number rows, so those without ids get a %d."""
    lines = answers.lines(batch, question)
    if batch.ids is None:
        text = "".join([f"%d,{line.replace('%', '%%')}\n" for line in lines])
    else:
        ids = map(answers.cell, map(str, batch.ids))
        text = "".join([f"{name},{line}\n" for name, line in zip(ids, lines, strict=True)])
    return (text, batch.ids is not None), Match.of(batch)
