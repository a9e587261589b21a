"""Show a saved classifier: its settings, its classes and the features that mark each."""

from argparse import ArgumentParser, Namespace

from distmle.cli import options, terminal
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model_file", metavar="MODEL", help="a file from 'distmle train'")
    add(
        "--top",
        type=options.at_least(1),
        default=10,
        metavar="N",
        help="features per class (default: 10)",
    )


def run(args: Namespace) -> Report:
    from distmle.cli import classifiers

    classifier = classifiers.load(args.model_file)
    summary, settings = classifier.summary, dict(sorted(vars(classifier.learner).items()))
    marks = classifier.top_features(args.top)
    classes = [
        {
            "label": str(label),
            "status": fit.status,
            "top_features": [{"feature": name, "score": score} for name, score in top],
        }
        for (label, top), fit in zip(marks.items(), classifier.fits, strict=True)
    ]
    rows = [(label, ", ".join(str(name) for name, _ in top)) for label, top in marks.items()]
    count = terminal.counted
    shown = ", ".join(f"{name}={value}" for name, value in settings.items() if value is not None)
    return Report(
        {
            "settings": settings,
            "tokenizer": classifier.tokenizer,
            "n_samples": summary.n_rows,
            "n_features": summary.n_features,
            "n_counts": summary.n_counts,
            "classes": classes,
        },
        f"A classifier of {count(len(classes), 'class')}, trained on "
        f"{count(summary.n_rows, 'sample')} x {count(summary.n_features, 'feature')}\n"
        f"{terminal.printable(shown)}\n\n"
        + terminal.table(("class", "most distinctive features"), rows, left=(0, 1)),
    )
