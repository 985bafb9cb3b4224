"""The first mesh for a claim, and finer ones where the last fitted badly."""

import math

import numpy as np

from pricers.arrays import Real
from pricers.galerkin.claim import CUT_OFF, Claim
from pricers.galerkin.fronts import EDGE_ORDER, Meetings
from pricers.galerkin.law import FREQUENCIES
from pricers.galerkin.mesh import LEAST_ORDER, MOST_ORDER, Mesh, usual_order

# Cells grow by this ratio away from a barrier, and by this one away from the spot's path.
_BARRIER_RATIO, _SPOT_RATIO = 3.0, 2.0
# Cells along that path are this many spreads wide, unless that takes more than so many cells.
_SPREADS, _PATH_CELLS = 1.5, 16
# The payoff's exponential is to be resolved near the strike, however wide the law.
_WIDEST = 2.0
# The cells across a tail, and the least cell at a barrier in widths of the layer there.
_TAIL_CELLS, _LAYERS = 5.0, 3.0
# The share of the allowed misfit that may stay in the cells that refinement leaves as they are.
_LEFT_ALONE = 0.1
# Edges closer than this, relative to their size and the shift, are one.
_APART = 2e-15
# Offsets from a feature, in units of its least cell, at which the cells' density is sampled.
_OFFSETS = 1.25 ** np.arange(240.0) - 1


def path_width(claim: Claim) -> float:
    """The width of cells along the path of the drift from the spots."""
    low, high = _path(claim)
    wanted = _SPREADS * claim.law.spread(claim.calendar.T)
    return min(max(wanted, (high - low) / _PATH_CELLS), _WIDEST)


def first_mesh(claim: Claim, meetings: Meetings) -> Mesh:
    low, high = claim.ends[-1], claim.ends[1]
    law, calendar = claim.law, claim.calendar
    spread, spot_slope = law.spread(calendar.T), math.log(_SPOT_RATIO)
    # A feature asks for cells of a width on an interval, and lets them grow at a slope beyond it.
    features = [(*_path(claim), meetings.width, spot_slope)]
    features += [(a, b, 1.02 * width, spot_slope) for a, b, width in meetings.stretches]
    if claim.terms[0] and high - low > _WIDEST:
        features.append((claim.k.min(), claim.k.max(), _WIDEST, spot_slope))
    if min(law.room.values()) > 0:
        # A tail falls by a like factor across each of these, which its polynomials can follow.
        for side, end in claim.ends.items():
            reach = law.reach(side, calendar.T, CUT_OFF * claim.tolerance / claim.bound)
            start = side * float(np.max(side * claim.x))
            a, b = sorted((start, side * min(side * end, side * start + reach)))
            features.append((a, b, max(reach / _TAIL_CELLS, meetings.width), 1.0))
    if calendar.N > 1:
        # The value changes at a barrier over one step's drift, or its sharpest spread. A cell that
        # holds next to none of the price need not follow that.
        step = float(calendar.steps[0])
        layer = max(abs(meetings.velocity) * step, 4 / FREQUENCIES[law.fades_at(step, -3.0)])
        layer = max(_LAYERS * layer, 100 * spread * claim.tolerance / claim.bound)
        slope = math.log(_BARRIER_RATIO)
        least = layer * slope / (_BARRIER_RATIO - 1)
        features += [(level, level, least, slope) for level in claim.barriers.values()]

    strike = claim.k if claim.side and claim.k.size == 1 else np.empty(0)
    fixed = np.concatenate([*meetings.edges, strike])
    apart = _APART * (abs(meetings.velocity) * calendar.T + np.abs(fixed)) + 1e-300
    fixed = np.sort(fixed[(fixed > low + apart) & (fixed < high - apart)])
    if fixed.size > 1:
        fixed = fixed[np.diff(fixed, prepend=-np.inf) > apart.max()]
    edges = _fill(np.concatenate([[low], fixed, [high]]), np.array(features))

    # A cell needs fewer digits if it is small, or if few paths get there.
    chance = np.ones(edges.size - 1)
    for side, near in ((1, edges[:-1]), (-1, edges[1:])):
        chance *= law.chance(side, calendar.T, side * near - np.max(side * claim.x))
    stake = claim.bound * chance * np.minimum(np.diff(edges) / spread, 1) ** 1.5
    orders = np.rint(usual_order(stake / claim.tolerance)).astype(np.int64)
    if meetings.edges:
        orders[np.isin(edges[:-1], fixed) & np.isin(edges[1:], fixed)] = EDGE_ORDER
    return Mesh(edges, np.clip(orders, LEAST_ORDER, MOST_ORDER))


