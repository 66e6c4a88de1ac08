"""Imports what an extra installs."""

import importlib
from typing import Any

from peaktrack.errors import Error


class MissingExtra(Error, ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f"this needs {module.partition('.')[0]}: in peaktrack's folder, "
            f"run pip install '.[{extra}]'"
        ) from error
