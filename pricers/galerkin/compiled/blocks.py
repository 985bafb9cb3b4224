"""The pass over the pieces that adds the jumps between them."""

import numpy as np

from pricers.arrays import Complex, Real
from pricers.galerkin.mesh import Whole
from pricers.jit import C1, R1, R2, R3, R4, inline, loop

# A node has died once exp(−node·distance) is under 1e-18.
_DEAD = 41.5
# Rows that share one pass over a column's nodes.
_TOGETHER = 4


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
    carry = np.zeros((starts[-1], 2, nodes.size))
    tested = np.zeros((test.shape[1] + _TOGETHER, 2, nodes.size))
    reach = _DEAD / nodes.real
    _add(out, carry, tested, table, reach, weights, pieces, cuts, test, trial, starts, edges, side)


@inline
def _combine(target: Real, coefficients: Real, degree: int, m: Real) -> None:
    """Add Σ_n coefficients[n]·m[n], up to this degree."""
    for n in range(degree + 1):
        for part in range(2):
            for k in range(m.shape[2]):
                target[part, k] += coefficients[n] * m[n, part, k]


@inline
def _add_products(out: Real, column: int, tested: Real, carried: Real, alive: int) -> None:
    """Add Re Σ_k tested·carried to one column of these rows."""
    for a in range(0, len(out), _TOGETHER):
        s0 = s1 = s2 = s3 = 0.0
        for k in range(alive):
            re, im = carried[0, k], carried[1, k]
            s0 += tested[a, 0, k] * re - tested[a, 1, k] * im
            s1 += tested[a + 1, 0, k] * re - tested[a + 1, 1, k] * im
            s2 += tested[a + 2, 0, k] * re - tested[a + 2, 1, k] * im
            s3 += tested[a + 3, 0, k] * re - tested[a + 3, 1, k] * im
        totals = (s0, s1, s2, s3)
        for i in range(min(_TOGETHER, len(out) - a)):
            out[a + i, column] += totals[i]


@loop(R2, R3, R3, R4, R1, C1, "i8[:, ::1]", R1, R3, R3, "i8[::1]", R1, "i8", reorder=True)
def _add(
    out: Real,
    carry: Real,
    tested: Real,
    table: Real,
    reach: Real,
    weights: Complex,
    pieces: Whole,
    cuts: Real,
    test: Real,
    trial: Real,
    starts: Whole,
    edges: Real,
    side: int,
) -> None:
    cells, K, count = edges.size - 1, reach.size, len(pieces)
    for step in range(count):
        piece = count - 1 - step if side > 0 else step
        kind, row, rows, cell = (
            pieces[piece, 0],
            pieces[piece, 1],
            pieces[piece, 2],
            pieces[piece, 3],
        )
        m, decay = table[kind], table[kind, table.shape[1] - 1]
        for a in range(rows):
            line = tested[a]
            for k in range(K):
                line[0, k] = line[1, k] = 0.0
            _combine(line, test[piece, a], a, m)
            for k in range(K):
                weighted = complex(line[0, k], line[1, k]) * weights[k]
                line[0, k], line[1, k] = weighted.real, weighted.imag
        entry, alive, wide = cuts[piece + (side > 0)], K, cuts[piece + 1] > cuts[piece]
        first, stop = (max(cell, 0), cells) if side > 0 else (min(cell, cells - 1), -1)
        for other in range(first, stop, side):
            gap = side * (edges[other + (side < 0)] - entry)
            while alive and reach[alive - 1] < gap:
                alive -= 1
            # Whole vectors are quicker than a ragged end, and a dead node adds nothing.
            padded = min((alive + 7) & -8, K)
            for column in range(starts[other], starts[other + 1]):
                carried = carry[column]
                _add_products(out[row : row + rows], column, tested, carried, padded)
                for k in range(padded if wide else 0):
                    re, im = carried[0, k], carried[1, k]
                    carried[0, k] = re * decay[0, k] - im * decay[1, k]
                    carried[1, k] = re * decay[1, k] + im * decay[0, k]
        if wide and 0 <= cell < cells:
            for b in range(starts[cell + 1] - starts[cell]):
                _combine(carry[starts[cell] + b], trial[piece, b], b, m)
