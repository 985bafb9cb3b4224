"""A step as a matrix: from the coefficients of v to those of E[v(x + X)], or to its point values.

Both cut the mesh into pieces, so that each piece lies in one cell and in one place where the result
is wanted. The exponentials of the kernel then factorise between any two pieces.
"""

from functools import cache
from types import ModuleType

import numpy as np
from numpy.polynomial.legendre import legvander

from pricers.arrays import Real
from pricers.galerkin import legendre, plain
from pricers.galerkin.kernel import Kernel
from pricers.galerkin.mesh import Mesh, Whole
from pricers.jit import is_fast


@cache
def loops() -> ModuleType:
    """`compiled` with the `fast` extra, and else `plain`."""
    if not is_fast():
        return plain
    from pricers.galerkin import compiled

    return compiled


def step_matrix(kernel: Kernel, mesh: Mesh) -> Real:
    """The Galerkin matrix of one step, with a last row and column of zeros to spare."""
    moved, order, cells = Mesh(mesh.edges + kernel.shift, mesh.orders), mesh.order, mesh.orders.size
    cuts = np.union1d(mesh.edges, moved.edges)
    source, trial = _restricted(mesh, cuts)
    target, test = _restricted(moved, cuts)
    wanted, held = (target >= 0) & (target < cells), np.clip(target, 0, cells - 1)
    widths, odd = np.diff(cuts), 2 * np.arange(order) + 1.0
    test *= (widths / moved.widths[held])[:, None, None] * odd[:, None]

    out = np.zeros((mesh.size + 1, mesh.size + 1))
    rows = mesh.starts[held], mesh.orders[held] * wanted
    sums = _add_jumps(out, kernel, mesh, cuts, source, rows, test, trial)
    # Within a piece: the atom, and the jumps that end in the piece where they start.
    up, down = (
        (sums[side] @ legendre.overlaps(order)).reshape(-1, order, order) for side in (1, -1)
    )
    own = (up + down.transpose(0, 2, 1)) * widths[:, None, None] + np.diag(kernel.atom / odd)
    both = wanted & (source >= 0) & (source < cells)
    blocks = test[both] @ own[both] @ trial[both].transpose(0, 2, 1)
    i, j = (mesh.starts[cell[both], None] + np.arange(order) for cell in (target, source))
    used = mesh.used[target[both], :, None] & mesh.used[source[both], None, :]
    out.ravel()[(i[:, :, None] * len(out) + j[:, None, :])[used]] += blocks[used]
    return out


def point_rows(kernel: Kernel, mesh: Mesh, x: Real, derivatives: int) -> Real:
    """Rows that give E[v(x + X)] and its derivatives in x, of shape (1 + derivatives, x, unknowns).

    The derivatives fall on v, by parts: on its polynomials, and on its jumps at the edges.
    """
    landing, which = np.unique(x + kernel.shift, return_inverse=True)
    order, cells = mesh.order, mesh.orders.size
    # Each point is a piece of no width, which comes after an edge at the same place.
    cuts = np.sort(np.concatenate([np.union1d(mesh.edges, landing), landing]))
    source, trial = _restricted(mesh, cuts)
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
        slope = legendre.derivative(order)
        at_edges = kernel.density(mesh.edges - landing[:, None])
        for d, (f, sign) in enumerate(zip(at_edges, (1, -1), strict=True), 1):
            ends = f[:, :-1, None] * (-1.0) ** np.arange(order) - f[:, 1:, None]
            rows[d] = rows[d - 1] @ slope * (2 / mesh.widths[:, None]) + sign * ends
    return rows[:, which][:, :, mesh.used]


def _restricted(mesh: Mesh, cuts: Real) -> tuple[Whole, Real]:
    """The cell of each piece, and that cell's polynomials in terms of the piece's."""
    cell = mesh.cell_of(cuts[:-1])
    held = np.clip(cell, 0, mesh.orders.size - 1)
    before, after = cuts[:-1] - mesh.edges[held], mesh.edges[held + 1] - cuts[1:]
    scale = (cell == held) / mesh.widths[held]
    return cell, legendre.restrictions((before - after) * scale, np.diff(cuts) * scale, mesh.order)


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
    widths = np.diff(cuts)
    distinct, kind = np.unique(widths, return_inverse=True)
    pieces = np.stack([kind, *rows, cell], axis=1)
    trial, mirror = trial * widths[:, None, None], (-1.0) ** np.arange(mesh.order)
    sums = {}
    for side, (nodes, weights) in kernel.sides.items():
        table, summed = loops().moments(distinct, nodes, weights, mesh.order)
        sums[side] = summed[kind]
        bases = (test, trial * mirror) if side > 0 else (test * mirror, trial)
        loops().add_blocks(
            out, table, nodes, weights, pieces, cuts, *bases, mesh.starts, mesh.edges, side
        )
    return sums
