"""The libraries that only some inputs need."""

from importlib import import_module
from typing import Any

from spark_fair.errors import InputError


def optional_library(name: str, purpose: str = "this geometry", verb: str = "Reading") -> Any:
    """Import a library, or raise an error that says what it is needed for and how to install it."""
    try:
        return import_module(name)
    except ImportError:
        package = name.replace("_", "-")
        raise InputError(f"{verb} {purpose} needs {package}. Install it with: pip install 'spark-fair[all]'") from None
