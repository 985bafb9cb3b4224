"""A step as a matrix: from the coefficients of v to those of E[v(x + X)], or to its point values.

Both cut the mesh into pieces, so that each piece lies in one cell and in one place where the result
is wanted. The exponentials of the kernel then factorise between any two pieces.
"""

import math
from types import ModuleType

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from pricers.arrays import Real
from pricers.galerkin import plain
from pricers.galerkin.kernel import Kernel
from pricers.galerkin.mesh import Mesh, Whole, derivative, gauss, overlaps, restrictions
from pricers.jit import chosen, is_fast

# A dividend's map bends from here on, around y = ln(dividend). Gauss's rule needs short pieces.
_BENDS = np.concatenate([np.arange(-36.0, -12, 3), np.arange(-12.0, 12), np.arange(12.0, 40, 3)])
_SPARE_NODES = 6


@chosen
def loops() -> ModuleType:
    """`compiled` with the `fast` extra, and else `plain`."""
    if not is_fast():
        return plain
    from pricers.galerkin import compiled

    return compiled


def step_matrix(kernel: Kernel, mesh: Mesh, onto: Mesh | None = None) -> Real:
    """The Galerkin matrix of one step, with a last row and column of zeros to spare.

    It leads from coefficients on `mesh` to those on `onto`, which by default is the same mesh.
    """
    onto = onto or mesh
    moved, order = Mesh(onto.edges + kernel.shift, onto.orders), max(mesh.order, onto.order)
    cuts = np.union1d(mesh.edges, moved.edges)
    source, trial = _restricted(mesh, cuts, order)
    target, test = _restricted(moved, cuts, order)
    held = np.clip(target, 0, onto.orders.size - 1)
    wanted = target == held
    widths, odd = np.diff(cuts), 2 * np.arange(order) + 1.0
    test *= (widths / moved.widths[held])[:, None, None] * odd[:, None]

    out = np.zeros((onto.size + 1, mesh.size + 1))
    rows = onto.starts[held], onto.orders[held] * wanted
    sums = _add_jumps(out, kernel, mesh, cuts, source, rows, test, trial)
    # Within a piece: the atom, and the jumps that end in the piece where they start.
    up, down = ((sums[side] @ overlaps(order)).reshape(-1, order, order) for side in (1, -1))
    own = (up + down.transpose(0, 2, 1)) * widths[:, None, None] + np.diag(kernel.atom / odd)
    both = wanted & (source >= 0) & (source < mesh.orders.size)
    blocks = test[both] @ own[both] @ trial[both].transpose(0, 2, 1)
    places, used = _places(onto, target[both], mesh, source[both], blocks.shape, mesh.size + 1)
    out.ravel()[places] += blocks[used]
    return out


def transfer_matrix(
    mesh: Mesh, onto: Mesh, dividend: float, tilt: float, above: float = -math.inf
) -> Real:
    """From the coefficients of u on `mesh` to those on `onto`, just before a dividend.

    A log-price x before it is y = ln(eˣ − `dividend`) after it, and u(x) is exp(tilt·(y − x))·u(y).
    Only y `above` a level count. The integrals are over y, in which both polynomials are smooth.
    """
    order = max(mesh.order, onto.order)
    cuts = np.union1d(mesh.edges, after_dividend(onto.edges, dividend))
    if dividend:
        cuts = np.union1d(cuts, math.log(dividend) + _BENDS)
    cuts = np.unique(np.clip(cuts, max(mesh.edges[0], above), mesh.edges[-1]))
    middle, half = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts) / 2
    target = onto.cell_of(before_dividend(middle, dividend))
    both = (target >= 0) & (target < onto.orders.size)
    source, target, half = mesh.cell_of(cuts[:-1][both]), target[both], half[both, None]
    nodes, weights = gauss(order + _SPARE_NODES * bool(dividend))
    y = middle[both, None] + half * nodes
    x = before_dividend(y, dividend)
    weights = 2 * half * weights * np.exp((1 + tilt) * (y - x)) / onto.widths[target, None]
    test = _polynomials(onto, target, x) * weights[:, :, None] * (2 * np.arange(onto.order) + 1)
    blocks = test.transpose(0, 2, 1) @ _polynomials(mesh, source, y)
    places, used = _places(onto, target, mesh, source, blocks.shape, mesh.size)
    sums = np.bincount(places, blocks[used], onto.size * mesh.size)
    return np.asarray(sums, np.float64).reshape(onto.size, mesh.size)


def before_dividend(y: Real, dividend: float) -> Real:
    """The log-prices that a dividend takes to y."""
    return np.logaddexp(y, math.log(dividend)) if dividend else y


