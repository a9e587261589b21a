"""Opening the data of a command that takes ``--subject`` without a formula."""

from argparse import Namespace
from typing import Any

from distmle.cli import reading


def open_data(args: Namespace) -> Any:
    """Without ``--metadata``, a file of labels may hold the subjects too."""
    if args.subject is None:
        return reading.open_data(args, args.data, columns=None if args.metadata is None else [])
    import os

    sheet = args.metadata or (args.labels if os.path.isfile(args.labels or "") else None)
    return reading.open_data(args, args.data, columns=[args.subject], metadata=sheet)
