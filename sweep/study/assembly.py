"""Put a study together, whether it comes from a file, from Python or from a store's record."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from sweep.study import dates, schemes, settings, values
from sweep.study.cases import GAP, Cases, is_nan, model_name, of_one_type
from sweep.study.contracts import conflicts
from sweep.study.dates import Dates
from sweep.study.families import Family
from sweep.study.faults import Problems
from sweep.study.keys import CONTRACT, KEYS, REQUIRED
from sweep.study.settings import Settings, each, place

# The label of the one schedule of a study whose option has a list of times.
_OWN_SCHEDULE = "dates"


class Parts(NamedTuple):
    """A valid study.

    Attributes:
        settings: Every key that is the same for all cases, in the order of the dimensions.
        cases: With no gaps, and only those keys that `settings` lacks.
        relative: Whether the accuracy of a reference is relative to its case's size.
        given: The keys that were given, with which other cases can be put together.
        families: The tables of a study file that have ranges, from which a search draws.
    """

    name: str
    settings: Settings
    methods: schemes.Methods
    schedules: dict[str, Dates]
    cases: Cases
    relative: bool
    given: Mapping[str, Any]
    families: tuple[Family, ...] = ()


def assemble(
    name: str,
    methods: schemes.Methods,
    given: Mapping[str, Any],
    gather: Callable[[Settings], Cases],
    problems: Problems,
) -> Parts:
    """Check the `given` keys, which may include ``dates`` and ``schedule``, and the cases.

    `gather` makes the cases, given the valid settings. There, ``dates`` is a count or a list of
    times, or a tuple of those if the dates are a dimension.

    Raises:
        StudyError: With every fault in `problems`, if there is any.
    """
    found = schemes.read(methods, given, problems) | settings.read(given, problems)
    schedules = dates.read_schedules(given["schedule"], problems) if "schedule" in given else {}
    if schedules:
        found["schedule"] = tuple(schedules)
    found = _in_order(found)
    shared = found | _shared_dates(given, found, schedules, problems)
    checked = {key: shared[key] for key in given if key in shared}
    checked |= {"schedule": schedules} if schedules else {}
    cases = gather(shared)
    own = cases.keys
    for key in ("dates", *CONTRACT):
        stated = key in given or (key == "dates" and not {"N", "schedule"}.isdisjoint(given))
        if not stated and (key == "dates" or KEYS[key].default is REQUIRED):
            if key == "strike":
                shared[key] = found[key] = None
            elif (key not in own or GAP in own[key]) and (cases.processes or not problems):
                _missing(key, cases, problems)
    _fill(cases, shared, problems)
    _check_contracts(cases, shared, schedules, problems)
    schemes.check_damping(methods, cases.processes, found, problems)
    _check_names(cases, found, problems)
    problems.raise_any()

    if "dates" not in own and "dates" in given:
        if isinstance(shared["dates"], list):
            schedules = {_OWN_SCHEDULE: tuple(shared["dates"])}
        found |= {"schedule": tuple(schedules)} if schedules else {"N": (shared["dates"],)}
    # A search's columns stay as they were laid out, whatever it comes to draw.
    if "generation" not in cases.columns:
        for key in [key for key in CONTRACT if key in own and len(set(own[key])) == 1]:
            found[key] = own.pop(key)[0]
    found = {key: value for key, value in found.items() if key not in own and value is not None}
    cases.keys = {key: own[key] for key in (*CONTRACT, "dates") if key in own}
    cases.columns = {name: of_one_type(column) for name, column in cases.columns.items()}
    relative = "reference_accuracy" not in given
    return Parts(name, _in_order(found), methods, schedules, cases, relative, checked)


def _in_order(found: Settings) -> Settings:
    order = [each for key in KEYS for each in ((key, "schedule") if key == "N" else (key,))]
    return {key: found[key] for key in (*order, *sorted(found)) if key in found}


def _shared_dates(
    given: Mapping[str, Any], found: Settings, schedules: Mapping[str, Dates], problems: Problems
) -> Settings:
    if "N" in given and "schedule" in given:
        problems.add(place("N", problems), "the schedules take its place; give one or the other")
    if "dates" in given and ("N" in given or "schedule" in given):
        advice = "the number of dates is N, in [grid]" if "N" in given else "[schedule] gives them"
        problems.add(place("dates", problems), f"{advice}; keep one of the two")
    elif "dates" in given:
        with problems.at(place("dates", problems)):
            own = dates.read(given["dates"])
            return {"dates": list(own) if isinstance(own, tuple) else own}
    axis = found.get("N") or tuple(schedules.values())
    return {"dates": axis} if axis else {}


def _missing(key: str, cases: Cases, problems: Problems) -> None:
    if key in cases.keys:
        label = list(cases.processes)[cases.keys[key].index(GAP)]
        problems.add(place(key, problems), f"missing, and the case {label} has none of its own")
    else:
        key = "N" if key == "dates" else key
        advice = f"add a line {key} = ..." if problems.file else "the cases do not give it"
        problems.add(place(key, problems), f"missing; {advice}")


def _fill(cases: Cases, shared: Settings, problems: Problems) -> None:
    """Give the shared value to each case that lacks a key which others have."""
    for key, column in cases.keys.items():
        value = shared.get(key, GAP)
        if isinstance(value, tuple) and key == "dates":
            problems.add(
                "",
                "some cases have dates of their own, so there can be no N and no schedules; "
                "give the dates of the other cases as the option's dates",
            )
        elif isinstance(value, tuple):
            problems.add(place(key, problems), "some cases have their own, so it cannot be a list")
        else:
            value = tuple(value) if isinstance(value, list) else value
            column[:] = [value if own is GAP else own for own in column]


def _check_contracts(
    cases: Cases, shared: Settings, schedules: Mapping[str, Dates], problems: Problems
) -> None:
    common = {key: each(shared[key]) for key in (*CONTRACT, "dates") if key in shared}
    common["dates"] = tuple(tuple(d) if isinstance(d, list) else d for d in common.get("dates", ()))
    common = {key: choices for key, choices in common.items() if key not in cases.keys}
    for label, times in schedules.items():
        for _, fault in conflicts({"dates": (times,), "maturity": common.get("maturity", ())}):
            problems.add(f"{'[schedule]' if problems.file else 'schedules'} {label}", fault)
    general = list(conflicts(common))
    for key, fault in general:
        if key != "dates" or not schedules:
            problems.add(place(key, problems), fault)
    if general or not cases.keys:
        return
    common["dates"] = tuple(each for each in common.get("dates", ()) if isinstance(each, tuple))
    for label, *row in zip(cases.processes, *cases.keys.values(), strict=True):
        own = {
            key: () if value is GAP or is_nan(value) else (value,)
            for key, value in zip(cases.keys, row, strict=True)
        }
        for key, fault in conflicts(common | own):
            problems.add(f"the case {label}: {key}", fault)


def _check_names(cases: Cases, found: Settings, problems: Problems) -> None:
    """A method's setting must not share its name with a coordinate of a process or a filter."""
    if not (settable := [key for key in found if key not in KEYS and "_" in key]):
        return
    taken = {f"{model_name(p)}_{key}" for p in cases.processes.values() for key in p.parameters}
    for key in settable:
        if key in taken or values.match(key, ["exp_order", "planck_epsilon"]):
            problems.add(place(key, problems), "a coordinate has this name; rename the field")
