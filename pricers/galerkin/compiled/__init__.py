"""The loops of `plain`, in Numba. They vectorise over the nodes, and skip those that have died.

They have a folder to themselves, since their machine code is cached until a file beside them
changes.
"""

import cmath

import numpy as np

from pricers.arrays import Complex, Real
from pricers.galerkin.mesh import Whole
from pricers.jit import C1, R1, R2, R3, R4, inline, loop

# exp(−2z) is under 1e-19 from this real part on.
_SPENT = 22.0
# A node has died once exp(−node·distance) is under 1e-18.
_DEAD = 41.5
# Rows that share one pass over a column's nodes.
_TOGETHER = 4


def moments(widths: Real, nodes: Complex, weights: Complex, order: int) -> tuple[Real, Real]:
    table, sums = (
        np.empty((widths.size, order + 1, 2, nodes.size)),
        np.empty((widths.size, 2 * order)),
    )
    work = np.empty((2 * order + 2, 2, nodes.size))
    _moments(table, sums, work, widths, nodes, weights)
    return table, sums


@inline
def _downward(m: Real, z: Real, decay: Real, stop: int, first: int) -> None:
    """By the ratios m_n/m_{n−1}, from an order so high that its ratio does not matter."""
    count, last = len(m), len(m) - 1
    for k in range(stop):
        m[last, 0, k] = m[last, 1, k] = 0.0
    for n in range(first, 0, -1):
        a, b = min(n + 1, last), min(n, last)
        re, im = m[b, 0], m[b, 1]
        if a != b:
            for k in range(stop):
                re[k], im[k] = m[a, 0, k], m[a, 1, k]
        for k in range(stop):
            x = 2 * n + 1 + z[0, k] * re[k] - z[1, k] * im[k]
            y = z[0, k] * im[k] + z[1, k] * re[k]
            scale = 1 / (x * x + y * y)
            re[k], im[k] = (z[0, k] * x + z[1, k] * y) * scale, (z[1, k] * x - z[0, k] * y) * scale
    for k in range(stop):
        w = complex(z[0, k], z[1, k])
        mean = 1 / (1 + w * complex(1 + m[1, 0, k], m[1, 1, k]))
        left = 1 - 2 * w * mean if w.real < 0.5 else cmath.exp(-2 * w)
        m[0, 0, k], m[0, 1, k], decay[0, k], decay[1, k] = (
            mean.real,
            mean.imag,
            left.real,
            left.imag,
        )
    for n in range(1, count):
        re, im, below = m[n, 0], m[n, 1], m[n - 1]
        for k in range(stop):
            x, y = re[k], im[k]
            re[k], im[k] = x * below[0, k] - y * below[1, k], x * below[1, k] + y * below[0, k]


@inline
def _upward(m: Real, z: Real, decay: Real, start: int) -> None:
    """It leaves 1/z in place of z."""
    span = np.uint64(start), np.uint64(z.shape[1])
    for k in range(span[0], span[1]):
        w = complex(z[0, k], z[1, k])
        left = cmath.exp(-2 * w) if w.real < _SPENT else 0j
        inverse = w.conjugate() * (1 / (w.real * w.real + w.imag * w.imag))
        mean = 0.5 * (1 - left) * inverse
        tilt = (0.5 * (1 + left) - mean) * inverse
        z[0, k], z[1, k], decay[0, k], decay[1, k] = (
            inverse.real,
            inverse.imag,
            left.real,
            left.imag,
        )
        m[0, 0, k], m[0, 1, k], m[1, 0, k], m[1, 1, k] = mean.real, mean.imag, tilt.real, tilt.imag
    for n in range(1, len(m) - 1):
        before, now, re, im = m[n - 1], m[n], m[n + 1, 0], m[n + 1, 1]
        for k in range(span[0], span[1]):
            re[k] = before[0, k] - (2 * n + 1) * (z[0, k] * now[0, k] - z[1, k] * now[1, k])
        for k in range(span[0], span[1]):
            im[k] = before[1, k] - (2 * n + 1) * (z[0, k] * now[1, k] + z[1, k] * now[0, k])


@loop(R4, R2, R3, R1, C1, C1, reorder=True)
def _moments(
    table: Real, sums: Real, work: Real, widths: Real, nodes: Complex, weights: Complex
) -> None:
    count, K = sums.shape[1], nodes.size
    m, z, w = work[:count], work[count], work[count + 1]
    limit = max(count * count / 8, 2.0)
    for k in range(K):
        w[0, k], w[1, k] = weights[k].real, weights[k].imag
    for i in range(widths.size):
        small = 0
        for k in range(K):
            z[0, k], z[1, k] = 0.5 * widths[i] * nodes[k].real, 0.5 * widths[i] * nodes[k].imag
            small += z[0, k] * z[0, k] + z[1, k] * z[1, k] < limit * limit
        largest = 0.5 * widths[i] * abs(nodes[small - 1]) if small else 0.0
        _downward(m, z, table[i, count // 2], small, count + 14 + int(1.3 * largest))
        _upward(m, z, table[i, count // 2], small)
        for n in range(count):
            total = 0.0
            for k in range(K):
                total += w[0, k] * m[n, 0, k] - w[1, k] * m[n, 1, k]
            sums[i, n] = total
        for n in range(count // 2):
            for part in range(2):
                for k in range(K):
                    table[i, n, part, k] = m[n, part, k]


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
