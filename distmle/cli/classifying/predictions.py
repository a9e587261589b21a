"""Predictions in input order, a few batches at a time."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.api.learner import Trained
from distmle.cli import terminal
from distmle.cli.classifying import answers, matching, standard_input
from distmle.core.data.batch import Batch
from distmle.data.dataset import Dataset
from distmle.data.matching import Coverage
from distmle.io.csv_output import csv_text
from distmle.io.text.documents import CASE_ADVICE
from distmle.parallel.batches import Batches
from distmle.settings.classifier import N_REASONS

MOST_ROWS_HELD_BACK = 100_000
FEWEST_ROWS_TO_JUDGE = 20
"""A stream is not refused on account of its first few rows."""


def as_csv(args: Namespace, model: Any, record: dict[str, Any]) -> Iterator[str]:
    results = _results(args, model, answers.csv_lines, record)
    for index, (numbers, (names, text, has_ids)) in enumerate(results):
        yield csv_text([names] * (index == 0)) + (text if has_ids else text % tuple(numbers))


def as_columns(args: Namespace, model: Any, record: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for numbers, found in _results(args, model, answers.columns, record):
        yield {"id": list(map(str, numbers))} | found


def as_records(args: Namespace, model: Any, record: dict[str, Any]) -> Iterator[dict[str, Any]]:
    for numbers, found in _results(args, model, answers.records, record):
        yield from ({"id": str(number)} | row for number, row in zip(numbers, found, strict=True))


def _results(
    args: Namespace, model: Any, answer: Callable[..., Any], record: dict[str, Any]
) -> Iterator[tuple[range, Any]]:
    """Yield each batch's row numbers and answer. Then add what was read to the record.

    No row is passed on while too few features match, unless a reader of the stream waits for it.
    Foreign text is not refused if its novelty is what is asked.
    """
    piped, batch = args.data == ["-"], args.batch or getattr(model, "batch_column", None)
    names = [standard_input.NAME] if piped else args.data
    data: Any = piped or matching.data_for_model(args, names, model, columns=batch and [batch])
    with standard_input.opened(args, model) if piped else nullcontext(data) as data:
        live = not isinstance(data, Dataset)
        parts, query = _prepared(args, model, data, record)
        held: list[tuple[range, Any]] = []
        start, advised = 1, False
        matched = lenient = bool(args.novelty and model.tokenizer)
        patience = FEWEST_ROWS_TO_JUDGE if live else MOST_ROWS_HELD_BACK
        whole: Any = None
        for result, coverage in _computed(parts, answer, query):
            whole = coverage if whole is None else whole + coverage
            held.append((range(start, start := start + coverage.n_rows), result))
            matched |= whole.known > 0 and whole.suffices
            if not matched and start > patience:
                whole.check(names[0])
            if live and not advised and whole.is_miscased:  # the end may be far off
                advised = True
                terminal.note(f"words are being left out: {CASE_ADVICE}")
            if matched or live or start > patience:
                yield from held
                held.clear()
    if not (live or lenient):
        whole.check(names[0])
    yield from held
    record |= matching.announce(replace(whole, miscased=0) if advised else whole, names)


def _prepared(
    args: Namespace, model: Any, data: Any, record: dict[str, Any]
) -> tuple[Iterable[Batches], answers.Query]:
    """Suit the model to the features and the batches that the data have."""
    scorer, record["absent"] = model.scorer, None
    if isinstance(data, Dataset) and isinstance(model, Trained):
        model, note = model.for_data(data, args.absent)
        if note is not None:
            terminal.note(note)
            scorer, record["absent"] = model.scorer, note.fields["chosen"]
    elif isinstance(data, Dataset):
        from distmle.api.mixture_batches import for_prediction

        data, scorer = for_prediction(model, data, args.batch)
    asked = {"top": args.top, "probabilities": bool(args.probabilities)}
    if n_reasons := args.explain_features or (N_REASONS if args.explain else 0):
        names = model.feature_names or range(model.n_features)
        asked |= {"n_reasons": n_reasons, "feature_names": names}
    if args.novelty:
        asked |= {"novelty": model.novelty, "novelty_threshold": model.novelty_threshold}
    classes = np.array(list(map(str, model.classes)), dtype=object)
    parts = [data.batches] if isinstance(data, Dataset) else data
    return parts, answers.Query(scorer, classes, args.device, **asked)


def _computed(parts: Iterable[Batches], *asked: Any) -> Iterator[Any]:
    for batches in parts:
        if batches.lazy:
            from distmle.parallel import execute, runs

            yield from execute.stream(runs.join_chains(batches.map(_predict, *asked)), "predicting")
        else:
            yield from (_predict(batch, *asked) for batch in batches.parts)


def _predict(batch: Batch, answer: Callable[..., Any], query: Any) -> tuple[Any, Coverage]:
    return answer(batch, query), Coverage.of(batch)
