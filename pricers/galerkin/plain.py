"""The two inner loops of the assembly, on NumPy. `compiled` has their twins."""

import numpy as np

from pricers.arrays import Complex, Real
from pricers.galerkin.mesh import Whole


def moments(widths: Real, nodes: Complex, weights: Complex, order: int) -> tuple[Real, Real]:
    """m_n = exp(−z)·i_n(z) at z = width·node/2: the mean of P_n(t)·exp(−z(1 − t)) on (−1, 1).

    The first array has the shape (widths, `order` + 1, 2, nodes), for real and imaginary parts.
    Its last row is exp(−2z). The second is Re Σ weights·m_n, for n under twice `order`.
    """
    z = np.multiply.outer(widths / 2, nodes)
    count, m = 2 * order, np.empty((2 * order, *z.shape), np.complex128)
    small = np.abs(z) < max(count * count / 8, 2)
    # Upward, the recurrence is stable only where |z| is large against n².
    inverse, decay = 1 / np.where(small, 1, z), np.exp(-2 * z)
    m[0] = (1 - decay) * inverse / 2
    m[1] = ((1 + decay) / 2 - m[0]) * inverse
    for n in range(1, count - 1):
        m[n + 1] = m[n - 1] - (2 * n + 1) * inverse * m[n]
    near = z[small]
    ratios, ratio = np.empty((count, near.size), np.complex128), np.zeros_like(near)
    for n in range(count + 14 + int(1.3 * np.abs(near).max(initial=0)), 0, -1):
        ratio = near / (2 * n + 1 + near * ratio)
        ratios[min(n, count - 1)] = ratio
    ratios[0] = 1 / (1 + near * (1 + ratios[1]))
    m[:, small] = np.cumprod(ratios, axis=0)
    sums = (m @ weights).real.T
    m[order] = decay
    kept = m[: order + 1].transpose(1, 0, 2)
    return np.stack([kept.real, kept.imag], axis=2), sums


def add_blocks(
    out: Real,
    table: Real,
    nodes: Complex,
    weights: Complex,
    pieces: Whole,
    cuts: Real,
    test: Real,
    trial: Real,
    starts: Whole,
    edges: Real,
    side: int,
) -> None:
    """Add the jumps to one `side` between different pieces, in one pass against that direction.

    `carry` holds, for each basis function and node, ∫ exp(−node·distance) times the function over
    all that has been passed. A row of `pieces` is its row of `table`, its first row of `out`, the
    number of those, and its cell.
    """
    moments = table[:, :, 0] + 1j * table[:, :, 1]
    carry = np.zeros((starts[-1], nodes.size), np.complex128)
    cells = edges.size - 1
    for piece in range(len(pieces))[::-side]:
        kind, row, rows, cell = pieces[piece]
        m, decay = moments[kind, :-1], moments[kind, -1]
        passed = (
            slice(starts[max(cell, 0)], None) if side > 0 else slice(starts[min(cell + 1, cells)])
        )
        if rows:
            tested = (test[piece, :rows] @ m * weights).conj()
            out[row : row + rows, : starts[-1]][:, passed] += (
                tested.view(np.float64) @ carry[passed].view(np.float64).T
            )
        if cuts[piece + 1] > cuts[piece]:
            carry[passed] *= decay
            if 0 <= cell < cells:
                first, stop = starts[cell : cell + 2]
                carry[first:stop] += trial[piece, : stop - first] @ m
