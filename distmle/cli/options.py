"""Flags from the declared settings, and keyword arguments from the flags."""

import argparse
from collections.abc import Callable, Collection, Iterable
from typing import Any

from distmle.notes import flag_of
from distmle.settings import reading
from distmle.settings.common import CLUSTER, SCHEDULER, WORKERS
from distmle.settings.declaration import SWITCH, Domain, Setting


def add(parser: Any, settings: Iterable[Setting], hide: Collection[str] = (), **more: Any) -> None:
    """Add a flag for each setting that has help. Those named in ``hide`` are not listed."""
    for setting in settings:
        if not setting.help:
            continue
        how: dict[str, Any] = {"action": "store_true"}
        if (domain := setting.domain) is not SWITCH:
            how = {"action": "append" if setting.repeated else "store", "metavar": setting.metavar}
            how |= {"choices": domain.choices} if domain.choices else {"type": reader(domain)}
        shown = argparse.SUPPRESS if setting.name in hide else setting.help.replace("%", "%%")
        how |= {"dest": setting.name, "default": None, "help": shown}
        parser.add_argument(flag_of(setting.name), **how | more)


def reader(domain: Domain) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            return domain.read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def given(args: argparse.Namespace, settings: Iterable[Setting]) -> dict[str, Any]:
    """Return the settings that the user gave. The others keep their Python defaults."""
    values = {setting.name: getattr(args, setting.name, None) for setting in settings}
    return {name: value for name, value in values.items() if value is not None}


def add_reading(
    parser: argparse.ArgumentParser, *, for_model: bool = False, hide: Collection[str] = ()
) -> None:
    """Add the flags of ``distmle.read``.

    ``for_model`` leaves out those that a model fixes. The flags in ``hide`` are accepted, but
    not listed in the help.
    """
    fixed = (reading.LABELS, *reading.WORDS) if for_model else ()
    hidden = [flag.lstrip("-").replace("-", "_") for flag in hide]
    groups = {
        "reading the data": (*reading.FILES, *reading.CELLS, *reading.WORDS),
        "metadata, taxonomy and subsets": reading.STUDY,
    }
    for title, settings in groups.items():
        add(parser.add_argument_group(title), [it for it in settings if it not in fixed], hidden)


def add_cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "cluster", "Without these, a local cluster starts only for work big enough to gain by it."
    )
    add(group.add_mutually_exclusive_group(), [WORKERS, SCHEDULER])
    add(group, CLUSTER)
