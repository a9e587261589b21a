"""Train a classifier on labelled data and save it for 'distmle predict'."""

from argparse import ArgumentParser, Namespace

import distmle
from distmle.cli import options, terminal
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    options.add_classifier(parser)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.cli import classifiers, reading

    with reading.prepared(args, args.data, writes=[args.output]):
        source = reading.open_data(args, args.data, need_labels=True)
        classifier = classifiers.train(args, source.batches, source.tokenizer)
        distmle.save(classifier, args.output)
    size = reading.announce_summary(args.data, classifier.summary)
    classes = classifiers.class_names(classifier)
    return Report(
        {"output": args.output, "model": args.model, "classes": classes, **size},
        f"saved a {args.model} classifier of {terminal.counted(len(classes), 'class')} "
        f"to {terminal.printable(args.output)}",
    )
