"""The studies that ship with the package: each TOML file here runs by its name."""

import re
from importlib import resources
from importlib.resources.abc import Traversable


def bundled() -> dict[str, Traversable]:
    """The bundled studies' files by name, in alphabetical order."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file for file in files if file.name.endswith(".toml")}


def tables_of(name: str) -> list[Traversable]:
    """The CSV files that a bundled study reads: NAME.csv, or NAME-trades.csv and the like."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return [file for file in files if re.fullmatch(rf"{name}(-\w+)?\.csv", file.name)]
