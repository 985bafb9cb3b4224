"""The coordinates of several stores' outer join."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.model import coordinates, terms, text
from sweep.model.coordinates import (
    ALIAS,
    COLUMN,
    CONTRACT,
    FIELD,
    KEYS,
    OPTIONAL,
    SETTING,
    SHOCK,
    STEPPED,
    TERMS,
    VARIABLES,
    described,
    usual_role,
)
from sweep.model.identity import (
    CODE,
    Columns,
    Source,
    class_name,
    differing_defaults,
    numbered,
    plain,
)
from sweep.study import values
from sweep.study.values import MAX_CELLS

_ALWAYS = ("M", "tol")
# The coordinates that together hold one term of a contract.
_GROUPS = [("N", "times"), *((key, STEPPED[key]) if key in STEPPED else (key,) for key in TERMS)]
_BESIDE = {"N": "schedule", **STEPPED}
_ORDER = ["process", *(name for key in KEYS for name in (key, _BESIDE.get(key)))]
# A row that its book gave no label is called like ``book[7]``.
_NUMBERED = re.compile(r".*\[\d+\]")
_REFUSAL = "the stores cannot be laid on one set of dimensions"


def outer_join(sources: Sequence[Source]) -> tuple[Source, list[str]]:
    """Every coordinate of the join, and the new labels of rows whose own were taken."""
    by_row = [group for group in _GROUPS if _by_row(sources, group)]
    rows = _Rows(sources, by_row)
    found = rows.coordinates()
    if grids := [source for source in sources if source.has_grid]:
        found |= _methods(grids)
        settings = [name for source in grids for name in source.having(SETTING)]
        settings += [field for a in grids for b in grids for _, field in differing_defaults(a, b)]
        found |= {
            name: _setting(grids, name) for name in dict.fromkeys(settings) if name != "filter"
        }
    for group in _GROUPS:
        if group not in by_row:
            found |= _term(sources, group[0])
    for name in dict.fromkeys(name for source in sources for name in source.having(SHOCK)):
        found[name] = _axis(sources, name, [v for s in sources for v in s.listed(name, 0.0)])
    for name in (*OPTIONAL, "times"):
        used = any(name in source.ds.coords for source in sources)
        if name in found and not (used and (found[name].values != "").any()):
            del found[name]
    for name, variable in found.items():
        giver = next((source.ds for source in sources if name in source.ds.coords), None)
        stated = described(name) if giver is None else giver.variables[name].attrs
        role = usual_role(name, variable.dims) if giver is None else coordinates.role(giver, name)
        variable.attrs = {**stated, "role": role, **variable.attrs}
    dims = [name for name, variable in found.items() if variable.dims == (name,)]
    dims.sort(
        key=lambda dim: (
            found[dim].attrs["role"] == SHOCK,
            _ORDER.index(dim) if dim in _ORDER else len(_ORDER),
        )
    )
    shape = [found[dim].size for dim in dims]
    if math.prod(shape) > MAX_CELLS:
        product = " × ".join(f"{n:,} {dim}" for dim, n in zip(dims, shape, strict=True) if n > 1)
        raise InputError(f"{_REFUSAL}: {product} is more than the limit of {MAX_CELLS:,} cells")
    found |= rows.columns({*found, *VARIABLES})
    digests = {k: d for s in grids for k, d in s.digests.items() if not k.startswith("process/")}
    methods = {m["label"]: m for s in reversed(grids) for m in s.record.get("methods", ())}
    record = {"methods": list(methods.values())}
    attrs = {"digests": json.dumps(rows.digests() | digests), "study": json.dumps(record)}
    return Source(xr.Dataset(coords=found, attrs=attrs), "the join", dims), rows.renamed


def with_versions_apart(sources: Sequence[Source]) -> tuple[list[Source], list[str]]:
    """The sources, with a label of its own for each version of a user's method or filter.

    Also returns the new labels.
    """
    labels: dict[tuple[str, str, str], str] = {}
    found, renamed = [], []
    for number, source in enumerate(sources, start=1):
        new: dict[str, str] = {}
        for dim in ("method", "filter") if source.has_grid else ():
            for label, code in zip(source.listed(dim), source.codes(dim).values.flat, strict=True):
                if (version := (dim, class_name(label), code)) not in labels:
                    labels[version] = _unused(label, number, labels.values())
                    renamed += [labels[version]] * (labels[version] != label)
                new[label] = labels[version]
        changed = any(label != final for label, final in new.items())
        found.append(_relabelled(source, new) if changed else source)
    return found, renamed


def _relabelled(source: Source, new: dict[str, str]) -> Source:
    ds, found = source.ds, {}
    for name in {"method", "pricer", "filter"} & set(ds.coords):
        found[name] = np.reshape([new[label] for label in source.listed(name)], ds[name].shape)
    if "label" in ds.coords:
        old = source.coordinate("method").set_dims(dict(ds["label"].sizes)).values.flat
        pairs = zip(old, source.listed("label"), strict=True)
        found["label"] = np.reshape(
            [new[m] + label.removeprefix(m) for m, label in pairs], ds["label"].shape
        )
    ds = ds.assign_coords(
        {name: (ds[name].dims, each, ds[name].attrs) for name, each in found.items()}
    )
    ds = ds.assign_coords(source.columns).copy()
    for name in source.having(SETTING):
        ds.variables[name].attrs["methods"] = " ".join(
            new[m] for m in source.owners(name) if m in new
        )
    result = Source(ds, source.name)
    result.digests = {
        key: code for key, code in source.digests.items() if key.startswith("process/")
    }
    for dim in ("method", "filter"):
        codes = zip(source.listed(dim), source.codes(dim).values.flat, strict=True)
        result.digests |= {f"{dim}/{new[label]}": code for label, code in codes if code}
    methods = [
        m | {"label": new[m["label"]]}
        for m in source.record.get("methods", ())
        if m["label"] in new
    ]
    result.record = source.record | {"methods": methods}
    return result


def _by_row(sources: Sequence[Source], group: tuple[str, ...]) -> bool:
    """Whether a term must lie along ``process``, as it does in one of the stores."""
    key = group[0]
    along = [s for s in sources if set(s.coordinate(key).dims) & set(s.coordinate("model").dims)]
    axes = [s for s in sources if s not in along and s.coordinate(key).size > 1]
    if along and axes:
        raise InputError(
            f"{_REFUSAL}: each case has its own {key} in {along[0].name}, but {key} is an axis of "
            f"{axes[0].name}; select one value of it there, and pass that dataset"
        )
    # A cash option has no strike, and NaN makes a poor label.
    blank = {value != value for source in sources for value in source.listed(key)}
    return bool(along) or (len(blank) == 2 and not axes and key not in STEPPED)


def _term(sources: Sequence[Source], key: str) -> Columns:
    """The coordinates of a term that is one value, or an axis, in every store."""
    if key == "N" and any("schedule" in s.ds.coords or any(s.listed("times")) for s in sources):
        return _schedules(sources)
    name = STEPPED.get(key, key)
    if key in STEPPED or key == "cash_dividends":
        given = (
            np.broadcast(np.array(s.listed(name), object), np.array(s.listed(key), object))
            for s in sources
        )
        found = [
            terms.from_label(key, steps) if steps else value
            for each in given
            for steps, value in each
        ]
        if not any(isinstance(value, str) for value in found):
            return {key: _axis(sources, key, found)}
        found = sorted(set(found), key=lambda value: (isinstance(value, str), value))
        numbers = [math.nan if isinstance(value, str) else value for value in found]
        if len(found) == 1 and not any(name in source.dims for source in sources):
            return {key: xr.Variable((), numbers[0]), name: xr.Variable((), found[0])}
        labels = [terms.label(key, value) for value in found]
        return {key: xr.Variable(name, numbers), name: xr.Variable(name, labels)}
    return {key: _axis(sources, key, [value for source in sources for value in source.listed(key)])}


def _axis(sources: Sequence[Source], name: str, values: list[Any]) -> xr.Variable:
    """A dimension of all the values, or a scalar if it is that, and the same, in every store."""
    distinct = np.unique(values)
    if len(distinct) > 1 or name in _ALWAYS or any(name in s.dims for s in sources):
        return xr.Variable(name, distinct)
    return xr.Variable((), distinct[0])


def _setting(sources: Sequence[Source], name: str) -> xr.Variable:
    values = [value for s in sources if name in s.ds.coords for value in s.listed(name)]
    owners = dict.fromkeys(method for s in sources for method in s.owners(name))
    for source in (s for s in sources if name not in s.ds.coords):
        for method in filter(owners.__contains__, source.listed("method")):
            values.append(source.defaults(method).get(name))
            if values[-1] is None:
                setters = (
                    s
                    for s in sources
                    if name in s.ds.coords or s.defaults(method).get(name) is not None
                )
                giver = next(setters, sources[0]).name
                raise InputError(
                    f"{_REFUSAL}: {name} is set in {giver}, but {source.name} leaves it to {method}"
                )
    found = _axis(sources, name, values)
    found.attrs = {"role": SETTING, "methods": " ".join(owners)}
    return found


def _schedules(sources: Sequence[Source]) -> Columns:
    """Schedules are told apart by their times. A plain count is labelled as ``N=52``."""
    labels: dict[tuple[float, str], str] = {}
    for number, source in sorted(enumerate(sources, 1), key=lambda s: "schedule" not in s[1].ds):
        parts = [source.listed("N"), source.listed("times", ""), source.listed("schedule", "")]
        for count, times, label in np.broadcast(*(np.array(part, object) for part in parts)):
            if (count, times) not in labels:
                labels[count, times] = _unused(
                    str(label or f"N={values.plain(count)}"), number, labels.values()
                )
    counts, all_times = zip(*labels, strict=True)
    columns = {"schedule": list(labels.values()), "N": counts, "times": all_times}
    return {
        name: xr.Variable("schedule", text.array(each) if name == "times" else np.array(each))
        for name, each in columns.items()
    }


def _methods(sources: Sequence[Source]) -> Columns:
    """The dimensions ``method`` and ``filter``, and the coordinates along them."""
    methods = list(dict.fromkeys(name for s in sources for name in s.listed("method")))
    filters = sorted({label for s in sources for label in s.listed("filter")}, key=_filter_rank)
    owners = list(dict.fromkeys(name for s in sources for name in s.owners("filter")))
    suffixes = dict.fromkeys(filters, "")
    fields: dict[str, dict[str, float]] = {}
    meanings: dict[str, set[str | None]] = {}
    for source in sources:
        if "label" in source.ds.coords:
            parts = (source.coordinate(name) for name in ("method", "filter", "label"))
            columns = (part.values.ravel() for part in xr.broadcast(*map(xr.DataArray, parts)))
            for method, filter, label in zip(*columns, strict=True):
                suffixes[filter] = suffixes[filter] or label.removeprefix(method)
        for name in source.having(FIELD, ALIAS):
            values = zip(source.listed("filter"), source.listed(name), strict=True)
            fields.setdefault(name, {}).update(values)
            meanings.setdefault(name, set()).add(source.ds[name].attrs.get("alias_of"))
    labels = [[m + suffixes[f] * (m in owners) for f in filters] for m in methods]
    return {
        **{
            name: xr.Variable("filter", [values.get(label, np.nan) for label in filters])
            for name, values in fields.items()
            if len(meanings[name] - {None}) < 2
        },
        "method": xr.Variable("method", methods),
        "pricer": xr.Variable("method", methods),
        "filter": xr.Variable("filter", filters, {"methods": " ".join(owners)}),
        "label": xr.Variable(("method", "filter"), labels),
    }


def _filter_rank(label: str) -> tuple[Any, ...]:
    """A study's order: no filter, then by kind, then by the numbers."""
    kind, _, rest = label.partition("(")
    numbers = re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", rest)
    return label != "none", kind, [float(number) for number in numbers], label


