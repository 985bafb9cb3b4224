"""Where the schemes go wrong: gross answers, missed accuracies, and false claims of accuracy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import drivers, errors, pooling, regions, selection
from sweep.analysis.axes import Array
from sweep.analysis.errors import verdicts
from sweep.analysis.regions import Region
from sweep.analysis.selection import SEED, Scheme
from sweep.plots import findings
from sweep.plots.findings import Explanation
from sweep.report import figures, wording
from sweep.report.advice import Choice, namer
from sweep.report.cases import located
from sweep.report.wording import Advice, Entry, Table

# An answer is gross if it is surely off by this share of the reference, and by more than this
# share of the case's size: a worthless option's price has no digit that matters.
_GROSS = 0.1
_NEGLIGIBLE = 1e-6

_MOST_ROWS = 20
_MOST_NAMED = 3
_MOST_PICTURED = 16
_MOST_CLAIMANTS = 8
# A score below this is noise.
_LEAST_SCORE = 0.02


def _cell_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions of one scheme's cells."""
    return [*selection.case_dims(ds), "M", *([SEED] if selection.replicated(ds) else [])]


def _largest(ds: xr.Dataset, values: xr.DataArray) -> tuple[xr.Dataset, str]:
    """The cell of one scheme at which `values` are largest, and where that is in words."""
    dims = _cell_dims(ds)
    found = values.transpose(*dims).values
    at = np.unravel_index(np.nanargmax(found), found.shape)
    place = dict(zip(dims, map(int, at), strict=True))
    own = {dim: at for dim, at in place.items() if not selection.lacking(ds, dim)}
    return ds.isel(place), located(ds, own)


class Blunders(NamedTuple):
    """The gross answers of one scheme."""

    scheme: Scheme
    cells: int
    judged: int
    largest_M: int | None
    """The largest that gives one, or None for a method that has no M."""
    at_finest: bool
    """Whether no larger M was judged."""
    excess: float
    """The largest distance from a reference, relative to its case's size."""


