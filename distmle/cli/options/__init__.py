"""The groups of options that commands share. Their names mirror the Python ones."""

from distmle.cli.options.cluster import add_cluster
from distmle.cli.options.declared import add, given
from distmle.cli.options.fitting import add_chain, add_device, add_fitting
from distmle.cli.options.reading import add_reading
from distmle.cli.options.values import at_least, positive

__all__ = [
    "add",
    "add_chain",
    "add_cluster",
    "add_device",
    "add_fitting",
    "add_reading",
    "at_least",
    "given",
    "positive",
]
