"""Whether a user's own process, filter or method is still the one that made a store's prices.

A digest has two parts: a hash of the class's code and fields, and after a point a hash of how it
behaves, which is a process's exponent or a filter's values at fixed points. A method has no such
hash, and nor has anything in an older format. There an equal digest leaves a doubt, which is
settled by pricing a few of the stored cells again.
"""

import hashlib
import itertools
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricers import Filter
from sweep import forked
from sweep.model.attributes import MIXED, TOLERANCE
from sweep.outcomes import Index, Outcomes, priced
from sweep.plan import Cells, Reprice, Work
from sweep.store.descriptions import Describer, Format2, format_1, hashed, is_users, state
from sweep.study import Study
from sweep.study.methods import fields

Prices = Callable[[Work], Iterable[tuple[Index, Outcomes]]]
"""Gives the stored prices of one kind, a part at a time, with their positions in the study."""

UNVOUCHED = "unvouched:"
"""Before a digest, if prices from an older format could not be checked against the class."""

_XI = np.array([*np.geomspace(0.07, 7e3, 16), -1.3, -1j, -0.5j, 2.1 - 0.5j])
_ETA = np.sin(np.linspace(-1.5, 1.56, 41))
# The last bits of a value differ between machines.
_BITS = 36
# Each class that hangs costs a wait. After so many, the rest are judged by their prices.
_MOST_UNANSWERED = 3

# Where the prices that are computed again lie among a class's, from the first to the last.
_SAMPLE = {"process": (0, 1), "filter": (0, 0.38, 0.62, 1), "method": (0, 0.38, 0.62, 1)}
_QUICK_SECONDS = 10.0
# Differentiating magnifies rounding.
_OTHER_TOLERANCE = 1e-7


class Verdict(NamedTuple):
    """Why the stored prices of a class cannot be kept. It is not `certain` if a check failed."""

    reason: str
    certain: bool = True


class Digests:
    """Those of a study's own classes, under keys such as ``method/Mine`` and ``process/label``."""

    def __init__(self, study: Study) -> None:
        self._study = study
        dims = (("process", study.processes), ("filter", study.filters))
        self._items = {
            f"{dim}/{label}": item
            for dim, items in dims
            for label, item in items.items()
            if is_users(type(item))
        }
        self._methods = {f"method/{n}": cls for n, cls in study.methods.items() if is_users(cls)}

    @cached_property
    def current(self) -> dict[str, str]:
        """The digests to store."""
        codes, behaviours = self._codes(Describer), self._behaviours()
        for key, cls in self._methods.items():
            # An instance may give fields that no setting shows, such as a function.
            given = self._study.defaults[cls.__name__]
            own = {name: value for name, value in given.items() if name not in fields(cls)}
            codes[key] = hashed([codes[key], Describer(cls).describe(own)])
        return {key: f"{code}.{behaviours.get(key, '')}" for key, code in codes.items()}

    def translate(self, stored: Mapping[str, str]) -> tuple[dict[str, str], set[str]]:
        """A store's digests, with today's in place of any that may be of the same class.

        Also returns the keys of this study's classes about which that leaves a doubt.
        """
        current = self.current
        sure = {digest for digest in current.values() if not digest.endswith(".")}
        aliases = {key: [digest.partition(".")[0] + "."] for key, digest in current.items()}
        if any("." not in digest for digest in stored.values()):
            for older in (self._codes(Format2), self._format_1()):
                for key, digest in older.items():
                    aliases[key].append(digest)
        named = {alias: current[key] for key, each in aliases.items() for alias in each}
        unsampled = {digest for digest in current.values() if digest not in sure}
        found, doubtful = dict(stored), set()
        for key, digest in stored.items():
            marked, digest = digest.startswith(UNVOUCHED), digest.removeprefix(UNVOUCHED)
            if digest not in sure and (code := digest.partition(".")[0] + ".") in unsampled:
                digest = code
            if marked and digest in sure:
                found[key] = digest
                doubtful.add(digest)
            elif digest in named:
                found[key] = current[key] if digest in aliases.get(key, ()) else named[digest]
                doubtful.add(found[key])
        return found, {key for key, digest in current.items() if digest in doubtful}

    def verdict(self, key: str, stored: str | None) -> Verdict:
        """How a class differs from the one with a `stored` digest."""
        if stored == MIXED:
            return Verdict(f"the prices of {_named(key)} come from several versions of its code")
        if stored and stored.partition(".")[0] == self.current[key].partition(".")[0]:
            return Verdict(f"the values of {_named(key)} have changed")
        return Verdict(f"the code or fields of {_named(key)} have changed")

    def _codes(self, describer: type[Format2]) -> dict[str, str]:
        of_class: Callable[[Any], str] = cache(lambda cls: hashed(describer(cls).describe(cls)))
        found = {
            key: hashed([of_class(type(item)), describer(type(item)).describe(state(item))])
            for key, item in self._items.items()
        }
        return found | {key: of_class(cls) for key, cls in self._methods.items()}

    def _format_1(self) -> dict[str, str]:
        return {key: hashed(format_1(item)) for key, item in self._items.items()}

    def _behaviours(self) -> dict[str, str]:
        items, answers = list(self._items.values()), list[str]()
        for _ in range(_MOST_UNANSWERED):
            if len(answers) < len(items):
                answers += [*forked.ask(_behaviour, items[len(answers) :], self._study.timeout), ""]
        return dict(zip(self._items, answers, strict=False))