def _unused(label: str, number: int, taken: Collection[str]) -> str:
    """`label`, marked with its store's number if something else has it already."""
    while label in taken:
        label = f"{label} ({number})"
    return label


class _Rows:
    """The dimension ``process`` of a join: each store's rows, less those that an earlier one has.

    `groups` are the terms that lie along it.

    Attributes:
        renamed: The new labels of rows whose own label was another case's.
    """

    def __init__(self, sources: Sequence[Source], groups: Collection[tuple[str, ...]]) -> None:
        self._sources, self._names = sources, [name for group in groups for name in group]
        self._labels: dict[str, int] = {}
        self._places: list[NDArray[np.int64]] = []
        self.renamed: list[str] = []
        tables = [
            {name: _flat(s, each) for name, each in s.processes(by_code=True).items()}
            | {
                name: _flat(s, _once(s, s.contracts[name], name))
                for name in self._names
                if name in s.contracts
            }
            for s in sources
        ]
        columns = numbered(*({n: _flat(s, plain(v)) for n, v in _own(s).items()} for s in sources))
        known: dict[int, dict[tuple[Any, ...], int]] = defaultdict(dict)
        for number, (source, ids, own) in enumerate(
            zip(sources, numbered(*tables), columns, strict=True), start=1
        ):
            labels = source.listed("process" if "process" in source.ds.coords else "model")
            names = zip(labels, _flat(source, own).values.tolist(), strict=True)
            rows = list(zip(_flat(source, ids).values.tolist(), names, strict=True))
            self._places.append(self._add(rows, _is_book(source), number, known))

    def _add(
        self,
        rows: list[tuple[int, tuple[str, int]]],
        is_book: bool,
        number: int,
        known: dict[int, dict[Any, int]],
    ) -> NDArray[np.int64]:
        """The place in the join of each of a store's rows, given as its value, label and columns.

        Two rows of one store stay two. A process may go by another label in an earlier store. A
        trade may not: it is told from an equal one by its label, or without one by its columns.
        """
        names = [
            own if is_book and _NUMBERED.fullmatch(label) else label for _, (label, own) in rows
        ]
        seen: dict[tuple[int, Any], int] = defaultdict(int)
        keys = []
        for (value, _), name in zip(rows, names, strict=True):
            seen[value, name] += 1
            keys.append((value, (name, seen[value, name])))
        places = [known[value].get(key, -1) for value, key in keys]
        claimed = set(places)
        spare = {
            value: iter([] if is_book else list(known[value].values()))
            for value in {v for v, _ in keys}
        }
        for row, ((value, key), (_, (label, _))) in enumerate(zip(keys, rows, strict=True)):
            if places[row] < 0:
                places[row] = next((place for place in spare[value] if place not in claimed), -1)
            if places[row] < 0:
                final = _unused(label, number, self._labels)
                self.renamed += [final] * (final != label)
                places[row] = known[value][key] = self._labels[final] = len(self._labels)
        return np.array(places, np.int64)

    def coordinates(self) -> Columns:
        """The coordinates along ``process``, but for the user's own columns."""
        tables = [
            s.processes(by_code=False) | {name: _term_by_row(s, name) for name in self._names}
            for s in self._sources
        ]
        names = dict.fromkeys(name for table in tables for name in table)
        found = {name: self._column(name, tables) for name in names}
        return {"process": xr.Variable("process", np.array(list(self._labels), str)), **found}

    def columns(self, taken: Collection[str]) -> Columns:
        """The user's own columns. One whose name is `taken` gains a prefix, as in a study."""
        tables = [_own(source) for source in self._sources]
        names = dict.fromkeys(name for table in tables for name in table)
        found: Columns = {}
        for name in names:
            final = name
            while final in taken or final in found or (final != name and final in names):
                final = f"case_{final}"
            found[final] = self._column(name, tables)
            stated = next(table[name].attrs for table in tables if name in table)
            found[final].attrs = described(final) | stated | {"role": COLUMN}
        return found

    def digests(self) -> dict[str, str]:
        """The digests of users' own processes, as a store's attributes have them."""
        codes = self._column(CODE, [{CODE: source.codes("process")} for source in self._sources])
        pairs = zip(self._labels, codes.values.tolist(), strict=True)
        return {f"process/{label}": code for label, code in pairs if code}

    def _column(self, name: str, tables: list[Columns]) -> xr.Variable:
        parts = [
            (places, _flat(source, plain(table[name])).values)
            for source, places, table in zip(self._sources, self._places, tables, strict=True)
            if name in table
        ]
        kinds = {part.dtype.kind for _, part in parts}
        is_text = not kinds <= set("biuf")
        column = np.full(len(self._labels), "" if is_text else np.nan, object if is_text else float)
        for places, part in reversed(parts):
            given = part != "" if part.dtype.kind in "UO" else part == part
            cells = part[given].tolist()
            column[places[given]] = (
                [c if isinstance(c, str) else values.plain(c) for c in cells] if is_text else cells
            )
        if is_text:
            return text.wrapped("process", text.array(column.tolist()))
        exact = kinds in ({"b"}, {"i"}) and not np.isnan(column).any()
        return xr.Variable("process", column.astype(parts[0][1].dtype if exact else float))


