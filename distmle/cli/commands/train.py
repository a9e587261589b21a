"""Train a classifier on labelled counts or texts, and save it for 'distmle predict'.

Example:
  distmle train posts.txt -o posts.model
  distmle train reviews.csv --ngrams 2 --unlabelled more-reviews.csv -o reviews.model
  distmle train cells.h5ad --label-column cell_type --novelty-share 0.05 -o cells.model
"""

from argparse import ArgumentParser, Namespace

import distmle
from distmle.cli import options, terminal
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", metavar="DATA", help="labelled data: files, folders, globs or URLs"
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="MODEL", help="the model file to write"
    )
    parser.add_argument(
        "--novelty-share",
        type=options.positive,
        metavar="SHARE",
        help="store a threshold for 'predict --novelty' that about this share of new samples of "
        "the known classes exceed, such as 0.05; it takes one more pass (default: no threshold)",
    )
    options.add_classifier(parser)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.cli import reading
    from distmle.cli.classifying import classifiers

    with reading.prepared(args, [*args.data, *(args.unlabelled or ())], writes=[args.output]):
        classifier = classifiers.train(args, *classifiers.open_training(args, args.data))
        distmle.save(classifier, args.output)
    size = classifiers.announce_training(args, args.data, classifier)
    classes = classifiers.class_names(classifier)
    return Report(
        {"output": args.output, "model": args.model, "classes": classes, **size}
        | {"novelty_threshold": classifier.novelty_threshold},
        f"saved a {args.model} classifier of {terminal.counted(len(classes), 'class')} "
        f"to {terminal.printable(args.output)}",
    )
