"""From options to keyword arguments. What the user left out keeps its Python default."""

import re
from argparse import Namespace
from collections.abc import Sequence
from typing import Any


def given(args: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def for_fit(args: Namespace, feature_names: Sequence[str] | None) -> dict[str, Any]:
    settings = given(args, ("model", "method", "reference", "tol", "max_iter", "device"))
    reference = settings.get("reference", "")
    # Names come first, since features are often called by numbers.
    if re.fullmatch(r"-?\d+", reference) and reference not in (feature_names or ()):
        settings["reference"] = int(reference)
    return settings
