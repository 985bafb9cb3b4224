"""When two cells are the same: the one rule of resuming, ``--reuse``, `combine` and `compare`.

A cell is a case priced by a scheme. Two cases are the same if their process, contract and shocks
have equal values. Two schemes are the same if their method is, and every setting that the price
depends on. Labels and the order of axes do not count. A user's class must also have the same
digest, except in `compare`, which is there to hold one version against another.
"""

import dataclasses
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from pricers import BarrierOption
from pricers.catalogue import methods
from sweep.model import coordinates, terms
from sweep.model.attributes import IDENTIFYING, MIXED, stored_digests
from sweep.model.coordinates import (
    ABSENT_COORDINATES,
    COLUMN,
    METHOD,
    OPTIONAL,
    PARAMETER,
    SETTING,
    SHOCK,
    STEPPED,
    TERMS,
    owners,
)
from sweep.model.text import wrapped

Columns = dict[str, xr.Variable]

CODE = "the code"

_ABSENT = ABSENT_COORDINATES | OPTIONAL | {"times": ""}
# `combine` marks a second version of a class with the number of its store.
_VERSION = re.compile(r"( \(\d+\))+$")


class Source:
    """A dataset, seen as the values that identify its cells.

    Attributes:
        ds: The dataset without the user's own columns, whose names may be those of other things.
        columns: Those columns.
        name: What messages call it.
        dims: The dimensions of its cells, or of its references if it has no cells.
    """

    def __init__(self, ds: xr.Dataset, name: str, dims: Iterable[str] | None = None) -> None:
        own = coordinates.having(ds, COLUMN)
        self.ds, self.name = ds.drop_vars(own), name
        self.columns = {column: ds.variables[column] for column in own}
        whole = ds.variables.get("status" if self.has_grid else "reference", xr.Variable((), 0))
        self.dims = tuple(map(str, whole.dims if dims is None else dims))

    def lacking(self) -> list[str]:
        """What was dropped from the dataset, without which its cells cannot be told apart."""
        record = self.record
        needed = ["model", "N", *(key for key in TERMS if key not in _ABSENT), *self.dims]
        needed += ["status", "price", "method", "filter", "M"] if self.has_grid else ["reference"]
        if IDENTIFYING in self.ds.attrs:
            needed += self.ds.attrs[IDENTIFYING].split()
        else:
            own = record.get("cases", {}).get("keys", {})
            needed += [*record.get("axes", ()), *record.get("scalars", ()), *own.keys() - {"dates"}]
            dates = [*record.get("schedules", {}).values(), *own.get("dates", ())]
            needed += ["times"] * any(map(_are_uneven, dates))
        needed += ["process"] * any(key.startswith("process/") for key in self.digests)
        return [name for name in dict.fromkeys(needed) if name not in self.ds.variables]

    @property
    def has_grid(self) -> bool:
        """Whether there are cells, and not only references."""
        return "method" in self.ds.coords or "price" in self.ds

    @cached_property
    def record(self) -> dict[str, Any]:
        """The study that was run. That of a join has little more than a name and the methods."""
        return dict(json.loads(self.ds.attrs.get("study", "{}")))

    @cached_property
    def digests(self) -> dict[str, str]:
        """Those of the user's classes, under keys such as ``method/Mine``."""
        return stored_digests(self.ds.attrs)

    def having(self, *roles: str) -> list[str]:
        """The coordinates with one of these roles."""
        return coordinates.having(self.ds, *roles)

    def coordinate(self, name: str, otherwise: Any = math.nan) -> xr.Variable:
        """A coordinate's plain values, or what it means that there is no such coordinate."""
        if name not in self.ds.coords:
            return xr.Variable((), _ABSENT.get(name, otherwise))
        return plain(self.ds.variables[name])

    def listed(self, name: str, otherwise: Any = math.nan) -> list[Any]:
        """`coordinate` as a flat list."""
        return list(self.coordinate(name, otherwise).values.ravel().tolist())

    def texts(self, key: str) -> list[str]:
        """An attribute that is a list of text. NetCDF gives a list of one back as its item."""
        return [str(text) for text in np.atleast_1d(self.ds.attrs.get(key, []))]

    @cached_property
    def scheme_dims(self) -> tuple[str, ...]:
        along = {dim for name in self.having(METHOD, SETTING) for dim in self.ds[name].dims}
        return tuple(dim for dim in self.dims if dim in along)

    @cached_property
    def case_dims(self) -> tuple[str, ...]:
        return tuple(dim for dim in self.dims if dim not in self.scheme_dims)

    def sizes(self, dims: Iterable[str]) -> dict[str, int]:
        return {dim: self.ds.sizes[dim] for dim in dims}

    @property
    def size_of_cases(self) -> xr.Variable:
        return coordinates.size(self.ds).variable.compute()

    def cases(self, by_code: bool) -> Columns:
        """What identifies each case."""
        shocks = {name: self.coordinate(name) for name in self.having(SHOCK)}
        shocks = {name: shock.where(shock != 0) for name, shock in shocks.items()}
        return self.processes(by_code) | self.contracts | shocks

    def processes(self, by_code: bool) -> Columns:
        """What identifies each process."""
        found = {name: self.coordinate(name) for name in ("model", *self.having(PARAMETER))}
        return found | ({CODE: self.codes("process")} if by_code else {})

    def codes(self, dim: str) -> xr.Variable:
        """The digest of each process, method or filter. A built-in one has empty text."""
        codes = [self.digests.get(f"{dim}/{label}", "") for label in self.listed(dim, "")]
        unique = f"{MIXED} in {self.name}"
        return _like(self.coordinate(dim), [unique if code == MIXED else code for code in codes])

    @cached_property
    def contracts(self) -> Columns:
        """What identifies each contract. Terms are cut off at the maturity."""
        found = {name: self.coordinate(name) for name in (*TERMS, "N", "times")}
        for key, name in (STEPPED | {"cash_dividends": "cash_dividends"}).items():
            if name in self.ds.coords:
                found[key] = _effective(key, self.coordinate(name), found[key], found["maturity"])
        return found

    def schemes(self, settings: Iterable[str], by_code: bool) -> Columns:
        """What identifies each scheme. A setting is NaN for a method that lacks it."""
        method, labels = self.coordinate("method"), self.listed("method")
        found = {"method": self._class("method", by_code)}
        for name in settings:
            if name in self.ds.coords:
                value = self._class(name, by_code) if name == "filter" else self.coordinate(name)
                has = method.copy(data=np.isin(method.values, self.owners(name)))
                found[name] = _where(has, value, math.nan)
            else:
                usual = [self.defaults(label).get(name) for label in labels]
                found[name] = _like(method, [math.nan if v is None else v for v in usual])
        return found

    def owners(self, setting: str) -> list[str]:
        """The methods that have a setting, whether or not the study gave it."""
        if setting in self.ds.coords and "methods" in self.ds[setting].attrs:
            return owners(self.ds[setting].attrs)
        return [method for method in self.listed("method") if setting in self.defaults(method)]

    def defaults(self, method: str) -> dict[str, Any]:
        """What a method's fields are where the study sets none. None is automatic."""
        fields = dataclasses.fields(methods()[method]) if method in methods() else ()
        found = {f.name: None if f.default is dataclasses.MISSING else f.default for f in fields}
        for entry in self.record.get("methods", ()):
            if entry["label"] == method:
                found |= {key: _recorded(value) for key, value in entry["parameters"].items()}
        return found

    def _class(self, dim: str, by_code: bool) -> xr.Variable:
        names = [class_name(label) for label in self.listed(dim)]
        if by_code:
            codes = self.codes(dim).values.ravel().tolist()
            names = [f"{name} {code}" for name, code in zip(names, codes, strict=True)]
        return _like(self.coordinate(dim), names)


