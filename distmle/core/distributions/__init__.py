"""The models. Each is a module of its name that declares ``MODEL``, and is listed in ``MODELS``."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distmle.core.distributions.base import ModelFamily

MODELS = ("multinomial", "dm", "blm", "gdm")


def model_named(name: str) -> "ModelFamily":
    return importlib.import_module(f"{__name__}.{name}").MODEL


def __getattr__(name: str) -> Any:
    """Pickles of release 1.0.0 look for the distributions' classes here."""
    return getattr(importlib.import_module("distmle"), name)