def refine(claim: Claim, mesh: Mesh, excess: Real) -> Mesh:
    """Improve the cells that most of the misfit is in. The sum of `excess` is to fall under 1."""
    rising = np.sort(excess)
    allowed = rising[min(int(np.searchsorted(np.cumsum(rising), _LEFT_ALONE)), rising.size - 1)]
    marked = excess >= allowed
    times = excess * np.count_nonzero(marked) / _LEFT_ALONE
    usual = min(usual_order(claim.bound / claim.tolerance) + 1, MOST_ORDER - 2)
    raised = marked & (mesh.orders <= usual)
    # A cell that has its share of polynomials, or is far off, holds something that is not smooth.
    split = marked & (~raised | (times > 1e4) & (mesh.orders > EDGE_ORDER + 2))
    split &= mesh.widths > 16 * _APART * (np.abs(mesh.edges[1:]) + abs(claim.law.drift))
    orders = mesh.orders + 2 * raised
    where = np.full(orders.size, 0.5)
    if -1 in claim.barriers:
        where[0] -= 0.25
    if 1 in claim.barriers:
        where[-1] += 0.25
    added = (mesh.edges[:-1] + where * mesh.widths)[split]
    return Mesh(np.sort(np.concatenate([mesh.edges, added])), np.repeat(orders, 1 + split))


def fitted(mesh: Mesh, size: int) -> Mesh:
    """A mesh like this one with at most `size` unknowns, and not many fewer."""
    cells = min(mesh.orders.size, max(size // LEAST_ORDER, 1))
    kept = np.rint(np.linspace(0, mesh.orders.size, cells + 1)).astype(np.int64)
    orders = np.maximum.reduceat(mesh.orders, kept[:-1])
    # Every cell keeps two polynomials, and the rest are shared as they were.
    shares = np.cumsum(orders - 2) * (size - 2 * cells) // (orders.sum() - 2 * cells)
    return Mesh(mesh.edges[kept], np.minimum(2 + np.diff(shares, prepend=0), MOST_ORDER))


def _path(claim: Claim) -> tuple[float, float]:
    T = claim.calendar.T
    travel = claim.law.velocity(T, -0.5) * T
    low, high = claim.x.min() + min(travel, 0), claim.x.max() + max(travel, 0)
    low, high = np.clip([low, high], claim.ends[-1], claim.ends[1]).tolist()
    return low, high


def _fill(fixed: Real, features: Real) -> Real:
    """Edges between the `fixed` ones, for cells as wide as every feature allows."""
    low, high, width, slope = features.T[:, :, None]
    offsets = (
        width * _OFFSETS[: int(np.searchsorted(_OFFSETS, (fixed[-1] - fixed[0]) / width.min())) + 1]
    )
    x = np.concatenate([fixed, (low - offsets).ravel(), (high + offsets).ravel()])
    x = np.unique(x[(x >= fixed[0]) & (x <= fixed[-1])])
    middle = (x[1:] + x[:-1]) / 2
    allowed = np.min(width + slope * np.maximum(np.maximum(low - middle, middle - high), 0), axis=0)
    cells = np.concatenate([[0], np.cumsum(np.diff(x) / allowed)])
    at_fixed = np.interp(fixed, x, cells)
    counts = np.maximum(np.ceil(np.diff(at_fixed) - 0.2), 1)
    index = np.concatenate([[0], np.cumsum(counts)])
    edges: Real = np.interp(np.interp(np.arange(index[-1] + 1), index, at_fixed), cells, x)
    edges[index.astype(np.int64)] = fixed
    return edges
