"""A study as plain data, the form in which a store keeps it, and how two such records differ.

    name        text
    processes   [{label, model, parameters}], with "custom": true for a user's own class, and
                "undrawn": true where a search has yet to draw it
    filters     [{label, kind, parameters}], likewise; the kind of no filter is "none"
    axes        {dimension: [values]}, but for process and filter
    scalars     {key: value}, where steps and dividends are text
    run         {repeats, timeout, reference_accuracy}

The rest is left out where it would say nothing, so the record of an older store needs no change:

    methods     [{label, parameters}] for a user's own, which is "custom", and for one of ours whose
                fields were given other defaults
    schedules   {label: a count or [times]}
    shocks      [name] for each of the axes that is called NAME_shock
    cases       {keys: {key: [values]}, columns: {name: [values]}}, in the order of `processes`
    run         greeks, and reference_relative if the accuracy is relative to each case's size
    scalars     a key whose value is that declared for its absence

Where the cases' schedules or steps are long, their key is {values: [distinct values], index: [a
place among them for each case]}. There, {of: i, count: n} is the first n times of the value i.

JSON has no infinity or NaN, so they are written as the text "inf" and "nan".
"""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pricers import Filter, LevyProcess, Method
from sweep.model.coordinates import ABSENT, KEYS, RUN, STEPPED, TERMS, shock_dimension
from sweep.study import methods, values
from sweep.study.assembly import Parts, as_dimension, assemble
from sweep.study.cases import Cases, Undrawn, is_nan, mapped, model_name, model_of
from sweep.study.faults import Problems, shown
from sweep.study.methods import ALWAYS_AXES, Template
from sweep.study.plugins import NO_FILTER, filter_label, known, ours

Record = Mapping[str, Any]

# The most times or characters that a key of the cases is written out with, row by row.
_LONGEST_COLUMN = 20_000


def write(parts: Parts) -> dict[str, Any]:
    """The record of a study."""
    built_in = {cls for base in (LevyProcess, Filter, Method) for cls in ours(base).values()}

    def entry(label: str, cls: type | None, parameters: Record, **more: Any) -> dict[str, Any]:
        custom = {} if cls is None or cls in built_in else {"custom": True}
        safe = {key: _safe(value) for key, value in parameters.items()}
        return {"label": label, **more, "parameters": safe, **custom}

    found = {key: v for key, v in parts.settings.items() if key not in ABSENT or v != ABSENT[key]}
    plain = {key: value for key, value in found.items() if key not in ("filter", *RUN)}
    axes = dict(as_dimension(key, v) for key, v in plain.items() if isinstance(v, tuple))
    axes |= {shock_dimension(name): sizes for name, sizes in parts.shocks.items()}
    keys = {key: _packed(column) for key, column in parts.cases.keys.items()}
    columns = {
        name: [None if is_nan(value) else _safe(value) for value in column]
        for name, column in parts.cases.columns.items()
    }
    optional = {
        "methods": [
            entry(name, method.cls, _parameters(method))
            for name, method in parts.methods.items()
            if method.cls not in built_in
            or _parameters(method) != _parameters(Template(method.cls))
        ],
        "schedules": {label: _safe(dates) for label, dates in parts.schedules.items()},
        "shocks": list(parts.shocks),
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
            for f in found.get("filter", ())
        ],
        "axes": {dim: _safe(axis) for dim, axis in axes.items()},
        "scalars": {key: _safe(v) for key, v in plain.items() if not isinstance(v, tuple)},
        "run": {key: found[key] for key in RUN if key in found}
        | ({"reference_relative": True} if parts.relative and _has_sizes(parts) else {}),
        **{key: value for key, value in optional.items() if value},
    }


def _parameters(method: Template) -> dict[str, Any]:
    """A method's defaults, where they are plain data. An instance's M is in the axes, not here."""
    settable = methods.fields(method.cls)
    given = {key: value for key, value in method.given.items() if key not in ALWAYS_AXES}
    found = dict.fromkeys(settable) | Template(method.cls, given).defaults
    return {
        key: _safe(value) for key, value in found.items() if key in settable or _is_plain(value)
    }


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple | list):
        return all(map(_is_plain, value))
    return isinstance(value, str | numbers.Real | None)


