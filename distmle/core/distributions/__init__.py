"""The models. Each is a module that declares ``MODEL``, under its name in the setting ``model``."""

import importlib
from typing import TYPE_CHECKING, Any

from distmle.settings import common

if TYPE_CHECKING:
    from distmle.core.distributions.base import ModelFamily

MODELS = common.MODEL.domain.choices


def model_named(name: str) -> "ModelFamily":
    return importlib.import_module(f"{__name__}.{name}").MODEL


def __getattr__(name: str) -> Any:
    """Pickles of release 1.0.0 look for the distributions' classes here."""
    return getattr(importlib.import_module("distmle"), name)
