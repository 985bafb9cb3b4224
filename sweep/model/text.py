"""How a column of text is held in memory."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray

_NARROW = 64
_FEW_CHARACTERS = 2**16


def is_wasteful(width: int, count: int) -> bool:
    """Whether so many texts are better not all held at the width of the longest."""
    return width > _NARROW and width * count > _FEW_CHARACTERS


def array(texts: Sequence[str]) -> NDArray[Any]:
    """The texts at a fixed width, which xarray handles best, unless that would waste memory.

    A fixed width is that of the longest text, in every row. So a long column with a long text is
    an array of objects instead, in which equal texts are one object.
    """
    if not is_wasteful(max(map(len, texts), default=0), len(texts)):
        return np.array(texts, str)
    distinct: dict[str, str] = {}
    return np.array([distinct.setdefault(text, text) for text in texts], object)


def wrapped(dims: Any, values: NDArray[Any], attrs: Any = None) -> "xarray.Variable":
    """An xarray variable of these very values. The usual way gives each row a copy of its text."""
    import xarray

    return xarray.Variable(dims, values, attrs, fastpath=True)
