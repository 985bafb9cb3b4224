"""Each method's marker and colour, and each kind of filter's shade and dash."""

import colorsys
import zlib
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import to_hex, to_rgb

from sweep.analysis import roles
from sweep.analysis.schemes import Scheme

# Okabe and Ito's colours and three of Tol's, which are told apart with colour blindness.
_LOOKS = (
    ("#882255", "h"),
    ("#009E73", "D"),
    ("#56B4E9", "<"),
    ("#332288", "*"),
    ("#E69F00", "P"),
    ("#D55E00", "^"),
    ("#CC79A7", "s"),
    ("#0072B2", "o"),
    ("#999933", "p"),
)
# Towards white, or black if negative. The first two are for the exponential and Planck filters.
_SHADES = {"E": (-0.45, "--"), "P": (0.4, "-.")}
_OTHER_SHADES = ((-0.2, (0, (5, 1))), (0.2, (0, (3, 1, 1, 1, 1, 1))), (-0.65, (0, (2, 2))))
_GOLDEN_TURN = 0.381966


class Looks:
    """How the schemes of a study are drawn.

    A method's look follows from its name, so it is the same in every study, unless an earlier
    method of the study has taken it. Selecting some of the methods changes nothing.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        owners = [
            name
            for field in roles.having(ds, roles.SETTING)
            for name in roles.owners(ds, field) or []
        ]
        self._slots: dict[str, int] = {}
        for name in dict.fromkeys([*owners, *ds["method"].values.ravel().tolist()]):
            start = zlib.crc32(name.encode())
            slots = [(start + step) % len(_LOOKS) for step in range(len(_LOOKS))]
            free = [slot for slot in slots if slot not in self._slots.values()]
            self._slots[name] = free[0] if free else len(self._slots)

    def __call__(self, scheme: Scheme) -> dict[str, Any]:
        """The colour, marker and dash of a scheme, as Matplotlib's keywords."""
        slot = self._slots[scheme.method]
        colour, marker = _LOOKS[slot] if slot < len(_LOOKS) else _spare(slot)
        if not (kind := scheme.label.removeprefix(scheme.method).removeprefix("-")):
            return {"color": colour, "marker": marker, "ls": "-"}
        shade, dash = _SHADES.get(kind) or _OTHER_SHADES[sum(kind.encode()) % len(_OTHER_SHADES)]
        mixed = (1 - abs(shade)) * np.array(to_rgb(colour)) + max(shade, 0)
        return {"color": to_hex(tuple(mixed)), "marker": marker, "ls": dash}


def _spare(slot: int) -> tuple[str, Any]:
    """A further hue, and a star with more points."""
    return to_hex(colorsys.hsv_to_rgb(slot * _GOLDEN_TURN % 1, 0.8, 0.7)), (slot - 3, 1, 0)
