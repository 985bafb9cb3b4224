"""The studies that ship with the package: each TOML file here runs by its name."""

from importlib import resources
from importlib.resources.abc import Traversable


def bundled() -> dict[str, Traversable]:
    """The bundled studies' files by name, in alphabetical order."""
    files = sorted(resources.files(__name__).iterdir(), key=lambda file: file.name)
    return {file.name.removesuffix(".toml"): file for file in files if file.name.endswith(".toml")}


def book_of(name: str) -> Traversable | None:
    """The CSV file that a bundled study reads its cases from, if it has one."""
    file = resources.files(__name__) / f"{name}.csv"
    return file if file.is_file() else None
