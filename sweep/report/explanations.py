"""Where each scheme misses the accuracy, and which parameters drive its error."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep.analysis import drivers, features, region, roles, rules, schemes, views
from sweep.analysis.evidence import verdicts
from sweep.analysis.region import Region
from sweep.analysis.schemes import Scheme
from sweep.plots import explanation
from sweep.plots.explanation import Explanation
from sweep.report import figures, wording
from sweep.report.cases import case_dims
from sweep.report.wording import Entry, Table

_MOST_PICTURED = 16
# A score below this is noise.
_LEAST_SCORE = 0.02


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
    best, found = schemes.best_of_each_method(every), list[Finding]()
    for group in _groups(ds):
        dims = case_dims(group.data)
        table = features.table(group.data, dims, roles.parameters(group.data, dims))
        if np.unique(table.case).size < features.FEWEST_CASES:
            continue
        for scheme in (each for each in every if each.leading):
            pictured = scheme in best and sum(bool(f.picture) for f in found) < _MOST_PICTURED
            found += _finding(group, scheme, table, accuracy, pictured)
    return found


def _groups(ds: xr.Dataset) -> list[views.Group]:
    """Each model apart, unless one has too few cases for that."""
    groups = views.by_model(ds)
    if len(groups) == 1 or min(group.size for group in groups) >= features.FEWEST_CASES:
        return groups
    return [views.Group("all models", ds)]


def _finding(
    group: views.Group, scheme: Scheme, table: features.Table, accuracy: float, pictured: bool
) -> list[Finding]:
    ds, dims = group.data.isel(scheme.place), case_dims(group.data)
    hit, miss = (
        each.transpose("M", *dims).values.reshape(ds.sizes["M"], -1)
        for each in verdicts(ds, accuracy)
    )
    if not (judged := np.flatnonzero((hit | miss).any(axis=1))).size:
        return []
    # The finest grid that leaves enough failures to describe.
    enough = [
        at for at in judged if np.unique(table.case[miss[at]]).size >= region.FEWEST_OF_A_KIND
    ]
    at = (enough or judged)[-1]
    M = None if roles.lacking(ds, "M") else int(ds["M"].values[at])
    found = Finding(
        group.name, scheme, M, at == judged[-1], region.region(table, hit[at], miss[at]), None
    )
    if not pictured or not table.columns:
        return [found]
    score = drivers.drivers(ds.isel(M=at), dims, list(table.columns))["score"].to_series()
    scores = score.dropna().sort_values(ascending=False, kind="stable").to_dict()
    named, rows = rules.named(found.region.rule), hit[at] | miss[at]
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
        drawn = [explanation.drivers] * driven + [explanation.failure_region] * bool(mixed)
        rows.append([figures.image(draw(each)) for draw in drawn])
    return [row for row in rows if row]


def table(found: list[Finding], accuracy: float) -> Table:
    if not found:
        note = (
            f"Drivers and failure regions need {features.FEWEST_CASES} cases or more with known "
            "errors. Sample the parameters to get them: give a [process] table samples and ranges."
        )
        return Table("", note, [], [])
    rows = [
        [
            Entry(each.scheme.name, _where(each)),
            Entry(wording.share(each.region.share)),
            _rule(each.region),
        ]
        for each in found
    ]
    note = (
        f"Where each scheme misses {wording.accuracy(accuracy)}, at the largest M at which "
        f"{region.FEWEST_OF_A_KIND} cases or more miss it. A rule is a pandas query. Its precision "
        "is the share of the cases within it that miss, and its recall the share of the misses "
        "that it holds. Both are measured on cases that were not used to find it."
    )
    return Table("", note, ["scheme", "misses", "where"], rows)


def _where(found: Finding) -> str:
    return found.group + ("" if found.M is None else f", M = {found.M}")


def _rule(found: Region) -> Entry:
    if not found.rule:
        return Entry(found.message)
    quality = f"precision {wording.share(found.precision)}, recall {wording.share(found.recall)}"
    return Entry(rules.written(found.rule), quality, code=True)