def _is_book(source: Source) -> bool:
    """Whether the rows are trades: they have columns or terms of their own."""
    along = set(source.coordinate("model").dims)
    own = any(along & set(source.coordinate(name).dims) for name in source.having(CONTRACT))
    return own or bool(_own(source))


def _own(source: Source) -> Columns:
    along = set(source.coordinate("model").dims)
    return {name: each for name, each in source.columns.items() if set(each.dims) <= along}


def _once(source: Source, identity: xr.Variable, name: str) -> xr.Variable:
    """A term's identity, or its text where that would also vary with an axis of maturities."""
    if identity.size in (1, source.coordinate("model").size) and set(identity.dims) <= {"process"}:
        return identity
    steps = _term_by_row(source, STEPPED.get(name, name)).astype(object)
    found: xr.Variable = steps.where(steps != "", source.coordinate(name))
    return found


def _term_by_row(source: Source, name: str) -> xr.Variable:
    """A term's coordinate. What was a label of an axis, such as ``80`` or ``none``, is no steps."""
    found = source.coordinate(name)
    if name in (*STEPPED.values(), "cash_dividends") and found.size == 1:
        return found if str(found.values.item()).startswith("{") else xr.Variable((), "")
    return found


def _flat(source: Source, variable: xr.Variable) -> xr.Variable:
    """One value for each of a store's rows, even if it has one row and no such dimension."""
    count = source.coordinate("model").size
    return text.wrapped("process", np.broadcast_to(variable.values.ravel(), count))