def _has_sizes(parts: Parts) -> bool:
    """Whether any size may differ from 1, so that a relative accuracy is not an absolute one."""
    if "spot" in parts.cases.keys or "spot" in parts.shocks:
        return True
    return values.each(parts.settings["spot"]) != (1.0,)


def _safe(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, tuple | list):
        return list(map(_safe, value))
    return _safe(float(value)) if isinstance(value, numbers.Real) else repr(value)


def _packed(column: list[Any]) -> Any:
    """A key of the cases, in a form whose size follows its distinct values if those are long."""
    long = (v for v in column if isinstance(v, tuple) or (isinstance(v, str) and v[:1] == "{"))
    if sum(map(len, long)) <= _LONGEST_COLUMN:
        return _safe(column)
    places: dict[Any, int] = {}
    index = mapped(lambda value: places.setdefault(value, len(places)), column)
    distinct: dict[int, Any] = {}
    # Daily schedules of one calendar start alike, and in this order each follows those it starts.
    longer: tuple[float, ...] = ()
    for times in sorted((value for value in places if isinstance(value, tuple)), reverse=True):
        if longer[: len(times)] == times:
            distinct[places[times]] = {"of": places[longer], "count": len(times)}
        else:
            longer = times
    listed = [distinct.get(place) or _safe(value) for value, place in places.items()]
    return {"values": listed, "index": index}


def case_keys(record: Record) -> dict[str, list[Any]]:
    """The keys that differ from case to case, with each case's value in normal form."""
    found = {}
    for key, column in record.get("cases", {}).get("keys", {}).items():
        if isinstance(column, list):
            found[key] = list(map(key_value, column))
            continue
        whole = list(map(key_value, column["values"]))
        distinct = [whole[v["of"]][: v["count"]] if isinstance(v, dict) else v for v in whole]
        found[key] = [distinct[place] for place in column["index"]]
    return found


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
    given |= {key: given.pop(dim) for key, dim in STEPPED.items() if dim in given}
    given["shock"] = {name: given.pop(shock_dimension(name)) for name in record.get("shocks", ())}
    if "schedule" in given:
        given["schedule"] = {label: record["schedules"][label] for label in given["schedule"]}
    chosen = None
    if record["filters"] or "method" in given:
        given["filter"] = [
            None if e["kind"] == NO_FILTER else _class(e, e["kind"], Filter)(**e["parameters"])
            for e in record["filters"]
        ]
        own = {entry["label"]: _template(entry) for entry in record.get("methods", ())}
        chosen = methods.read_methods(given["method"], problems) | own
    relative = bool(given.pop("reference_relative", False))
    keys, columns = case_keys(record), record.get("cases", {}).get("columns", {})
    allowed = {*KEYS, "schedule", "shock", *methods.settings_of(chosen or {})}
    if strangers := (given.keys() - allowed) | (keys.keys() - {*TERMS, "dates"}):
        raise ValueError(f"this version does not know {shown(min(strangers))}")
    cases = Cases()
    cases.extend(
        [entry["label"] for entry in record["processes"]],
        _processes(record["processes"]),
        keys,
        {name: _column(column) for name, column in columns.items()},
    )
    parts = assemble(record["name"], chosen, given, lambda to: to.add("cases", cases), problems)
    return parts._replace(relative=relative)


def _template(entry: Record) -> Template:
    cls = _class(entry, entry["label"], Method)
    usual, settable, given = _parameters(Template(cls)), methods.fields(cls), {}
    for key, value in entry["parameters"].items():
        if key in usual and key not in ALWAYS_AXES and value != usual[key]:
            given[key] = value if settable.get(key) is str else key_value(value)
    return Template(cls, given)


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