def after_dividend(x: Real, dividend: float) -> Real:
    """Where a dividend takes these log-prices. A price that it ruins goes to −∞."""
    return x + np.log1p(-np.minimum(dividend * np.exp(-x), 1.0)) if dividend else x


def point_rows(kernel: Kernel, mesh: Mesh, x: Real, derivatives: int) -> Real:
    """Rows that give E[v(x + X)] and its derivatives in x, of shape (1 + derivatives, x, unknowns).

    The derivatives fall on v, by parts: on its polynomials, and on its jumps at the edges.
    """
    landing, which = np.unique(x + kernel.shift, return_inverse=True)
    order, cells = mesh.order, mesh.orders.size
    # Each point is a piece of no width, which comes after an edge at the same place.
    cuts = np.sort(np.concatenate([np.union1d(mesh.edges, landing), landing]))
    source, trial = _restricted(mesh, cuts, order)
    point = cuts[1:] == cuts[:-1]
    test = np.zeros_like(trial)
    test[:, 0, 0] = 1
    out = np.zeros((landing.size, mesh.size))
    _add_jumps(out, kernel, mesh, cuts, source, (np.cumsum(point) - point, 1 * point), test, trial)

    rows = np.zeros((1 + derivatives, landing.size, cells, order))
    rows[0][:, mesh.used] = out
    cell = source[point]
    inside = np.flatnonzero((cell >= 0) & (cell < cells))
    cell = cell[inside]
    local = 2 * (landing[inside] - mesh.edges[cell]) / mesh.widths[cell] - 1
    rows[0, inside, cell] += kernel.atom * legvander(local, order - 1)
    if derivatives:
        slope = derivative(order)
        at_edges = kernel.density(mesh.edges - landing[:, None])
        for d, f, sign in zip(range(1, derivatives + 1), at_edges, (1, -1), strict=False):
            ends = f[:, :-1, None] * (-1.0) ** np.arange(order) - f[:, 1:, None]
            rows[d] = rows[d - 1] @ slope * (2 / mesh.widths[:, None]) + sign * ends
    return rows[:, which][:, :, mesh.used]


def _polynomials(mesh: Mesh, cells: Whole, x: Real) -> Real:
    """The polynomials of each of these cells, at a row of points in it."""
    local = 2 * (x - mesh.edges[cells, None]) / mesh.widths[cells, None] - 1
    return np.asarray(legvander(np.clip(local, -1, 1), mesh.order - 1))


def _places(
    onto: Mesh, target: Whole, mesh: Mesh, source: Whole, shape: tuple[int, ...], columns: int
) -> tuple[Whole, NDArray[np.bool_]]:
    """Where a block for each pair of cells goes in a flat matrix, and which of its entries do."""
    a, b = np.arange(shape[1])[:, None], np.arange(shape[2])
    target, source = target[:, None, None], source[:, None, None]
    used = (a < onto.orders[target]) & (b < mesh.orders[source])
    return ((onto.starts[target] + a) * columns + mesh.starts[source] + b)[used], used


def _restricted(mesh: Mesh, cuts: Real, order: int) -> tuple[Whole, Real]:
    """The cell of each piece, and that cell's polynomials in terms of the piece's."""
    cell = mesh.cell_of(cuts[:-1])
    held = np.clip(cell, 0, mesh.orders.size - 1)
    before, after = cuts[:-1] - mesh.edges[held], mesh.edges[held + 1] - cuts[1:]
    scale = (cell == held) / mesh.widths[held]
    return cell, restrictions((before - after) * scale, np.diff(cuts) * scale, order)


def _add_jumps(
    out: Real,
    kernel: Kernel,
    mesh: Mesh,
    cuts: Real,
    cell: Whole,
    rows: tuple[Whole, Whole],
    test: Real,
    trial: Real,
) -> dict[int, Real]:
    """Add the jumps from piece to piece. Return, for each side, the kernel's moments on each."""
    widths, order = np.diff(cuts), trial.shape[1]
    distinct, kind = np.unique(widths, return_inverse=True)
    pieces = np.stack([kind, *rows, cell], axis=1)
    trial, mirror = trial * widths[:, None, None], (-1.0) ** np.arange(order)
    sums = {}
    for side, (nodes, weights) in kernel.sides.items():
        table, summed = loops().moments(distinct, nodes, weights, order)
        sums[side] = summed[kind]
        bases = (test, trial * mirror) if side > 0 else (test * mirror, trial)
        loops().add_blocks(
            out, table, nodes, weights, pieces, cuts, *bases, mesh.starts, mesh.edges, side
        )
    return sums
