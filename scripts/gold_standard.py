"""Reproduce Table 2 of Lakin and Abdo (2020) beside the published figures.

DIR holds train/NAME-train-stemmed.txt and test/NAME-test-stemmed.txt for any of the names 20ng, r8,
cade and webkb. docs/methods/paper-studies.md says where to get them.
"""

import argparse
from dataclasses import astuple, fields

from studies import gold_standard as study

from distmle.cli import exit_status, terminal
from distmle.cli.outputs import check_output
from distmle.io.csv_output import write_csv

HEADER = ("model", "rule", "method", "accuracy", "paper", "F1", "paper", "correct", "poor fits")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, metavar="DIR", help="the corpora's folder")
    parser.add_argument("--encoding", metavar="NAME", help="such as latin-1 (default: by content)")
    parser.add_argument("-o", "--output", metavar="FILE", help="also write the table as CSV")
    args = parser.parse_args()
    names = study.find_corpora(args.data)
    inputs = [str(path) for name in names for path in study.corpus_files(args.data, name)]
    check_output(args.output, inputs)
    if absent := [title for name, title in study.CORPORA.items() if name not in names]:
        terminal.note(f"not in {args.data}, and left out: {', '.join(absent)}")

    entries = []
    for name in names:
        corpus = study.load_corpus(args.data, name, args.encoding)
        for note in corpus.notes:
            terminal.note(note)
        own = sorted(study.table_entries(corpus), key=lambda e: (e.model, e.rule), reverse=True)
        print(f"{study.CORPORA[name]}: {terminal.counted(len(corpus.truth), 'test document')}")
        print(terminal.table(HEADER, map(cells, own), left=(0, 1, 2)), end="\n\n", flush=True)
        entries += own
    print("As in the paper, accuracy is the mean one-against-rest accuracy, and F1 is micro-F1.")
    print("Poor fits are classes that did not converge, or lie where the approximation is poor.")
    if args.output:
        write_csv(args.output, [f.name for f in fields(study.Entry)], map(astuple, entries))


def cells(entry: study.Entry) -> list[object]:
    rates = (entry.accuracy, entry.published_accuracy, entry.f1, entry.published_f1)
    names = (entry.model, entry.rule, entry.method or "closed form")
    return [*names, *(f"{rate:.1f}" for rate in rates), f"{entry.correct:,}", entry.poor_fits]


if __name__ == "__main__":
    raise SystemExit(exit_status.run(main))
