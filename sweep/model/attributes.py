"""What a dataset's attributes say of its cells. A store is written without importing xarray."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from sweep.model.coordinates import CONTRACT, PARAMETER, SETTING, SHOCK

if TYPE_CHECKING:
    import xarray as xr

MIXED = "mixed"
"""In place of a digest, if cells were computed by more than one version of a class."""

TOLERANCE = 1e-10
"""Relative to a case's size, how far two prices may differ and still agree."""

IDENTIFYING = "identifying"
"""The attribute that names the coordinates without which a dataset's cells cannot be told apart."""
IDENTIFYING_ROLES = (PARAMETER, CONTRACT, SHOCK, SETTING)


def stored_digests(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Those of the user's classes, under keys such as ``method/Mine``."""
    return dict(json.loads(attributes.get("digests", "{}")))


def derivation(ds: "xr.Dataset") -> str:
    """The calls that made a dataset's prices or errors other than the stored ones, if any."""
    if "derived" in ds.attrs or "error" not in ds:
        return str(ds.attrs.get("derived", ""))
    # Version 0.2.0 marked only the errors.
    marks = ds["error"].attrs
    return ", ".join(f'{call}("{marks[call]}")' for call in ("of", "relative_to") if call in marks)
