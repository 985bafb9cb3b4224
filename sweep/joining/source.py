"""A store or dataset, seen as the values that identify its cells.

A cell is a case (a process and a contract) priced by a scheme (a method and its settings).
"""

import dataclasses
import json
import math
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pricers import Method
from sweep.errors import InputError
from sweep.store import StorePath, open_dataset
from sweep.store.migrations import shown
from sweep.store.schema import absent
from sweep.study.coordinates import role
from sweep.study.keys import ABSENT_COORDINATES, CONTRACT
from sweep.study.loading import known

Given = StorePath | xr.Dataset
Columns = dict[str, xr.Variable]

MACHINES = {"cpu_models": "machines", "fft_libraries": "FFT libraries"}
"""The attributes that tell what CPU times were measured on."""

_NEEDED = ("status", "price", "model", "method", "filter", "N", "M", *CONTRACT)


class Source:
    """A dataset whose coordinates have roles. `name` is what messages call it."""

    def __init__(self, ds: xr.Dataset, name: str) -> None:
        self.ds, self.name = ds, name

    @classmethod
    def open(cls, given: Given, otherwise: str, *, verify: bool = False) -> "Source":
        """Open a store lazily. A dataset has no path, and is called `otherwise`."""
        if isinstance(given, xr.Dataset):
            source = cls(shown(given) if "format_version" in given.attrs else given, otherwise)
        else:
            source = cls(open_dataset(given, chunked=False, verify=verify), str(given))
        stated = (source.record.get(part, {}) for part in ("axes", "scalars"))
        needed = [n for n in _NEEDED if n not in ABSENT_COORDINATES]
        needed += [name for part in stated for name in part]
        if lacking := [name for name in dict.fromkeys(needed) if name not in source.ds.variables]:
            raise InputError(
                f"{source.name} lacks {', '.join(lacking)}, so its cells cannot be told apart; "
                "select from a study's dataset without dropping anything"
            )
        return source

    @cached_property
    def record(self) -> dict[str, Any]:
        """The study that was run. That of a join has only its name and users' methods."""
        return dict(json.loads(self.ds.attrs.get("study", "{}")))

    def role(self, name: str) -> str:
        return str(self.ds[name].attrs.get("role") or role(name, ["process"]))

    def having(self, *roles: str) -> list[str]:
        """The coordinates with one of these roles."""
        return [str(name) for name in self.ds.coords if self.role(str(name)) in roles]

    def coordinate(self, name: str, otherwise: Any = math.nan) -> xr.Variable:
        """A coordinate's plain values, or what it means that there is no such coordinate."""
        if name not in self.ds.coords:
            return xr.Variable((), ABSENT_COORDINATES.get(name, otherwise))
        found = self.ds[name].variable
        text = found.dtype.kind in "OT"
        return xr.Variable(
            found.dims, np.array(found.values.tolist(), str) if text else found.values
        )

    def listed(self, name: str, otherwise: Any = math.nan) -> list[Any]:
        return list(self.coordinate(name, otherwise).values.ravel().tolist())

    def texts(self, key: str) -> list[str]:
        """An attribute that is a list of text. NetCDF gives a list of one back as its item."""
        return [str(text) for text in np.atleast_1d(self.ds.attrs.get(key, []))]

    def variable(self, name: str) -> xr.Variable:
        """A variable, still unread, or what it means that the store has no such variable."""
        return self.ds[name].variable if name in self.ds else xr.Variable((), absent(name))

    @cached_property
    def scheme_dims(self) -> tuple[str, ...]:
        along = {dim for name in self.having("method", "setting") for dim in self.ds[name].dims}
        return tuple(str(dim) for dim in self.dims if dim in along)

    @cached_property
    def case_dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in self.dims if dim not in self.scheme_dims)

    @cached_property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.ds["status"].dims))

    def sizes(self, dims: Iterable[str]) -> dict[str, int]:
        return {dim: self.ds.sizes[dim] for dim in dims}

    @property
    def size_of_cases(self) -> xr.Variable:
        """What a price's change is relative to: the spot, or 1 for a digital or cash."""
        payoff = self.coordinate("payoff")
        size: xr.Variable = self.coordinate("spot").where(
            (payoff == "call") | (payoff == "put"), 1.0
        )
        return size

    def processes(self, by_code: bool) -> Columns:
        """What identifies each process. `by_code` adds the digest of a user's own class."""
        found = {name: self.coordinate(name) for name in ("model", *self.having("parameter"))}
        if by_code:
            digests = json.loads(self.ds.attrs.get("digests", "{}"))
            labels = self.coordinate("process", "")
            codes = [digests.get(f"process/{label}", "") for label in self.listed("process", "")]
            found["the code"] = labels.copy(data=np.reshape(codes, labels.shape))
        return found

    def contracts(self) -> Columns:
        """What identifies each contract. A schedule's label is no part of that."""
        found = {name: self.coordinate(name) for name in (*CONTRACT, "N")}
        return found | {"times": self.coordinate("times", "")}

    def schemes(self, settings: Collection[str]) -> Columns:
        """What identifies each scheme. A setting that a method lacks is no part of that."""
        method = self.coordinate("method")
        found = {"method": method}
        for name in settings:
            if name in self.ds.coords:
                value = self.coordinate(name)
                has = method.copy(data=np.isin(method.values, self.owners(name)))
                found[name] = value.where(has, "" if value.dtype.kind == "U" else np.nan)
            else:
                usual = [self.defaults(m).get(name) for m in self.listed("method")]
                found[name] = method.copy(data=np.array(usual, float).reshape(method.shape))
        return found

    def owners(self, setting: str) -> list[str]:
        """The methods that have a setting, whether or not the study gave it."""
        if setting in self.ds.coords and "methods" in self.ds[setting].attrs:
            return str(self.ds[setting].attrs["methods"]).split()
        return [method for method in self.listed("method") if setting in self.defaults(method)]

    def defaults(self, method: str) -> dict[str, Any]:
        """A method's fields and their defaults, where that is known. None is automatic."""
        for entry in self.record.get("methods", ()):
            if entry["label"] == method:
                return dict(entry["parameters"])
        fields = dataclasses.fields(known(Method)[method]) if method in known(Method) else ()
        return {f.name: None if f.default is dataclasses.MISSING else f.default for f in fields}
