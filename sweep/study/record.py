"""A study as plain data, the form in which a store keeps it, and how two such records differ.

    name        text
    processes   [{label, model, parameters}], with "custom": true for a user's own class
    filters     [{label, kind, parameters}], likewise; the kind of no filter is "none"
    axes        {dimension: [values]}, but for process and filter
    scalars     {key: value}
    run         {repeats, timeout, reference_accuracy}

JSON has no infinity, so it is written as the text "inf".
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

from pricers import Filter, LevyProcess
from pricers.filters import kinds
from pricers.processes import models
from sweep.study import settings, values
from sweep.study.families import model_name
from sweep.study.faults import Problems, shown
from sweep.study.notation import NO_FILTER, filter_label

Record = Mapping[str, Any]


def write(name: str, processes: Mapping[str, LevyProcess], found: Record) -> dict[str, Any]:
    built_in = {*models().values(), *kinds().values(), type(None)}

    def entry(label: str, item: object, parameters: Record, **kind: str) -> dict[str, Any]:
        custom = {} if type(item) in built_in else {"custom": True}
        numbers = {key: _safe(value) for key, value in parameters.items()}
        return {"label": label, **kind, "parameters": numbers, **custom}

    plain = {key: value for key, value in found.items() if key not in ("filter", *settings.RUN)}
    return {
        "name": name,
        "processes": [
            entry(label, process, process.parameters, model=model_name(process))
            for label, process in processes.items()
        ],
        "filters": [
            entry(filter_label(f), f, dataclasses.asdict(f) if f else {}, kind=_kind(f))
            for f in found["filter"]
        ],
        "axes": {key: list(map(_safe, v)) for key, v in plain.items() if isinstance(v, tuple)},
        "scalars": {key: _safe(v) for key, v in plain.items() if not isinstance(v, tuple)},
        "run": {key: found[key] for key in settings.RUN},
    }


def _kind(filter: Filter | None) -> str:
    return NO_FILTER if filter is None else filter.name


def _safe(value: Any) -> str | float:
    if isinstance(value, str | int):
        return value
    return float(value) if math.isfinite(value) else str(float(value))


def read(record: Record) -> dict[str, Any]:
    """The keyword arguments of the `Study` that `record` describes."""
    problems = Problems()
    with problems.at("the stored study"):
        try:
            filters = [
                None if entry["kind"] == NO_FILTER else _rebuild(entry, "kind", kinds())
                for entry in record["filters"]
            ]
            processes = {e["label"]: _rebuild(e, "model", models()) for e in record["processes"]}
            given = {**record["axes"], **record["scalars"], **record["run"], "filter": filters}
            name = record["name"]
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"it is damaged ({type(error).__name__}: {error})") from None
        if strangers := given.keys() - set(settings.KEYS):
            raise ValueError(f"this version does not know {shown(strangers.pop())}")
        found = settings.read(given, problems)
    problems.raise_any()
    return {"name": name, "processes": processes, **settings.arguments(found)}


def _rebuild(entry: Record, key: str, classes: Mapping[str, type[Any]]) -> Any:
    if entry.get("custom") or entry[key] not in classes:
        raise ValueError(
            f"{shown(entry['label'])} uses the class {shown(entry[key])}, which is not built in; "
            "a store holds no code, so build this study in Python"
        )
    return classes[entry[key]](**entry["parameters"])


def differences(old: Record, new: Record) -> list[str]:
    """What changed from one record to another, in words; empty if they are the same study.

    The timeout does not count: it changes no number, and raising it is how timed-out cells get
    another try.
    """
    found = _entries("process", old["processes"], new["processes"])
    found += _entries("filter", old["filters"], new["filters"])
    before, after = (
        {"name": r["name"], **r["axes"], **r["scalars"], **r["run"], "timeout": None}
        for r in (old, new)
    )
    for key in before | after:
        was, now = before.get(key, "automatic"), after.get(key, "automatic")
        if isinstance(was, list) and isinstance(now, list):
            found += _axis(key, was, now)
        elif was != now:
            found.append(f"{key} was {_described(was)} and is now {_described(now)}")
    return found


def _entries(dimension: str, old: Sequence[Record], new: Sequence[Record]) -> list[str]:
    before, after = ({entry["label"]: entry for entry in entries} for entries in (old, new))
    found = _axis(dimension, list(before), list(after))
    changed = [label for label, entry in before.items() if after.get(label, entry) != entry]
    for label in changed[:3]:
        was, now = _flat(before[label]), _flat(after[label])
        changes = [
            f"{key} was {values.plain(was.get(key))} and is now {values.plain(now.get(key))}"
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


def _listed(items: list[Any]) -> str:
    more = f" and {len(items) - 6:,} more" if len(items) > 6 else ""
    return ", ".join(map(values.plain, items[:6])) + more
