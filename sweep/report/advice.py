"""The few sentences that open the report: what to use, and what to avoid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import quantities, roles, rules
from sweep.analysis.evidence import verdicts
from sweep.analysis.schemes import Scheme
from sweep.outcomes import Status, priced
from sweep.report import wording
from sweep.report.cases import case_dims
from sweep.report.choice import Choice
from sweep.report.explanations import Finding
from sweep.report.wrong import GROSS, Blunders

_MOST_NAMED = 3
# A scheme to avoid misses twice as often as the best or reaches half as often, and differs from it
# in more than this share of the cases.
_CLEARLY_MORE = 0.25


class Advice(NamedTuple):
    """A sentence whose `lead` is in bold, and the `rest`, which holds where the `rule` does."""

    lead: str
    rest: str
    rule: str = ""


def to_use(every: list[Scheme], choices: dict[float, Choice]) -> Iterator[Advice]:
    """For each accuracy, the one scheme and M that serve the whole study best."""
    for accuracy, found in choices.items():
        target, cases = f"an error of {wording.accuracy(accuracy)}", _cases(found.cases)
        if not found.cases:
            why = "No case has both an answer and a reference that is certain enough to judge it."
            yield Advice(f"Nothing is known yet about {target}.", why)
        elif not found.best:
            yield Advice(f"No scheme is shown to reach {target}.", "Try larger values of M.")
        else:
            best = found.best[0]
            name = _name(best.scheme, every) + ("" if best.M is None else f" with M = {best.M}")
            unsure = "" if best.confirmed or best.M is None else " No larger M confirms it."
            if best.share == 1:
                why = f"It is the quickest scheme that reaches it in {cases}.{unsure}"
                yield Advice(f"For {target}, use {name}.", why)
            else:
                count = f"{round(best.share * found.cases):,} of {found.cases:,} cases"
                others = ", and no other scheme in more" if len(every) > 1 else ""
                why = f"It reaches that in {count}{others}.{unsure}"
                yield Advice(f"For {target}, the best is {name}.", why)


def _cases(count: int) -> str:
    return {1: "the one case", 2: "both cases"}.get(count, f"all {count:,} cases")


def to_avoid(
    ds: xr.Dataset, every: list[Scheme], accuracy: float, chosen: Choice
) -> Iterator[Advice]:
    """The schemes that miss the accuracy far more often than the best, even at their largest M."""
    counts = [(s, *found) for s in every if (found := _misses(ds.isel(s.place), accuracy))]
    least = min((missed / judged for _, missed, judged in counts), default=0)
    limit = max(least + _CLEARLY_MORE, min(2 * least, (1 + least) / 2))
    advised = [offer.scheme for offer in chosen.best]
    # One case among several shows too little.
    worse = [
        (s, m, n) for s, m, n in counts if m / n > limit and m >= min(2, n) and s not in advised
    ]
    if not worse:
        return
    worse.sort(key=lambda each: -each[1] / each[2])
    _, missed, judged = worse[-1]
    # The worst of each method and kind of filter comes first, so that no family hides the others.
    first = {scheme.label: scheme for scheme, _, _ in reversed(worse)}.values()
    named = sorted((scheme for scheme, _, _ in worse), key=lambda scheme: scheme not in first)
    if len(named) > 1:
        who, often = "each", f"{wording.share(missed / judged)} of the cases"
        often += " or more" if missed < judged else ""
    else:
        who, often = "it", _cases(judged) if missed == judged else f"{missed:,} of {judged:,} cases"
    gridless = roles.lacking(ds, "M").values[[scheme.place["method"] for scheme in named]].all()
    who = who.capitalize() if gridless else f"Even at the largest M, {who}"
    yield Advice(
        f"Avoid {wording.listing([_name(scheme, every) for scheme in named], _MOST_NAMED)}.",
        f"{who} misses {wording.accuracy(accuracy)} in {often}.",
    )


def _misses(ds: xr.Dataset, accuracy: float) -> tuple[int, int] | None:
    """How many cases miss the accuracy, of those judged, at the largest M that was tried."""
    tried = priced(ds["status"]) | (ds["status"] == Status.FAILED)
    if not (sizes := np.flatnonzero(tried.any(case_dims(ds)))).size:
        return None
    hit, miss = (int(each.sum()) for each in verdicts(ds.isel(M=sizes[-1]), accuracy))
    return (miss, hit + miss) if hit + miss else None


def _name(scheme: Scheme, every: list[Scheme]) -> str:
    """A scheme's name, which must not pass for that of its whole method."""
    has_filters = any(each.method == scheme.method != each.label for each in every)
    return (
        f"unfiltered {scheme.name}"
        if has_filters and scheme.label == scheme.method
        else scheme.name
    )


def wrong_answers(ds: xr.Dataset, every: list[Scheme], found: list[Blunders]) -> Iterator[Advice]:
    """How many answers are grossly wrong, the worst, and the M that is safe from them."""
    if not found:
        return
    count, worst = sum(each.cells for each in found), max(found, key=lambda each: each.excess)
    name = quantities.quantity(ds)
    verb = "is" if count == 1 else "are"
    lead = f"{wording.counted(count, name)} {verb} grossly wrong, by more than {GROSS:.0%}."
    rest = (
        f"The worst is from {_name(worst.scheme, every)}, which gives {worst.value:.3g} for "
        f"{worst.reference:.3g} ({worst.where})."
    )
    if stubborn := [_name(each.scheme, every) for each in found if each.at_finest]:
        rest += f" No M that was tried cures {wording.listing(stubborn)}."
    else:
        rest += f" None is above M = {max(each.largest_M or 0 for each in found)}."
    yield Advice(lead, rest)


def regions(found: list[Finding], accuracy: float, chosen: Choice) -> Iterator[Advice]:
    """Where the best scheme of a method cannot be trusted, even at its largest M."""
    ruled = [each for each in found if each.region.rule and each.picture and each.finest]
    advised = [offer.scheme.method for offer in chosen.best[:1]]
    ruled.sort(
        key=lambda f: (f.scheme.method not in advised, -f.region.precision * f.region.recall)
    )
    several = len({each.group for each in found}) > 1
    for each in ruled[:_MOST_NAMED]:
        under = f" under {each.group}" if several else ""
        precision, recall = map(wording.share, (each.region.precision, each.region.recall))
        rest = f"it misses {wording.accuracy(accuracy)} in {precision} of the cases."
        rest += f" Those are {recall} of all its misses."
        yield Advice(
            f"Take care with {each.subject}{under}.", rest, rules.written(each.region.rule)
        )
