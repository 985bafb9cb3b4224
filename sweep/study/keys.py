"""The one reader of each key of the market, the option and the run, whatever its source.

A study file, a book's cell, a flag and a Python argument all come to `read`, which gives the key's
*normal form*. The pricers' own constructors judge each value, so their rules are not repeated here.

    a number                    a float; no barrier is 0 or inf
    steps, cash dividends       their text, as `sweep.model.terms` spells it; no dividends are ""
    no strike, no extremum      None
    dates                       a count, a tuple of times, or inf for continuous monitoring
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from pricers import BarrierOption, LookbackOption, Market, Steps
from pricers.contracts import CONTINUOUS, PAYOFFS, Option
from pricers.validation import MAX_DATES, FieldError
from sweep.model import terms
from sweep.model.coordinates import (
    KEYS,
    MARKET,
    NO_BARRIER,
    OPTION,
    REQUIRED,
    RUN,
    STEPPED,
    TERMS,
)
from sweep.study import values
from sweep.study.faults import cause, shown

Dates = int | float | tuple[float, ...]
Number = Callable[[Any], float]
Choices = Mapping[str, Sequence[Any]]
"""The values that each key may take, with its numbers in rising order and before any text."""

DEFAULTS = {key: KEYS[key].default for key in TERMS if KEYS[key].default is not REQUIRED}
LOOKBACKS = {"lookback-call": "call", "lookback-put": "put"}

_OF_BARRIERS = ("lower", "upper", "knock", "rebate", "knocked")
_EXAMPLES = {
    "cash_dividends": "{0.375: 2, 0.75: 2.1}",
    **dict.fromkeys(STEPPED, "{0.25: 0.01, 1: 0.05}"),
    **dict.fromkeys(NO_BARRIER, "{0.5: 90, 1: none}"),
}
_RUN_LIMITS = {"repeats": values.MAX_REPEATS, "timeout": values.MAX_TIMEOUT}
# Valid arguments, among which one value at a time is tried out.
_VALID: dict[Any, dict[str, Any]] = {
    Market: {"spot": 1.0, "rate": 0.0},
    BarrierOption: {"payoff": "call", "strike": 1.0, "maturity": 1.0, "dates": 1},
    LookbackOption: {"payoff": "call", "strike": None, "maturity": 1.0, "dates": 1},
}


def read(key: str, given: Any, number: Number = values.number) -> Any:
    """One value of a key, or of ``dates``, in its normal form. `number` reads each numeral.

    Raises:
        ValueError: The value is not valid. The message does not name the key.
    """
    if key in RUN:
        return _run_value(key, given)
    if key in ("N", "dates"):
        return _count(given, number) if key == "N" else _dates(given, number)
    if key == "payoff":
        return _payoff(given)
    if key in (*NO_BARRIER, "strike", "extremum", "cash_dividends") and values.means_none(given):
        return DEFAULTS.get(key)
    if key == "cash_dividends":
        return _dividends(given, number)
    if key in STEPPED and _is_steps(given):
        return _steps(key, given, number)
    if key in STEPPED and isinstance(given, Mapping):
        raise ValueError(f'expected a number, or steps in quotes as in "{_EXAMPLES[key]}"')
    kind = KEYS[key].kind
    value = (
        number(given) if kind is float else (values.word if kind is str else values.truth)(given)
    )
    _try(**{key: value})
    return value


def read_choice(key: str, given: Any) -> Any:
    """`read` for one value of a list, in which either of 0 and inf is no barrier on either side."""
    is_level = not (values.means_none(given) or isinstance(given, Mapping) or _is_steps(given))
    if key in NO_BARRIER and is_level and values.number(given) in NO_BARRIER.values():
        given = None
    return read(key, given)


def in_order(axis: Iterable[Any]) -> tuple[Any, ...]:
    """The values of one key, sorted: none, then numbers, then text."""
    return tuple(sorted(axis, key=lambda v: (v is not None, isinstance(v, str), v)))


def _try(**given: Any) -> Any:
    """The first of these fields as a market or an option holds it, or else a ValueError."""
    key = next(iter(given))
    cls = Market if key in MARKET else LookbackOption if key == "extremum" else BarrierOption
    try:
        return getattr(cls(**_VALID[cls] | given), key)
    except FieldError as error:
        raise ValueError(cause(error, key)) from None


def _run_value(key: str, given: Any) -> Any:
    if KEYS[key].kind is bool:
        return values.truth(given)
    value = values.whole(given) if KEYS[key].kind is int else values.number(given)
    most = _RUN_LIMITS.get(key, 1)
    if not 0 < value <= most:
        raise ValueError(f"must be above 0 and at most {most:,}, not {shown(value)}")
    return value


def _payoff(given: Any) -> str:
    choices = [*PAYOFFS, *LOOKBACKS]
    if found := values.match(values.text(given), choices):
        return found
    raise ValueError(f"must be {' or '.join(map(repr, choices))}, not {shown(given)}")


def _count(given: Any, number: Number) -> int | float:
    if isinstance(given, str) and values.word(given) in (CONTINUOUS, "inf"):
        return math.inf
    if isinstance(given, str) and given.strip().isalpha():
        raise ValueError(f'{shown(given)} is not a number of dates, nor "{CONTINUOUS}"')
    if (count := number(given)) == math.inf:
        return math.inf
    return int(_try(dates=values.whole(count)))


def _dates(given: Any, number: Number) -> Dates:
    """A count, or times. Whether those end at the maturity is for `conflicts` to say."""
    if isinstance(given, str) and given.strip()[:1] + given.strip()[-1:] == "[]":
        inside = given.strip()[1:-1].strip()
        # Where spaces or semicolons part the times, any other comma is a decimal one.
        parts = re.split(r",?\s+|;" if re.search(r"[;\s]", inside) else ",", inside)
        given = [part.replace(",", ".") for part in parts if part]
    if not values.is_list(given):
        return _count(given, number)
    times = tuple(map(values.number, values.items(given, MAX_DATES)))
    if not times:
        raise ValueError("the list is empty; give a number of dates, or their times")
    # A last time that is itself invalid must be blamed as a time, and not as a maturity.
    _try(dates=times, maturity=times[-1] if 0 < times[-1] < math.inf else 1.0)
    return times


def _is_steps(given: Any) -> bool:
    if isinstance(given, str):
        return given.lstrip().startswith("{")
    # A mapping whose keys are text is a table of TOML, which would cut the time 0.5 in two.
    by_time = isinstance(given, Mapping) and not any(isinstance(time, str) for time in given)
    return by_time or isinstance(given, Steps)


def _steps(key: str, given: Any, number: Number) -> float | str:
    steps: Steps = _try(**{key: Steps(_by_time(key, given, number))})
    if len(set(steps.values)) > 1:
        return terms.spell(steps.items())
    return NO_BARRIER[key] if steps.values[0] is None else steps.values[0]


def _dividends(given: Any, number: Number) -> str:
    if isinstance(given, str) and not given.strip():
        return ""
    if isinstance(given, Steps) or not _is_steps(given):
        raise ValueError(
            f'expected amounts by time, as in "{_EXAMPLES["cash_dividends"]}", not {shown(given)}'
        )
    amounts = _try(cash_dividends=_by_time("cash_dividends", given, number))
    paid = [(time, amount) for time, amount in amounts.items() if amount]
    return terms.spell(paid) if paid else ""


def _by_time(key: str, given: Any, number: Number) -> dict[float, float | None]:
    found: dict[float, float | None] = {}
    for typed, value in _entries(key, given) if isinstance(given, str) else given.items():
        if (time := number(typed)) in found:
            raise ValueError(f"the time {values.plain(time)} is given twice; keep one")
        found[time] = None if key in NO_BARRIER and values.means_none(value) else number(value)
    return found


def _entries(key: str, text: str) -> list[tuple[str, str]]:
    """Split ``{0.5: 90, 1: none}`` into times and values. The commas may be left out."""
    fault = ValueError(f"cannot read {shown(text)}; write times and values like {_EXAMPLES[key]}")
    if not text.rstrip().endswith("}"):
        raise fault
    inside = text.strip()[1:-1].strip().rstrip(",;")
    if not inside:
        return []
    first, *between = (piece.strip() for piece in inside.split(":"))
    words = [first]
    # Between two colons stand a value and the next time. A comma may also be part of a numeral.
    for piece in between[:-1]:
        parts = piece.replace(";", " ").split()
        parts = [part.strip(",") for part in parts if part != ","]
        parts = parts if len(parts) > 1 else piece.split(",")
        if len(parts) != 2:
            raise fault
        words += parts
    if not between:
        raise fault
    return list(zip(words[::2], [*words[1::2], between[-1]], strict=True))


def conflicts(choices: Choices) -> Iterator[tuple[str, str]]:
    """What is wrong with some combination of values that are each valid alone: key and cause.

    A key that `choices` lacks is not judged.
    """
    payoffs = choices.get("payoff", ())
    if any(payoff in LOOKBACKS for payoff in payoffs):
        for key in _OF_BARRIERS:
            if any(value != DEFAULTS[key] for value in choices.get(key, ())):
                yield key, f"a lookback has no barrier, so it takes no {key}; leave it out"
    if others := [payoff for payoff in payoffs if payoff not in LOOKBACKS]:
        if any(value is not None for value in choices.get("extremum", ())):
            yield "extremum", f"only a lookback has one, and the payoff is {others[0]}"
        if None in choices.get("strike", ())[:1] and set(others) != {"cash"}:
            yield "strike", "missing; every payoff but cash and the lookbacks needs one"
    maturities = choices.get("maturity", ())
    ends = list(dict.fromkeys([*maturities[:1], *maturities[-1:]]))
    for dates in choices.get("dates", ()):
        for end in ends if isinstance(dates, tuple) else ():
            try:
                if end != dates[-1]:
                    _try(dates=dates, maturity=end)
            except ValueError as error:
                yield "dates", str(error)
    if fault := _crossing(choices):
        yield "lower", fault


def _crossing(choices: Choices) -> str:
    """Why a lower barrier is not below an upper one. Of the numbers, only the nearest can fail."""
    lowers, uppers = choices.get("lower", ()), choices.get("upper", ())
    low = [v for v in lowers if not isinstance(v, str)][-1:]
    high = [v for v in uppers if not isinstance(v, str)][:1]
    if low and high and low[0] >= high[0]:
        return (
            f"{values.plain(low[0])} is not below upper = {values.plain(high[0])}; "
            "every lower barrier must be below every upper one"
        )
    low += [v for v in lowers if isinstance(v, str)]
    high += [v for v in uppers if isinstance(v, str)]
    for lower, upper in itertools.product(low, high):
        if max(levels(lower)) < min(levels(upper)):
            continue
        # Steps may cross where no date falls.
        for end, dates in itertools.product(choices.get("maturity", ()), choices.get("dates", ())):
            try:
                BarrierOption("cash", None, end, dates, _term(lower), _term(upper))
            except FieldError as error:
                if error.field == "lower":
                    return cause(error, "lower")
    return ""


def levels(term: float | str) -> list[float]:
    """The numbers that a barrier or a rate takes."""
    if isinstance(term, str):
        return [value for _, value in terms.pairs(term) if value is not None]
    return [term]


def faults(given: Mapping[str, Any]) -> dict[str, str]:
    """The `conflicts` among the terms of one contract."""
    return dict(conflicts({key: (value,) for key, value in given.items()}))


def contract(given: Mapping[str, Any]) -> tuple[Option, Market]:
    """The option and market of some terms, with ``dates``, in normal form and with no `faults`."""
    found = {"strike": None, **DEFAULTS, **given}
    found |= {key: _term(found[key]) for key in STEPPED}
    found["cash_dividends"] = dict(terms.pairs(found["cash_dividends"])) or None
    market = Market(**{key: found[key] for key in MARKET})
    if payoff := LOOKBACKS.get(found["payoff"]):
        own = (found[key] for key in ("strike", "maturity", "dates", "extremum"))
        return LookbackOption(payoff, *own), market
    return BarrierOption(**{k: found[k] for k in (*OPTION, "dates") if k != "extremum"}), market


def _term(value: float | str) -> float | Steps:
    return _as_steps(value) if isinstance(value, str) else value


@lru_cache(maxsize=4096)
def _as_steps(text: str) -> Steps:
    return Steps(dict(terms.pairs(text)))


def terms_of(option: Option | None, market: Market | None) -> dict[str, Any]:
    """Undo `contract`, for whichever of the two is given."""
    found: dict[str, Any] = {}
    if market:
        found |= {key: getattr(market, key) for key in MARKET}
        found["cash_dividends"] = read("cash_dividends", market.cash_dividends)
    if option:
        found |= {key: getattr(option, key, DEFAULTS.get(key)) for key in OPTION}
        found |= {key: none for key, none in NO_BARRIER.items() if found[key] is None}
        found["dates"] = math.inf if option.continuous else option.dates
    if isinstance(option, LookbackOption):
        found["payoff"] = f"lookback-{option.payoff}"
    return {key: read(key, v) if isinstance(v, Steps) else v for key, v in found.items()}