def class_name(label: str) -> str:
    """The label of a method or a filter, without the mark of its version."""
    return _VERSION.sub("", label)


def differing_defaults(one: Source, other: Source) -> dict[tuple[str, str], tuple[Any, Any]]:
    """By method and field, the defaults that differ where neither study sets the field."""
    found = {}
    for method in one.listed("method") if one.has_grid and other.has_grid else ():
        for twin in other.listed("method"):
            ours, theirs = one.defaults(method), other.defaults(twin)
            for field in ours if class_name(twin) == class_name(method) else ():
                given = field in one.ds.coords or field in other.ds.coords
                pair = ours[field], theirs.get(field, ours[field])
                if not given and pair[0] != pair[1] and pair[0] == pair[0]:
                    found[method, field] = pair
    return found


class Match(NamedTuple):
    """Where a target's cases and schemes are in `source`, as flat positions, or -1.

    `schemes` also varies with the case, if that decides whether a setting matters.
    """

    source: Source
    cases: xr.Variable
    schemes: xr.Variable

    @classmethod
    def find(cls, target: Source, source: Source, *, by_code: bool) -> "Match":
        """Without `by_code`, a method also matches itself with other defaults."""
        both = (target, source)
        sizes = [each.sizes(each.case_dims) for each in both]
        values = [each.cases(by_code) for each in both]
        # A book may hold one trade twice, and then each row is matched with its namesake.
        labels = [{"process": each.coordinate("process", "")} for each in both]
        cases = _positions(values, labels, sizes)
        if not (target.has_grid and source.has_grid):
            scheme_sizes = target.sizes(target.scheme_dims)
            return cls(source, cases, xr.Variable((), -1).set_dims(scheme_sizes))
        return cls(source, cases, _schemes(target, source, by_code))

    def within(self, box: Mapping[str, Any]) -> "Match":
        """The match of a part of the target."""
        cases, schemes = (v.isel(box, missing_dims="ignore") for v in (self.cases, self.schemes))
        return Match(self.source, cases, schemes)


