"""Put a study together, whether it comes from a file, from Python or from a store's record."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from sweep.model import terms
from sweep.model.coordinates import (
    KEYS,
    OPTIONAL,
    REQUIRED,
    RESERVED,
    RUN,
    STEPPED,
    TERMS,
    shock_dimension,
)
from sweep.study import keys, methods, shocks, units, values
from sweep.study.book import read_book
from sweep.study.cases import GAP, Cases, is_nan, model_name, of_one_type
from sweep.study.faults import Problems, shown
from sweep.study.keys import Dates
from sweep.study.methods import Methods
from sweep.study.samples import Family, read_family

Settings = dict[str, Any]
"""Keys and their values in normal form, where a tuple is an axis."""

# The label of the one schedule of a study whose option has a list of times.
_OWN_SCHEDULE = "dates"
# With no method to judge, a reference need only be good enough to report.
_ACCURACY_WITHOUT_GRID = 1e-9
_GIVING_DATES = {"N", "schedule", "dates"}


class Parts(NamedTuple):
    """A valid study. Pickles hold these fields by position, so add any new one at the end.

    Attributes:
        settings: Every key that is the same for all cases, in the order of the dimensions.
        methods: Empty if the study has no grid, and computes references alone.
        cases: With no gaps, and only those keys that `settings` lacks.
        relative: Whether the accuracy of a reference is relative to its case's size.
        given: The keys that were given, with which other cases can be put together.
        families: The tables that have ranges, from which a search draws.
        readings: How each book was read.
        warnings: The values that look as if they were in the wrong units.
    """

    name: str
    settings: Settings
    methods: Methods
    schedules: dict[str, Dates]
    cases: Cases
    relative: bool
    given: Mapping[str, Any]
    families: tuple[Family, ...] = ()
    shocks: Mapping[str, tuple[float, ...]] = {}
    readings: tuple[dict[str, Any], ...] = ()
    warnings: tuple[str, ...] = ()


class Sources:
    """Gathers a study's cases from its tables and books, which are counted before any is built.

    Args:
        shared: The study's valid settings. There, ``dates`` is a count or a list of times, or a
            tuple of those if the dates are a dimension.
        stated: The keys that the study gives, as against those that have their defaults.
    """

    def __init__(self, shared: Settings, stated: Iterable[str], problems: Problems) -> None:
        self.shared, self.stated, self.problems = shared, set(stated), problems
        self.families: list[Family] = []
        self.readings: list[dict[str, Any]] = []
        self._found: list[tuple[str, Family | Cases]] = []

    def add(self, place: str, cases: Cases) -> None:
        """Add cases that are already built."""
        self._found.append((place, cases))

    def add_table(self, place: str, label: str, table: Mapping[str, Any]) -> None:
        """Add a table of values, lists and ranges."""
        if family := read_family(label, table, _choices(self.shared), place, self.problems):
            self._found.append((place, family))
            self.families += [family] if family.ranges else []

    def add_book(self, place: str, book: Any, **more: Any) -> None:
        """Add the rows of a book. `more` has the other keywords of `read_book`."""
        more |= {"defaults": self.shared, "stated": self.stated}
        if rows := read_book(book, self.problems, reserved={*RESERVED, *self.shared}, **more):
            self.readings.append(rows.reading)
            cases = Cases()
            cases.extend(rows.labels, rows.processes, rows.keys, rows.kept)
            self.add(place, cases)

    def cases(self) -> Cases:
        """All the cases, or none if the study would be too large."""
        cases = Cases()
        count = sum(s.size if isinstance(s, Family) else len(s.processes) for _, s in self._found)
        if fault := _too_large(max(1, count), self.shared):
            self.problems.add("", fault)
            return cases
        for place, source in self._found:
            with self.problems.at(place):
                cases.append(Cases.of(source.cases()) if isinstance(source, Family) else source)
        return cases


def _too_large(processes: int, shared: Settings) -> str:
    if processes > values.MAX_PROCESSES:
        return (
            f"{processes:,} processes are more than the limit of {values.MAX_PROCESSES:,}; "
            "use fewer samples or shorter lists"
        )
    lengths = {key: len(value) for key, value in shared.items() if isinstance(value, tuple)}
    lengths = {"process": processes, **lengths, "dates": 1}  # They count as N or as the schedules.
    if (cells := math.prod(lengths.values())) > values.MAX_CELLS:
        product = " × ".join(f"{length:,} {key}" for key, length in lengths.items() if length > 1)
        return (
            f"{cells:,} cells ({product}) are more than the limit of {values.MAX_CELLS:,}; "
            "shorten an axis or split the study"
        )
    return ""


def assemble(
    name: str,
    chosen: Methods | None,
    given: Mapping[str, Any],
    gather: Callable[[Sources], object],
    problems: Problems,
) -> Parts:
    """Check a study's keys and cases, one by one and together.

    Args:
        chosen: The methods, or None for a study with no grid.
        given: The keys as they were typed, with any ``dates``, ``schedule`` and ``shock``.
        gather: Adds the cases to the `Sources` that it is given.

    Raises:
        StudyError: With every fault in `problems`, if there is any.
    """
    found = _read_keys(given, problems)
    if chosen is not None:
        found |= methods.read(chosen, given, problems)
    elif "reference_accuracy" not in given:
        found["reference_accuracy"] = _ACCURACY_WITHOUT_GRID
    schedules = _read_schedules(given["schedule"], problems) if "schedule" in given else {}
    found = _in_order(found | ({"schedule": tuple(schedules)} if schedules else {}))
    sizes = shocks.read(given.get("shock", {}), problems)
    shared = found | _shared_dates(given, found, schedules, problems)
    checked = {key: shared[key] for key in given if key in shared} | {"shock": sizes}
    checked |= {"schedule": schedules} if schedules else {}
    stated = {*given, *(["dates"] if _GIVING_DATES & given.keys() else [])}

    dimensions = {shock_dimension(key): axis for key, axis in sizes.items()}
    sources = Sources(shared | dimensions, stated, problems)
    gather(sources)
    cases = sources.cases()
    # Cases that could not be read may have had whatever the study lacks.
    if cases.processes or not problems:
        shared |= {} if "strike" in stated else {"strike": None}
        _check_missing(stated, cases, chosen is not None, problems)
    _fill(cases, shared, problems)
    _check_contracts(cases, shared, schedules, problems)
    sizes = shocks.checked(sizes, cases.processes, problems)
    methods.check_damping(chosen or {}, cases.processes, found, problems)
    _check_names(cases, found, sizes, problems)
    problems.raise_any()
    warnings = units.doubts(cases, shared, sizes, "rows" if sources.readings else "cases")

    if "dates" not in cases.keys and "dates" in given:
        if isinstance(shared["dates"], list):
            schedules = {_OWN_SCHEDULE: tuple(shared["dates"])}
        found |= {"schedule": tuple(schedules)} if schedules else {"N": (shared["dates"],)}
    return Parts(
        name,
        _in_order(_laid_out(found, cases)),
        chosen or {},
        schedules,
        cases,
        relative="reference_accuracy" not in given,
        given=checked,
        families=tuple(sources.families),
        shocks=sizes,
        readings=tuple(sources.readings),
        warnings=warnings,
    )


def _read_keys(given: Mapping[str, Any], problems: Problems) -> Settings:
    """Each key of the market, the option and the run, or its default. A bad one is left out."""
    found: Settings = {}
    for key in ("N", *TERMS, *RUN):
        value, where = given.get(key, KEYS[key].default), problems.place(key)
        if value is REQUIRED:
            continue
        if key == "N" or (values.is_list(value) and key not in RUN):
            if axis := values.axis(value, partial(_read_on_axis, key), where, problems):
                found[key] = keys.in_order(axis)
        else:
            with problems.at(where):
                only = isinstance(value, list | tuple) and len(value) == 1
                found[key] = keys.read(key, value[0] if only else value)
    return found


def _read_on_axis(key: str, given: Any) -> Any:
    if (value := keys.read_choice(key, given)) is None:
        raise ValueError(f"an axis holds numbers only; give cases with no {key} their own table")
    return value


def _in_order(found: Settings) -> Settings:
    order = [each for key in KEYS for each in ((key, "schedule") if key == "N" else (key,))]
    return {key: found[key] for key in (*order, *sorted(found)) if key in found}


def _schedules_place(problems: Problems) -> str:
    return "[schedule]" if problems.file else "schedules"


def _read_schedules(given: object, problems: Problems) -> dict[str, Dates]:
    """Labelled dates, in the order in which they were given."""
    place = _schedules_place(problems)
    if not isinstance(given, Mapping) or not 0 < len(given) <= values.MAX_AXIS:
        advice = "give each schedule a label, and a number of dates or a list of times"
        problems.add(place, f"{advice}, not {shown(given)}")
        return {}
    schedules: dict[str, Dates] = {}
    for typed, dates in given.items():
        with problems.at(f"{place} {str(typed)[:60]}"):
            if (label := values.label(typed)) in schedules:
                raise ValueError("two schedules have this label; drop or relabel one")
            schedules[label] = keys.read("dates", dates)
    return schedules


def _shared_dates(
    given: Mapping[str, Any], found: Settings, schedules: Mapping[str, Dates], problems: Problems
) -> Settings:
    if "N" in given and "schedule" in given:
        problems.add(problems.place("N"), "the schedules take its place; give one or the other")
    if "dates" in given and ("N" in given or "schedule" in given):
        advice = "the number of dates is N, in [grid]" if "N" in given else "[schedule] gives them"
        problems.add(problems.place("dates"), f"{advice}; keep one of the two")
    elif "dates" in given:
        with problems.at(problems.place("dates")):
            own = keys.read("dates", given["dates"])
            return {"dates": list(own) if isinstance(own, tuple) else own}
    axis = found.get("N") or tuple(schedules.values())
    return {"dates": axis} if axis else {}


def _choices(shared: Settings) -> dict[str, tuple[Any, ...]]:
    """The values that each shared term takes."""
    found = {key: values.each(shared[key]) for key in (*TERMS, "dates") if key in shared}
    found["dates"] = tuple(tuple(d) if isinstance(d, list) else d for d in found.get("dates", ()))
    return found


def _check_missing(stated: set[str], cases: Cases, has_grid: bool, problems: Problems) -> None:
    for key in ("dates", *(key for key in TERMS if key not in (*keys.DEFAULTS, "strike"))):
        if key in stated:
            continue
        if key not in cases.keys:
            key = "N" if key == "dates" and has_grid else key
            advice = f"add a line {key} = ..." if problems.file else "the cases do not give it"
            problems.add(problems.place(key), f"missing; {advice}")
        elif GAP in cases.keys[key]:
            label = list(cases.processes)[cases.keys[key].index(GAP)]
            problems.add(problems.place(key), f"missing, and the case {label} has none of its own")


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
            problems.add(problems.place(key), "some cases have their own, so it cannot be a list")
        else:
            value = tuple(value) if isinstance(value, list) else value
            column[:] = [value if own is GAP else own for own in column]


def _check_contracts(
    cases: Cases, shared: Settings, schedules: Mapping[str, Dates], problems: Problems
) -> None:
    common = {key: choices for key, choices in _choices(shared).items() if key not in cases.keys}
    for label, times in schedules.items():
        for _, fault in keys.conflicts({"dates": (times,), "maturity": common.get("maturity", ())}):
            problems.add(f"{_schedules_place(problems)} {label}", fault)
    general = list(keys.conflicts(common))
    for key, fault in general:
        if key != "dates" or not schedules:
            problems.add(problems.place(key), fault)
    if general or not cases.keys:
        return
    for label, *row in zip(cases.processes, *cases.keys.values(), strict=True):
        own = {
            key: () if value is GAP or is_nan(value) else (value,)
            for key, value in zip(cases.keys, row, strict=True)
        }
        for key, fault in keys.conflicts(common | own):
            problems.add(f"the case {label}: {key}", fault)


def _check_names(cases: Cases, found: Settings, sizes: shocks.Shocks, problems: Problems) -> None:
    """A method's setting must not share its name with a coordinate of something else."""
    if not (settable := [key for key in found if key not in KEYS and "_" in key]):
        return
    taken = {f"{model_name(p)}_{key}" for p in cases.processes.values() for key in p.parameters}
    taken |= set(map(shock_dimension, sizes))
    for key in settable:
        if key in taken or values.match(key, ["exp_order", "planck_epsilon"]):
            problems.add(problems.place(key), "a coordinate has this name; rename the field")


