"""From the fitting flags to keyword arguments, once the features are known."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from distmle.cli import options
from distmle.core.distributions import model_named
from distmle.settings.common import FITTING


def for_fit(args: Namespace, feature_names: Sequence[str] | None) -> dict[str, Any]:
    settings, known = options.given(args, FITTING), set(feature_names or ())
    for name in {"depth", "order"} & settings.keys():
        if not model_named(model := settings.get("model", "dm")).chain:
            raise ValueError(f"--{name} applies to --model gdm, not to {model}")

    def feature(text: str) -> int | str:
        """Names come first, since features are often called by numbers."""
        if text not in known and re.fullmatch(r"-?\d+", text):
            return int(text)
        return "auto" if text not in known and text.lower() == "auto" else text

    if "reference" in settings:
        settings["reference"] = feature(settings["reference"])
    if isinstance(settings.get("order"), list):
        settings["order"] = list(map(feature, settings["order"]))
    return settings