def _schemes(target: Source, source: Source, by_code: bool) -> xr.Variable:
    both = (target, source)
    settings = dict.fromkeys(target.having(SETTING) + source.having(SETTING))
    if by_code:
        settings |= dict.fromkeys(field for _, field in differing_defaults(target, source))
    values = [each.schemes(settings, by_code) for each in both]
    sizes = [each.sizes(each.scheme_dims) for each in both]
    # A price is copied along a setting that it ignores. Each copy is matched with its like.
    shared = [name for name in ("method", *settings) if all(name in s.ds.coords for s in both)]
    given = [{f"{name} as given": each.coordinate(name) for name in shared} for each in both]
    patterns, pattern = _ignored(target, settings)
    tables = []
    for ignored in patterns:
        used = [dict(each) for each in values]
        for each, columns in zip(both, used, strict=True):
            for method, name in ignored:
                columns[name] = _where(each.coordinate("method") != method, columns[name], math.nan)
        tables.append(_positions(used, given, sizes))
    if all(table.equals(tables[0]) for table in tables):
        return tables[0]
    stacked = np.stack([table.values for table in tables])
    return xr.Variable((*pattern.dims, *tables[0].dims), stacked[pattern.values])


def _ignored(
    target: Source, settings: Collection[str]
) -> tuple[list[frozenset[tuple[str, str]]], xr.Variable]:
    """The sets of built-in methods' settings that some case ignores, and which set each case has.

    FGM's `tol`, for one, matters only with two barriers. What a built-in method ignores depends on
    the kind of option and not on its levels, so one made-up option stands for each kind.
    """
    own = target.contracts
    constant = (own["times"] == "") & (own["cash_dividends"] == "") & ~own["knocked"].astype(bool)
    for key in STEPPED:
        constant = constant & _like(
            own[key], [not isinstance(v, str) for v in own[key].values.flat]
        ).astype(bool)
    kind = {name: own[name] for name in ("payoff", "N", "knock", "rebate_at")}
    kind |= {"lower": own["lower"] != 0, "upper": own["upper"] != math.inf}
    kind |= {"rebate": own["rebate"] != 0, "constant": constant}
    (kinds,) = numbered(kind)
    _, first, inverse = np.unique(kinds.values, return_index=True, return_inverse=True)
    examples = {name: _at(values, kinds, first) for name, values in kind.items()}
    ours = [name for name in target.listed("method") if name in methods()]
    patterns: dict[frozenset[tuple[str, str]], int] = {}
    numbers = []
    for row in range(len(first)):
        found = _unused(ours, **{name: values[row] for name, values in examples.items()})
        pattern = frozenset(pair for pair in found if pair[1] in settings)
        numbers.append(patterns.setdefault(pattern, len(patterns)))
    return list(patterns), kinds.copy(data=np.array(numbers)[inverse].reshape(kinds.shape))


def _unused(
    names: list[str],
    *,
    payoff: str,
    N: float,
    lower: bool,
    upper: bool,
    rebate: bool,
    constant: bool,
    **rest: Any,
) -> list[tuple[str, str]]:
    # For anything but a barrier option with constant terms, every setting counts.
    with suppress(ValueError):
        dates: Any = N if math.inf == N else int(N)
        levels = 0.5 if lower else None, 2.0 if upper else None
        strike = None if payoff == "cash" else 1.0
        option = BarrierOption(payoff, strike, 1.0, dates, *levels, rebate=float(rebate), **rest)
        schemes = [(name, methods()[name](M=64)) for name in names if constant]  # type: ignore[call-arg]
        return [(name, field) for name, each in schemes for field in each.unused_fields(option)]
    return []


