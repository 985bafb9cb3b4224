"""How two studies differ, in words, from their records."""

from collections.abc import Sequence
from typing import Any

from sweep.study import values
from sweep.study.keys import ABSENT
from sweep.study.record import Record


def differences(old: Record, new: Record) -> list[str]:
    """What changed from one record to another, in words; empty if they are the same study.

    The timeout does not count: it changes no number, and raising it is how timed-out cells get
    another try.
    """
    found = _entries("process", _cases(old), _cases(new))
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
    methods = {entry["label"]: entry["parameters"] for entry in new.get("methods", ())}
    for entry in old.get("methods", ()):
        for key, was in entry["parameters"].items():
            if key not in after and (now := methods.get(entry["label"], {}).get(key, was)) != was:
                found.append(f"method {entry['label']}: {key} was {was} and is now {now}")
    # The other way round is a store from before accuracies were relative: see `Study.resuming`.
    if (
        old["run"].get("reference_relative")
        and not new["run"].get("reference_relative")
        and not found
    ):
        found.append("reference_accuracy was relative to each case's size and is now absolute")
    return found


def _settings(record: Record) -> dict[str, Any]:
    found = {"name": record["name"], **record["axes"], **record["scalars"], **record["run"]}
    found |= dict.fromkeys(record.get("cases", {}).get("keys", ()), "given for each case")
    return found | {"timeout": None, "reference_relative": None}


def _unset(key: str) -> Any:
    return ABSENT.get(key, "absent" if key in ("N", "schedule", "dates", "strike") else "automatic")


def _cases(record: Record) -> Sequence[Record]:
    """The processes' entries, with each case's keys and columns among its parameters."""
    own = {name: v for part in record.get("cases", {}).values() for name, v in part.items()}
    return [
        {**entry, "parameters": entry["parameters"] | {name: v[row] for name, v in own.items()}}
        for row, entry in enumerate(record["processes"])
    ]


def _value(value: Any) -> str:
    return f"[{_listed(value)}]" if isinstance(value, list) else values.plain(value)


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


def _listed(items: list[Any]) -> str:
    more = f" and {len(items) - 6:,} more" if len(items) > 6 else ""
    return ", ".join(map(values.plain, items[:6])) + more