def _laid_out(found: Settings, cases: Cases) -> Settings:
    """The study's settings, having moved there each of the `cases`' keys that all of them share."""
    found, own = dict(found), cases.keys
    # A search's columns stay as they were laid out, whatever it comes to draw.
    if "generation" not in cases.columns:
        _drop_idle_steps(found, own)
        for key in [key for key in TERMS if key in own and len(set(own[key])) == 1]:
            found[key] = own.pop(key)[0]
    cases.keys = {key: own[key] for key in (*TERMS, "dates") if key in own}
    cases.columns = {name: of_one_type(column) for name, column in cases.columns.items()}
    return {
        key: value
        for key, value in found.items()
        if key not in own and value is not None and (key not in OPTIONAL or value != OPTIONAL[key])
    }


def _drop_idle_steps(found: Settings, own: dict[str, list[Any]]) -> None:
    """Put its number for a term that does not change before the maturity, and "" for dividends."""

    @cache
    def plainest(key: str, value: Any, maturity: float) -> Any:
        effective = terms.effective(key, value, maturity)
        return value if isinstance(effective, str) and effective else effective

    longest = max(own.get("maturity") or values.each(found["maturity"]))
    for key in (*STEPPED, "cash_dividends"):
        if key in own:
            ends = own.get("maturity") or [longest] * len(own[key])
            own[key] = [
                plainest(key, value, end) if isinstance(value, str) else value
                for value, end in zip(own[key], ends, strict=True)
            ]
        elif not isinstance(found[key], tuple):
            found[key] = plainest(key, found[key], longest)
        elif len(axis := {plainest(key, v, longest) for v in found[key]}) == len(found[key]):
            found[key] = keys.in_order(axis)


def as_dimension(key: str, axis: tuple[Any, ...]) -> tuple[str, tuple[Any, ...]]:
    """The dimension that an axis makes, and its labels. They are text if any value is steps."""
    if key == "cash_dividends" or (key in STEPPED and isinstance(axis[-1], str)):
        return STEPPED.get(key, key), tuple(terms.label(key, value) for value in axis)
    return key, axis