def _at(values: xr.Variable, ids: xr.Variable, places: NDArray[Any]) -> list[Any]:
    """The `values` at some flat places of `ids`. They are constant along any other dimension."""
    part = values.isel(dict.fromkeys(set(values.dims) - set(ids.dims), 0))
    return list(part.set_dims(dict(ids.sizes)).values.ravel()[places].tolist())


def numbered(*tables: Columns) -> list[xr.Variable]:
    """A number for each entry of each table: equal where all their values are. Absent is NaN."""
    ids = [xr.Variable((), 0)] * len(tables)
    names = dict.fromkeys(name for table in tables for name in table)
    columns = [[table.get(name, xr.Variable((), np.nan)) for table in tables] for name in names]
    # Those along one dimension come together, so that the numbers stay small arrays for longest.
    for column in sorted(columns, key=lambda each: -max(v.size for v in each)):
        codes, count = _factorised(column)
        if count > 1:
            ids, _ = _factorised([a * count + b for a, b in zip(ids, codes, strict=True)])
    return ids


def _factorised(parts: list[xr.Variable]) -> tuple[list[xr.Variable], int]:
    mixed = any(part.dtype.kind in "UO" for part in parts)
    flat = np.concatenate([p.values.ravel().astype(object if mixed else p.dtype) for p in parts])
    codes, distinct = pd.factorize(flat, use_na_sentinel=False)
    pieces = np.split(codes, np.cumsum([part.size for part in parts[:-1]], dtype=int))
    pairs = zip(parts, pieces, strict=True)
    return [xr.Variable(p.dims, piece.reshape(p.shape)) for p, piece in pairs], len(distinct)


def _positions(
    values: list[Columns], preferred: list[Columns], sizes: list[dict[str, int]]
) -> xr.Variable:
    """For each entry of the first table, the flat position of an equal one in the second, or -1.

    Of several, it is the first that agrees in the `preferred` columns too, or else the first.
    """
    ids = numbered(*values)
    finer = numbered(*(more | {"values": each} for each, more in zip(ids, preferred, strict=True)))
    found = []
    for ours, theirs in (finer, ids):
        distinct, first = np.unique(theirs.set_dims(sizes[1]).values, return_index=True)
        table = np.full(max(ours.values.max(initial=0), distinct.max(initial=0)) + 1, -1, np.int32)
        table[distinct] = first
        found.append(table[ours.set_dims(sizes[0]).values])
    return xr.Variable(tuple(sizes[0]), np.where(found[0] >= 0, *found))


def plain(variable: xr.Variable) -> xr.Variable:
    """A coordinate's values in memory, in a type that pandas takes."""
    values = np.asarray(variable.values)
    return wrapped(variable.dims, values.astype(object) if values.dtype.kind == "T" else values)


def _like(variable: xr.Variable, values: list[Any]) -> xr.Variable:
    return wrapped(variable.dims, np.array(values, object).reshape(variable.shape))


def _where(condition: xr.Variable, values: xr.Variable, otherwise: Any) -> xr.Variable:
    sizes = {**values.sizes, **condition.sizes}
    chosen, given = condition.set_dims(sizes).values, values.set_dims(sizes).values
    return wrapped(tuple(sizes), np.where(chosen, given.astype(object), otherwise))


def _effective(
    key: str, text: xr.Variable, number: xr.Variable, maturity: xr.Variable
) -> xr.Variable:
    """A term as `terms.effective` gives it: from its text where it has any, or else its number."""
    sizes = {**text.sizes, **number.sizes, **maturity.sizes}
    parts = [each.set_dims(sizes) for each in (text, number, maturity)]
    effective = cache(terms.effective)
    rows = zip(*(part.values.ravel().tolist() for part in parts), strict=True)
    return _like(parts[0], [effective(key, steps, end) if steps else v for steps, v, end in rows])


def _recorded(value: Any) -> Any:
    """A field's default, from its form in JSON."""
    return (
        float(value)
        if value in ("inf", "-inf", "nan")
        else str(value)
        if isinstance(value, list | dict)
        else value
    )


def _are_uneven(dates: Any) -> bool:
    """Whether dates in an older store's record are times that need the coordinate ``times``."""
    return isinstance(dates, list) and not np.allclose(np.diff([0, *dates]), dates[-1] / len(dates))
