"""Keeping users' pickles of earlier releases loading: they name the modules of that time."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "distmle.core.comparison": "api.comparison",
    "distmle.core.discriminative": "core.classification.discriminative",
    "distmle.core.discriminative.scorer": "core.classification.discriminative.scorer",
    "distmle.core.factor": "core.distributions.factor",
    "distmle.core.fit": "api.fit",
    "distmle.core.histogram": "core.data.histogram",
    "distmle.core.ratio_tests": "core.inference.ratio_tests",
    "distmle.core.scoring": "core.classification.scoring",
    "distmle.core.sklar": "core.estimation.sklar",
    "distmle.core.summary": "api.summary core.data.class_summary",
    "distmle.io.dataset": "data.dataset",
}


class _OldModules:
    """Asked last for any import, it stands in for a module that has moved."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in _MOVED[module.__name__].split():
            members = vars(importlib.import_module(f"distmle.{home}"))
            vars(module).update({k: v for k, v in members.items() if isinstance(v, type)})


def install() -> None:
    sys.meta_path.append(_OldModules())


def plain_names(state: dict[str, Any]) -> dict[str, Any]:
    """Return an old object's attributes as the fields of the internal type that now has them."""
    return {name.lstrip("_"): value for name, value in state.items()}