def _behaviour(item: Any) -> str:
    try:
        with np.errstate(all="ignore"):
            values = (
                [item(_ETA.copy())]
                if isinstance(item, Filter)
                else [item.exponent(_XI.copy()), item.strip]
            )
            flat = np.concatenate([np.ravel(each) for each in values]).astype(complex)
            flat = np.nan_to_num(flat, nan=-1e300, posinf=1e300, neginf=-2e300)
            # Each is rounded to so many bits, or to so many binary places if it is small.
            powers = np.frexp(np.maximum(np.abs(flat), 1e-3) * 1.1)[1]
            digits = np.round(flat * 2.0 ** (_BITS - powers)) + 0.0
    except Exception:
        return ""
    return hashlib.sha256(digits.tobytes() + powers.tobytes()).hexdigest()[:16]


def _named(key: str) -> str:
    return key.replace("/", " ", 1)


def summary(verdicts: Mapping[str, Verdict]) -> str:
    """The first reason, and how many more there are."""
    more = f" (and so for {len(verdicts) - 1:,} more)" if len(verdicts) > 1 else ""
    return next(iter(verdicts.values())).reason + more


def involving(work: Work, index: Index, keys: Collection[str]) -> NDArray[np.bool_]:
    """Which of these prices depend on one of the classes with these keys."""
    found = np.zeros(len(index), bool)
    for dim in {key.partition("/")[0] for key in keys}.intersection(work.grid.dims):
        chosen = np.array([f"{dim}/{label}" in keys for label in work.grid.axes[dim]])
        own = chosen[work.grid.along(dim, index)]
        if dim == "filter":
            filtered = ["filter" in fields(cls) for cls in work.study.methods.values()]
            own &= np.array(filtered)[work.grid.along("method", index)]
        found |= own
    return found


def settle(
    works: Collection[Work], doubtful: Collection[str], stored: Prices, reprice: Reprice
) -> tuple[set[str], dict[str, Verdict]]:
    """Price a few of each doubtful class's `stored` prices again, from the first work that has any.

    Returns the keys of the classes that gave the same prices, and the verdicts on the others.
    """
    same, verdicts = set[str](), dict[str, Verdict]()
    # One kind of class at a time, so that a method is not blamed for a process that has changed.
    for dim, work in itertools.product(_SAMPLE, works):
        # A check that failed on cells is tried again on references.
        settled = same | {key for key, verdict in verdicts.items() if verdict.certain}
        left = {key for key in doubtful if key.startswith(f"{dim}/")} - settled
        parts, others = [], verdicts.keys() - left
        for index, outcomes in stored(work) if left and dim in work.grid.dims else ():
            if (own := involving(work, index, left) & ~involving(work, index, others)).any():
                parts.append(_few(work, dim, index[own], outcomes[own]))
        if parts:
            index, before = _few(work, dim, *map(np.concatenate, zip(*parts, strict=True)))
            keys = [f"{dim}/{work.grid.axes[dim][at]}" for at in work.grid.along(dim, index)]
            found = _judged(work, index, keys, before, reprice(work, index))
            same |= set(keys) - found.keys()
            verdicts = {key: each for key, each in (verdicts | found).items() if key not in same}
    return same, verdicts


def _judged(
    work: Work, index: Index, keys: list[str], before: Outcomes, after: Outcomes
) -> dict[str, Verdict]:
    sizes = np.array([job.option.size(job.market) for job in work.jobs(index)])
    agrees, verdicts = _agree(before, after, sizes, isinstance(work, Cells)), dict[str, Verdict]()
    for key, old, new, agreed in zip(keys, before, after, agrees, strict=True):
        if not priced(new["status"]):
            cause = f"a stored price of {_named(key)} could not be checked ({new['message']})"
            verdicts.setdefault(key, Verdict(cause, certain=False))
        elif not agreed and not key.startswith("method/") and _grids_differ(old, new):
            cause = (
                f"a stored price of {_named(key)} could not be checked (its grid is now another)"
            )
            verdicts.setdefault(key, Verdict(cause, certain=False))
        elif not agreed:
            verdicts[key] = Verdict(
                f"the results of {_named(key)} have changed, or are random: a price of "
                f"{old['price']:.12g} came out as {new['price']:.12g}"
            )
    return verdicts


def _grids_differ(old: Any, new: Any) -> bool:
    """Another version of ours may choose another automatic grid, and so give another price."""
    names = ("x_max_used", "damping_used")
    return not np.allclose([old[n] for n in names], [new[n] for n in names], equal_nan=True)


def _few(work: Work, dim: str, index: Index, outcomes: Outcomes) -> tuple[Index, Outcomes]:
    """For each place along `dim`, a spread of its quick prices, or else its quickest."""
    places, seconds = work.grid.along(dim, index), np.nan_to_num(outcomes["cpu_time"])
    slowness = np.where(seconds > min(_QUICK_SECONDS, work.timeout / 10), seconds, 0)
    order = np.lexsort((index, slowness, places))
    starts = np.unique(places[order], return_index=True)[1]
    quick = np.maximum(np.add.reduceat((slowness[order] == 0).astype(int), starts), 1)
    rows = order[np.unique(starts + np.round(np.outer(_SAMPLE[dim], quick - 1)).astype(int))]
    return index[rows], outcomes[rows]


def _agree(old: Outcomes, new: Outcomes, sizes: NDArray[Any], cells: bool) -> NDArray[np.bool_]:
    margin = TOLERANCE * np.maximum(sizes, np.abs(old["price"]))
    if not cells:
        margin += old["uncertainty"] + new["uncertainty"]
    found: NDArray[np.bool_] = np.abs(new["price"] - old["price"]) <= margin
    for name in ("delta", "gamma", "uncertainty") if cells else ():
        near = np.abs(new[name] - old[name]) <= _OTHER_TOLERANCE * (1 + np.abs(old[name]))
        # Only one of the two studies may have asked for it.
        found &= near | np.isnan(old[name]) | np.isnan(new[name])
    return found
