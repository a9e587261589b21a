"""From options to keyword arguments. What the user left out keeps its Python default."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from distmle.core.distributions import model_named


def given(args: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def for_fit(args: Namespace, feature_names: Sequence[str] | None) -> dict[str, Any]:
    names = ("model", "method", "reference", "depth", "order", "tol", "max_iter", "device")
    settings, known = given(args, names), set(feature_names or ())
    for name in {"depth", "order"} & settings.keys():
        if not model_named(model := settings.get("model", "dm")).chain:
            raise ValueError(f"--{name} applies to --model gdm, not to {model}")

    def feature(text: str) -> int | str:
        """Names come first, since features are often called by numbers."""
        if text in known:
            return text
        return (
            int(text)
            if re.fullmatch(r"-?\d+", text)
            else "auto"
            if text.lower() == "auto"
            else text
        )

    if "reference" in settings:
        settings["reference"] = feature(settings["reference"])
    if isinstance(settings.get("order"), list):
        settings["order"] = list(map(feature, settings["order"]))
    return settings
