"""`Book`: a table of trades, with the keys that say how to read it."""

from typing import Any


class Book:
    """A book of trades for ``Study(cases=)``, with the keys of a book's table in a study file."""

    def __init__(self, file: Any, **keys: Any) -> None:
        self.file = file
        self.keys = keys
