"""Importing the libraries that only some formats need."""

import importlib
from typing import Any


def require(module: str, path: str) -> Any:
    """Return the module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ValueError(
            f"reading {path} needs {package}, which is not installed: pip install {package}"
        ) from error