def _distances(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Each answer's distance from its reference relative to the size, and those that are gross."""
    value = errors.vouched(ds, "price").where(selection.counted(ds, ["M", SEED]))
    distance = abs(value - ds["reference"].variable)
    excess = distance / errors.unit(ds, errors.quantity(ds))
    # The ratio of the error to its uncertainty is the same in any units.
    sure = ~(ds["error"].variable <= 2 * ds["reference_error"].variable)
    gross = (distance > _GROSS * abs(ds["reference"].variable)) & (excess > _NEGLIGIBLE) & sure
    return excess, excess.where(gross)


def blunders(ds: xr.Dataset, every: list[Scheme]) -> list[Blunders]:
    """For each scheme that has any, the worst scheme first."""
    if "price" not in ds:
        return []
    distances, gross = _distances(ds)
    judged, wrong = (selection.tally(each.notnull(), every) for each in (distances, gross))
    largest = gross.fillna(0).max(_cell_dims(ds)).compute()
    largest = selection.picked(largest, [scheme.place for scheme in every])
    gridless, sizes, found = selection.lacking(ds, "M").values, ds["M"].values, []
    for scheme, tried, bad, excess in zip(every, judged, wrong, largest.values, strict=True):
        for last in np.flatnonzero(bad)[-1:]:
            M = None if gridless[scheme.place["method"]] else int(sizes[last])
            finest = not tried[last + 1 :].any()
            found.append(Blunders(scheme, int(bad.sum()), int(tried.sum()), M, finest, excess))
    return sorted(found, key=lambda each: (not each.at_finest, -each.cells / each.judged))


def _worst_answer(ds: xr.Dataset, scheme: Scheme) -> Entry:
    ds = ds.isel(scheme.place)
    cell, where = _largest(ds, _distances(ds)[1])
    return Entry(f"{float(cell['price']):.3g} for {float(cell['reference']):.3g}", where)


def blunder_advice(ds: xr.Dataset, every: list[Scheme], found: list[Blunders]) -> Iterator[Advice]:
    """How many answers are grossly wrong, the worst, and the M that is safe from them."""
    if not found:
        return
    count, worst = sum(each.cells for each in found), max(found, key=lambda each: each.excess)
    name_of, answer = namer(every), _worst_answer(ds, worst.scheme)
    many = f"{wording.counted(count, errors.quantity(ds))} {'is' if count == 1 else 'are'}"
    rest = (
        f"The worst is from {name_of(worst.scheme)}, which gives {answer.text} ({answer.detail})."
    )
    if stubborn := [name_of(each.scheme) for each in found if each.at_finest]:
        rest += f" No M that was tried cures {wording.listing(stubborn)}."
    else:
        rest += f" None is above M = {max(each.largest_M or 0 for each in found)}."
    yield Advice(f"{many} grossly wrong, by more than {_GROSS:.0%}.", rest)


def blunder_table(ds: xr.Dataset, found: list[Blunders]) -> Table:
    rows = [
        [
            Entry(each.scheme.name),
            Entry(
                f"{each.cells:,} of {each.judged:,}",
                "" if each.largest_M is None else f"up to M = {each.largest_M}",
            ),
            _worst_answer(ds, each.scheme),
        ]
        for each in found[:_MOST_ROWS]
    ]
    note = (
        f"A {errors.quantity(ds)} is grossly wrong if it is off by more than {_GROSS:.0%} of the "
        f"reference, and by more than {_NEGLIGIBLE:.0e} relative to the spot."
    )
    if len(found) > _MOST_ROWS:
        note += f" Not listed: {wording.counted(len(found) - _MOST_ROWS, 'more scheme')}."
    return Table("", note, ["scheme", "wrong", "the worst"], rows)


class Finding(NamedTuple):
    """The failure region of one scheme, for one model or all."""

    group: str
    scheme: Scheme
    M: int | None
    finest: bool
    """Whether no larger M was judged."""
    region: Region
    picture: Explanation | None

    @property
    def subject(self) -> str:
        return self.scheme.name + ("" if self.M is None else f" at M = {self.M}")


def explain(ds: xr.Dataset, every: list[Scheme], accuracy: float) -> list[Finding]:
    """A finding for each leading scheme, with a picture for the best of each method."""
    best, found = selection.best_of_each_method(every), list[Finding]()
    for group in _groups(ds):
        dims = selection.case_dims(group.data)
        table = drivers.tabulated(group.data, dims, selection.parameters(group.data, dims))
        if np.unique(table.case).size < drivers.FEWEST_CASES:
            continue
        for scheme in (each for each in every if each.leading):
            pictured = scheme in best and sum(bool(f.picture) for f in found) < _MOST_PICTURED
            found += _finding(group, scheme, table, accuracy, pictured)
    return found


def _groups(ds: xr.Dataset) -> list[selection.Group]:
    """Each model apart, unless one has too few cases for that."""
    groups = selection.by_model(ds)
    if len(groups) == 1 or min(group.size for group in groups) >= drivers.FEWEST_CASES:
        return groups
    return [selection.Group("all models", ds)]


def _finding(
    group: selection.Group, scheme: Scheme, table: drivers.Table, accuracy: float, pictured: bool
) -> list[Finding]:
    ds, dims = group.data.isel(scheme.place), selection.case_dims(group.data)
    hit, miss = (
        each.transpose("M", *dims).values.reshape(ds.sizes["M"], -1)
        for each in verdicts(ds, accuracy)
    )
    if not (judged := np.flatnonzero((hit | miss).any(axis=1))).size:
        return []
    # The finest grid that leaves enough failures to describe.
    enough = [
        at for at in judged if np.unique(table.case[miss[at]]).size >= regions.FEWEST_OF_A_KIND
    ]
    at = (enough or judged)[-1]
    M = None if selection.lacking(ds, "M") else int(ds["M"].values[at])
    found = Finding(
        group.name, scheme, M, at == judged[-1], regions.region(table, hit[at], miss[at]), None
    )
    if not pictured or not table.columns:
        return [found]
    score = drivers.drivers(ds.isel(M=at), dims, list(table.columns))["score"].to_series()
    scores = score.dropna().sort_values(ascending=False, kind="stable").to_dict()
    named, rows = regions.named(found.region.rule), hit[at] | miss[at]
    leading = sorted(table.columns, key=lambda name: (name not in named, -scores.get(name, 0)))
    title = f"{found.subject}, {group.name}"
    picture = Explanation(
        title, scores, table.take(rows), miss[at][rows], found.region.rule, leading[:2]
    )
    return [found._replace(picture=picture)]


def pictures(found: list[Finding]) -> list[list[figures.Image]]:
    """A row for each scheme: its drivers if it has any, and its cases if they differ."""
    rows = []
    for each in filter(None, (finding.picture for finding in found)):
        driven = max(each.scores.values(), default=0) >= _LEAST_SCORE
        mixed = each.failing.any() and not each.failing.all()
        drawn = [findings.driver_bars] * driven + [findings.failure_region] * bool(mixed)
        rows.append([figures.image(draw(each)) for draw in drawn])
    return [row for row in rows if row]


def region_advice(found: list[Finding], accuracy: float, chosen: Choice) -> Iterator[Advice]:
    """Where the best scheme of a method cannot be trusted, even at its largest M."""
    ruled = [each for each in found if each.region.rule and each.picture and each.finest]
    advised = [offer.scheme.method for offer in chosen.best[:1]]
    ruled.sort(
        key=lambda f: (f.scheme.method not in advised, -f.region.precision * f.region.recall)
    )
    several = len({each.group for each in found}) > 1
    for each in ruled[:_MOST_NAMED]:
        under = f" under {each.group}" if several else ""
        rest = f"it misses {wording.accuracy(accuracy)} {_inside_and_out(each.region, 'case')}"
        yield Advice(
            f"Take care with {each.subject}{under}.", rest, regions.written(each.region.rule)
        )


def _inside_and_out(found: Region, noun: str) -> str:
    """How many fail where a rule holds, and how many elsewhere. The counts are of all the rows."""
    others, outside = found.misses - found.caught, found.rows - found.inside
    return (
        f"in {wording.out_of(found.caught, found.inside, noun)}, "
        f"against {f'{others:,}' if others else 'none'} of the other {outside:,}."
    )


def region_table(found: list[Finding], accuracy: float) -> Table:
    if not found:
        note = (
            f"Drivers and failure regions need {drivers.FEWEST_CASES} cases or more with known "
            "errors. Sample the parameters to get them: give a [process] table samples and ranges."
        )
        return Table("", note, [], [])
    rows = [
        [
            Entry(each.scheme.name, each.group + ("" if each.M is None else f", M = {each.M}")),
            Entry(f"{each.region.misses:,} of {each.region.rows:,}"),
            _rule(each.region, "case"),
        ]
        for each in found
    ]
    note = (
        f"Where each scheme misses {wording.accuracy(accuracy)}, at the largest M at which "
        f"{regions.FEWEST_OF_A_KIND} cases or more miss it. A rule is a pandas query. It is given "
        "only if it also does better than chance on cases that were not used to find it."
    )
    return Table("", note, ["scheme", "misses", "where"], rows)


def _rule(found: Region, noun: str) -> Entry:
    if not found.rule:
        return Entry(found.message)
    return Entry(regions.written(found.rule), _inside_and_out(found, noun).rstrip("."), code=True)


class Claims(NamedTuple):
    """How the errors that one scheme claims compare with its true errors."""

    scheme: Scheme
    held: Array
    """How many claims surely hold, at each M."""
    judged: Array
    unknown: int
    worst: float
    where: str
    region: Region


def claims(ds: xr.Dataset, every: list[Scheme]) -> tuple[list[Claims], int]:
    """The claims of a few schemes, and how many schemes make any.

    The few are the least reliable of each method and kind of filter, and then of all.
    """
    dims = _cell_dims(ds)
    counted = selection.counted(ds, dims)
    made = selection.tally(errors.claims(ds).notnull() & counted, every).sum(axis=1)
    if not made.any():
        return [], 0
    marks = [verdict & counted for verdict in errors.claim_verdicts(ds)]
    held, broken = (selection.tally(each, every) for each in marks)
    judged = held + broken
    share = broken.sum(axis=1) / np.maximum(judged.sum(axis=1), 1)
    order = [at for at in np.argsort(-share, kind="stable") if made[at]]
    first = {(every[at].label, every[at].variant): at for at in reversed(order)}.values()
    shown = sorted(order, key=lambda at: at not in first)[: max(_MOST_CLAIMANTS, len(first))]
    names = [name for name in selection.parameters(ds, dims) if name != SEED]
    table, found = drivers.tabulated(ds, dims, names), []
    for at in shown:
        part, worst, where = ds.isel(every[at].place), np.nan, ""
        hit, miss = (each.isel(every[at].place).transpose(*dims).values.ravel() for each in marks)
        if judged[at].any():
            ratios = pooling.claim_ratios(part).where(selection.counted(part, dims))
            worst, (_, where) = float(np.nanmax(ratios.values)), _largest(part, ratios)
        unknown, region = int(made[at] - judged[at].sum()), regions.region(table, hit, miss)
        found.append(Claims(every[at], held[at], judged[at], unknown, worst, where, region))
    return found, len(order)


def claim_advice(found: list[Claims], every: list[Scheme]) -> Iterator[Advice]:
    """Whether each method's own error bar can be trusted, by its least reliable scheme."""
    judged = [each for each in found if each.judged.any()]
    worst = {each.scheme.method: each for each in reversed(judged)}
    for each in list(worst.values())[::-1][:_MOST_NAMED]:
        held = wording.out_of(int(each.held.sum()), int(each.judged.sum()), "price")
        lead = f"The error that {namer(every)(each.scheme)} claims for itself holds for {held}."
        rest = f"At worst, the true error is {wording.factor(each.worst)[1:]} times the claim."
        if np.isinf(each.worst):
            rest = "At worst, it claims no error at all for a price that has one."
        if each.region.rule:
            rest = f"the claim is false {_inside_and_out(each.region, 'price')} {rest}"
        yield Advice(lead, rest, regions.written(each.region.rule))


def claim_table(ds: xr.Dataset, found: list[Claims], count: int) -> Table:
    rows = []
    for each in found:
        held, judged = int(each.held.sum()), int(each.judged.sum())
        by_size = [
            Entry("", f"M = {M}: {wording.share(good / tried)}")
            for M, good, tried in zip(ds["M"].values, each.held, each.judged, strict=True)
            if tried and held < judged and np.count_nonzero(each.judged) > 1
        ]
        share = f"{held:,} of {judged:,} ({wording.share(held / judged)})" if judged else "unknown"
        worst = "it claimed 0" if np.isinf(each.worst) else wording.factor(each.worst)
        unknown = f"{each.unknown:,} more cannot be judged" if each.unknown else ""
        rows.append(
            [
                Entry(each.scheme.name),
                Entry(share, unknown, tuple(by_size)),
                Entry(worst if judged else "", each.where),
                _rule(each.region, "price"),
            ]
        )
    note = (
        "A method may say how large its own error is. The claim holds if the true error is no "
        "larger, and cannot be judged where the reference's uncertainty could decide it. A random "
        "method's claim is meant to fail now and then: one standard error holds 68% of the time."
    )
    if count > len(found):
        note += f" These are the least reliable {len(found)} of {count:,} schemes."
    header = ["scheme", "claims that hold", "largest error over its claim", "where they fail"]
    return Table("", note, header, rows)
