"""A study as plain data, the form in which a store keeps it.

    name        text
    processes   [{label, model, parameters}], with "custom": true for a user's own class, and
                "undrawn": true where a search has yet to draw it
    filters     [{label, kind, parameters}], likewise; the kind of no filter is "none"
    axes        {dimension: [values]}, but for process and filter
    scalars     {key: value}
    run         {repeats, timeout, reference_accuracy}

The rest is left out where it would say nothing, so the record of an older store needs no change:

    methods     [{label, parameters, custom}] for a user's own, with its fields' defaults
    schedules   {label: a count or [times]}
    cases       {keys: {key: [values]}, columns: {name: [values]}}, in the order of `processes`
    run         greeks, and reference_relative if the accuracy is relative to each case's size
    scalars     a key whose value is that declared for its absence

JSON has no infinity or NaN, so they are written as the text "inf" and "nan".
"""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

from pricers import Filter, LevyProcess, Method
from sweep.study import schemes, settings
from sweep.study.assembly import Parts, assemble
from sweep.study.cases import Cases, Undrawn, is_nan, model_name, model_of
from sweep.study.faults import Problems, shown
from sweep.study.keys import ABSENT, CONTRACT, KEYS, RUN
from sweep.study.loading import NO_FILTER, known, ours
from sweep.study.notation import filter_label

Record = Mapping[str, Any]


def write(parts: Parts) -> dict[str, Any]:
    """The record of a study."""
    built_in = {cls for base in (LevyProcess, Filter, Method) for cls in ours(base).values()}

    def entry(label: str, cls: type | None, parameters: Record, **more: Any) -> dict[str, Any]:
        custom = {} if cls is None or cls in built_in else {"custom": True}
        safe = {key: _safe(value) for key, value in parameters.items()}
        return {"label": label, **more, "parameters": safe, **custom}

    found = {key: v for key, v in parts.settings.items() if key not in ABSENT or v != ABSENT[key]}
    plain = {key: _safe(value) for key, value in found.items() if key not in ("filter", *RUN)}
    keys = {key: _safe(column) for key, column in parts.cases.keys.items()}
    columns = {
        name: [None if is_nan(value) else _safe(value) for value in column]
        for name, column in parts.cases.columns.items()
    }
    optional = {
        "methods": [
            entry(name, cls, {key: schemes.default(cls, key) for key in schemes.fields(cls)})
            for name, cls in parts.methods.items()
            if cls not in built_in
        ],
        "schedules": {label: _safe(dates) for label, dates in parts.schedules.items()},
        "cases": {"keys": keys, "columns": columns} if keys or columns else {},
    }
    return {
        "name": parts.name,
        "processes": [
            entry(label, model_of(p), p.parameters, model=model_name(p))
            | ({"undrawn": True} if isinstance(p, Undrawn) else {})
            for label, p in parts.cases.processes.items()
        ],
        "filters": [
            entry(filter_label(f), type(f), dataclasses.asdict(f), kind=f.name)
            if f
            else entry(NO_FILTER, None, {}, kind=NO_FILTER)
            for f in found["filter"]
        ],
        "axes": {key: value for key, value in plain.items() if isinstance(value, list)},
        "scalars": {key: value for key, value in plain.items() if not isinstance(value, list)},
        "run": {key: found[key] for key in RUN if key in found}
        | ({"reference_relative": True} if parts.relative and _has_sizes(parts) else {}),
        **{key: value for key, value in optional.items() if value},
    }


def _has_sizes(parts: Parts) -> bool:
    """Whether any size may differ from 1, so that a relative accuracy is not an absolute one."""
    return "spot" in parts.cases.keys or settings.each(parts.settings["spot"]) != (1.0,)


def _safe(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, tuple | list):
        return list(map(_safe, value))
    return _safe(float(value)) if isinstance(value, numbers.Real) else repr(value)


def key_value(value: Any) -> Any:
    """The value of a market's or an option's key, from its form in a record."""
    if isinstance(value, list):
        return tuple(value)
    return float(value) if value in ("inf", "nan") else value


def read(record: Record) -> Parts:
    """The study that `record` describes."""
    problems = Problems()
    with problems.at("the stored study"):
        try:
            return _read(record, problems)
        except (AttributeError, IndexError, KeyError, TypeError) as error:
            raise ValueError(f"it is damaged ({type(error).__name__}: {error})") from None
    raise problems.error()


def _read(record: Record, problems: Problems) -> Parts:
    given = {**record["axes"], **record["scalars"], **record["run"]}
    given["filter"] = [
        None if e["kind"] == NO_FILTER else _class(e, e["kind"], Filter)(**e["parameters"])
        for e in record["filters"]
    ]
    if "schedule" in given:
        given["schedule"] = {label: record["schedules"][label] for label in given["schedule"]}
    for entry in record.get("methods", ()):
        _class(entry, entry["label"], Method)
    methods = schemes.read_methods(given["method"], problems)
    relative = bool(given.pop("reference_relative", False))
    own = record.get("cases", {})
    allowed = {*KEYS, "schedule", *schemes.keys(methods)}
    if strangers := (given.keys() - allowed) | (own.get("keys", {}).keys() - {*CONTRACT, "dates"}):
        raise ValueError(f"this version does not know {shown(min(strangers))}")
    cases = Cases()
    cases.extend(
        [entry["label"] for entry in record["processes"]],
        _processes(record["processes"]),
        {key: list(map(key_value, column)) for key, column in own.get("keys", {}).items()},
        {name: _column(column) for name, column in own.get("columns", {}).items()},
    )
    parts = assemble(record["name"], methods, given, lambda _: cases, problems)
    return parts._replace(relative=relative)


def _processes(entries: list[Record]) -> Iterator[LevyProcess]:
    models: dict[tuple[str, bool], type[LevyProcess]] = {}
    for entry in entries:
        if (key := (entry["model"], "custom" in entry)) not in models:
            models[key] = _class(entry, entry["model"], LevyProcess)
        yield Undrawn(models[key]) if "undrawn" in entry else models[key](**entry["parameters"])


def _column(stored: list[Any]) -> list[Any]:
    if all(isinstance(value, str) for value in stored):
        return list(stored)
    return [math.nan if v is None else float(v) if isinstance(v, str) else v for v in stored]


def _class(entry: Record, name: str, base: type) -> type[Any]:
    if name not in known(base) or (name in ours(base)) == bool(entry.get("custom")):
        raise ValueError(
            f"{shown(entry['label'])} uses the class {shown(name)}, which is not built in; "
            "a store holds no code, so build this study in Python"
        )
    return known(base)[name]
