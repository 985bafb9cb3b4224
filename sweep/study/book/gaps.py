"""What a row leaves out comes from the book's table in the study file, or else from the study."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from pricers import BarrierOption, Market
from sweep.study import values
from sweep.study.book import cells
from sweep.study.book.cells import BAD
from sweep.study.faults import Problems
from sweep.study.keys import NO_BARRIER
from sweep.study.notation import (
    match_keys,
    parameter_names,
    parse_model,
)

CONTRACT = (*parameter_names(Market), *parameter_names(BarrierOption))
DEFAULTS = {
    field.name: NO_BARRIER.get(field.name, field.default)
    for cls in (Market, BarrierOption)
    for field in dataclasses.fields(cls)
    if field.default is not dataclasses.MISSING
}


def read_table(
    table: Mapping[str, Any], names: list[str], place: str, problems: Problems
) -> dict[str, Any]:
    """The values that the book's table gives to the rows that lack them."""
    shared = match_keys(table.items(), ["keep", *names[1:]], place, problems)
    for key, typed in shared.items():
        shared[key] = [] if key == "keep" else BAD
        with problems.at(f"{place} {key}"):
            if key == "keep":
                shared[key] = [values.text(item) for item in values.items(typed, 1000)]
            elif key == "model":
                shared[key] = parse_model(typed)
            elif key == "dates":
                shared[key] = cells.dates(typed)
            elif key in NO_BARRIER and str(typed).lower() == "none":
                shared[key] = NO_BARRIER[key]
            else:
                shared[key] = cells.word(typed) if key in cells.WORDS else values.number(typed)
    return shared


def filled(
    given: Mapping[str, list[Any]],
    shared: Mapping[str, Any],
    defaults: Mapping[str, Any],
    count: int,
    found: Problems,
) -> dict[str, list[Any]]:
    """The columns of the market's and option's keys, with their gaps filled where they can be."""
    keys = {}
    for key in CONTRACT:
        default = defaults.get(key, DEFAULTS.get(key))
        if key not in given and key not in shared:
            if default is None and key not in ("dates", "strike", *NO_BARRIER):
                found.add("", f"no column gives {key}; add one, or give it in the study")
            continue
        if isinstance(default, tuple):
            found.add("", f"{key} is given for each case, so the study cannot also list values")
            default = default[0]
        gap = shared.get(key, tuple(default) if isinstance(default, list) else default)
        if key in NO_BARRIER and key in given:
            gap = NO_BARRIER[key]
        keys[key] = [gap if value is None else value for value in given.get(key, [None] * count)]
    return keys