def differences(old: Record, new: Record) -> list[str]:
    """What changed from one record to another, in words; empty if they are the same study.

    The timeout does not count: it changes no number, and raising it is how timed-out cells get
    another try.
    """
    same_cases = all(old.get(part) == new.get(part) for part in ("processes", "cases"))
    found = [] if same_cases else _entries("process", _cases(old), _cases(new))
    found += _entries("filter", old["filters"], new["filters"])
    before, after = _settings(old), _settings(new)
    for key in before | after:
        was, now = before.get(key, _unset(key)), after.get(key, _unset(key))
        if isinstance(was, list) and isinstance(now, list):
            found += _axis(key, was, now)
        elif was != now:
            found.append(f"{key} was {_described(was)} and is now {_described(now)}")
    for label, was in old.get("schedules", {}).items():
        if (now := new.get("schedules", {}).get(label, was)) != was:
            found.append(f"schedule {label} was {_value(was)} and is now {_value(now)}")
    earlier, later = _defaults(old), _defaults(new)
    for name in (name for name in earlier if name in later):
        for key, was in earlier[name].items():
            if key not in after and (now := later[name].get(key, was)) != was:
                found.append(f"method {name}: {key} was {was} and is now {now}")
    # The other way round is a store from before accuracies were relative: see `Study.resuming`.
    if (
        old["run"].get("reference_relative")
        and not new["run"].get("reference_relative")
        and not found
    ):
        found.append("reference_accuracy was relative to each case's size and is now absolute")
    return found


def _defaults(record: Record) -> dict[str, Record]:
    """The defaults of each method's fields."""
    names = record["axes"].get("method", ())
    found: dict[str, Record] = {
        name: _parameters(Template(cls)) for name, cls in ours(Method).items() if name in names
    }
    return found | {entry["label"]: entry["parameters"] for entry in record.get("methods", ())}


def _settings(record: Record) -> dict[str, Any]:
    found = {"name": record["name"], **record["axes"], **record["scalars"], **record["run"]}
    found |= dict.fromkeys(record.get("cases", {}).get("keys", ()), "given for each case")
    return found | {"timeout": None, "reference_relative": None}


def _unset(key: str) -> Any:
    of_case = key in ("N", "schedule", "dates", *TERMS) or key.endswith(("_steps", "_shock"))
    found = ABSENT.get(key, "")
    return found if found != "" else "absent" if of_case or key in ALWAYS_AXES else "automatic"


def _cases(record: Record) -> Sequence[Record]:
    """The processes' entries, with each case's keys and columns among its parameters."""
    # NaN, for a value that is not yet drawn, must equal itself here.
    own = {key: [str(v) if is_nan(v) else v for v in vs] for key, vs in case_keys(record).items()}
    own |= record.get("cases", {}).get("columns", {})
    return [
        {**entry, "parameters": entry["parameters"] | {name: v[row] for name, v in own.items()}}
        for row, entry in enumerate(record["processes"])
    ]


def _value(value: Any) -> str:
    return f"[{_listed(value)}]" if isinstance(value, list | tuple) else values.plain(value)


def _entries(dimension: str, old: Sequence[Record], new: Sequence[Record]) -> list[str]:
    before, after = ({entry["label"]: entry for entry in entries} for entries in (old, new))
    found = _axis(dimension, list(before), list(after))
    changed = [label for label, entry in before.items() if after.get(label, entry) != entry]
    for label in changed[:3]:
        was, now = _flat(before[label]), _flat(after[label])
        changes = [
            f"{key} was {_value(was.get(key))} and is now {_value(now.get(key))}"
            for key in was | now
            if was.get(key) != now.get(key)
        ]
        # Another model has other parameters, which goes without saying.
        same_class = was["the class"] == now["the class"]
        found.append(f"{dimension} {label}: {', '.join(changes if same_class else changes[:1])}")
    if len(changed) > 3:
        found.append(f"{dimension}: {len(changed) - 3:,} more have changed")
    return found


def _flat(entry: Record) -> dict[str, Any]:
    name = entry.get("model") or entry["kind"]
    whose = "a user's " if entry.get("custom") else ""
    return {"the class": f"{whose}{name}", **entry["parameters"]}


def _axis(key: str, old: list[Any], new: list[Any]) -> list[str]:
    before, after = set(old), set(new)
    found = []
    if gained := [value for value in new if value not in before]:
        found.append(f"{key} gains {_listed(gained)}")
    if lost := [value for value in old if value not in after]:
        found.append(f"{key} loses {_listed(lost)}")
    return found or ([f"{key} is in another order"] if old != new else [])


def _described(value: Any) -> str:
    return f"the axis [{_listed(value)}]" if isinstance(value, list) else values.plain(value)


def _listed(items: Sequence[Any]) -> str:
    more = f" and {len(items) - 6:,} more" if len(items) > 6 else ""
    return ", ".join(map(values.plain, items[:6])) + more
