"""The dataclasses that every price makes afresh, such as its claim and its table of steps."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

Kind = TypeVar("Kind")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(field,))
def record(kind: type[Kind]) -> type[Kind]:
    """A dataclass that is frozen for the type checker alone, and equal only to itself.

    One that is frozen at run time too is slower to make, which a small price feels.
    """
    return dataclass(eq=False)(kind)
