"""A process's generator as matrices on continuous piecewise polynomials, and its exponential.

With the exponent written as drift·s + s²·g(s), the generator L is drift·∂ + ∂G∂, where G is a
convolution with a sum of exponentials. So for functions u and w that vanish at the ends of a mesh,

    ∫ w·Lu = drift·∫ w·u′ − ∫ w′·Gu′,

and the matrix of G on their derivatives is that of an ordinary step.

Where the drift outweighs all else, the value has jumps that travel, and one at a barrier that the
drift leads away from. Two changes to each cell's highest polynomial then make the scheme the upwind
discontinuous Galerkin method, which carries such jumps without spreading ripples. That polynomial
is damped, and in the mass matrix it gives way to the one below it.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

from pricers.arrays import Real
from pricers.galerkin.assembly import step_matrix, transfer_matrix
from pricers.galerkin.claim import Bounded
from pricers.galerkin.kernel import FREQUENCIES, Generator, index_of
from pricers.galerkin.mesh import Mesh, Whole, derivative
from pricers.table import Step

# Counted seconds: for a step's factors and each unknown cubed in them, and for applying them and
# each unknown squared, in itself and for each column.
_PER_FACTORS, _PER_CUBE = 1e-3, 4.5e-10
_PER_STEP, _PER_SQUARE, _PER_COLUMN = 1e-4, 4e-9, 7e-10

Solve = Callable[[NDArray[Any], bool], NDArray[Any]]
Entries = list[tuple[Whole, Whole, Real | float]]


class Elements:
    """The functions on a `mesh` whose orders are their degrees, while the carry is about `carry`.

    A cell's first unknown is the value at its lower edge, and its unknown n is the coefficient of
    P_{n+1} − P_{n−1}. That leaves the very first unknown spare. It carries a rebate's interest, or
    the function that is 1 on a lookback's barrier and takes the known values beyond it.

    A *state* is a column of unknowns. Rows that are carried forward in time are columns here too.
    """

    def __init__(self, claim: Bounded, generator: Generator, mesh: Mesh, carry: float) -> None:
        self.claim, self.mesh, self.size = claim, mesh, mesh.size
        self.cells = Mesh(mesh.edges, mesh.orders + 1)
        """The same cells, with an unknown for each Legendre coefficient of such a function."""
        whole = claim.extended(mesh)
        wider = Mesh(whole.edges, whole.orders + 1)
        values, slopes = self._coefficients(whole, wider)
        first = wider.starts[1] if claim.touches < 0 else 0
        self._values = values[first : first + self.cells.size]

        on_values = _integrals(values, wider)
        self._slope = (
            on_values[:, np.delete(np.arange(wider.size), wider.starts[1:] - 1)] @ slopes
        ).toarray()
        convolved = _integrals(slopes, whole) @ step_matrix(generator.kernel, whole)[:-1, :-1]
        self._generator = generator.drift * self._slope - convolved @ slopes
        if generator.jump is not None:
            moved = step_matrix(generator.jump, wider)[:-1, :-1] - np.eye(wider.size)
            self._generator += generator.rate * (on_values @ moved @ values)

        self._frequencies = index_of(2 * mesh.orders / mesh.widths)
        upwind = self._upwind(carry)
        self._loads = _integrals(upwind, self.cells)
        self._gram = (self._loads @ upwind).toarray()
        self._cash = self._loads @ claim.cash(self.cells) if claim.on_hit else 0.0
        self._mass = self._gram.copy()
        self._mass[:, 0] = np.arange(self.size) == 0
        self._sparse_mass, self._solve_mass = sparse.csr_array(self._mass), _factorised(self._mass)
        self._factors: dict[tuple[float, ...], list[Solve]] = {}

    def nearest(self, coefficients: Real, spare: float) -> Real:
        """The states that are nearest to functions on `cells`, given their spare unknown."""
        loads = self._loads @ coefficients - spare * self._gram[:, :1]
        loads[0] = spare
        return self._solve_mass(loads, False)

    def at(self, x: Real, orders: int) -> Real:
        """Rows that give a state's function at each x, and then its derivatives."""
        mesh, rows = self.cells, np.zeros((orders, x.size, *self.cells.used.shape))
        cell = np.clip(mesh.cell_of(x), 0, mesh.orders.size - 1)
        inside = (mesh.edges[0] <= x) & (x <= mesh.edges[-1])
        local = np.where(inside, 2 * (x - mesh.edges[cell]) / mesh.widths[cell] - 1, 0)
        each = legvander(local, mesh.order - 1) * inside[:, None]
        for row in rows:
            row[np.arange(x.size), cell] = each
            each = each @ derivative(mesh.order) * (2 / mesh.widths[cell, None])
        return np.asarray(rows[:, :, mesh.used].reshape(-1, mesh.size) @ self._values)

    def weighted(self, mesh: Mesh, weights: Real) -> Real:
        """Rows over states, from rows over the coefficients on another mesh."""
        return np.asarray(weights @ transfer_matrix(self.cells, mesh, 0.0, 0.0) @ self._values)

    def join(self, later: "Elements", row: Step, state: Real, *, forward: bool) -> Real:
        """States back from `later` over the dividend at the end of this row, or rows forward."""
        transfer = transfer_matrix(
            later.cells, self.cells, row.dividend, self.claim.law.tilt, row.lower
        )
        if forward:
            moved = later._values.T @ (transfer.T @ (self._loads.T @ self._solve_mass(state, True)))
        else:
            moved = self._solve_mass(self._loads @ (transfer @ (later._values @ state)), False)
        moved[0] = state[0]
        return np.asarray(moved)

    def advance(self, state: Real, row: Step, count: int, *, forward: bool) -> Real:
        """States back over a row of the table in `count` steps, or rows forward."""
        if (kind := _kind(row, count)) not in self._factors:
            if len(self._factors) > 2:
                del self._factors[next(iter(self._factors))]
            step = row.length / count * self._operator(row)
            self._factors[kind] = [_factorised(step - pole * self._mass) for *_, pole in _pade()]
        solves, mass = self._factors[kind], self._sparse_mass

        def stepped(state: Real) -> Real:
            for (constant, residue, _), solve in zip(_pade(), solves, strict=True):
                part = (2 * residue * solve(state if forward else mass @ state, forward)).real
                state = constant * state + (mass @ part if forward else part)
            return state

        direct, by_matrix = _stepping_seconds(self.size, state.shape[1], count)
        matrix = stepped(np.eye(self.size)) if by_matrix < direct else None
        for _ in range(count):
            state = stepped(state) if matrix is None else matrix @ state
        return state

    def _coefficients(self, whole: Mesh, wider: Mesh) -> tuple[Any, Any]:
        """Each function's Legendre coefficients on the extended mesh, and its derivative's."""
        claim, mesh, skip = self.claim, self.mesh, int(self.claim.touches < 0)
        cells = np.arange(mesh.orders.size)
        at, slope_at = wider.starts[cells + skip], whole.starts[cells + skip]
        cell, n = np.nonzero(mesh.used)
        cell, n, unknown = cell[n > 0], n[n > 0], np.flatnonzero(n > 0)
        values: Entries = [(at[cell] + n + 1, unknown, 1.0), (at[cell] + n - 1, unknown, -1.0)]
        slopes: Entries = [(slope_at[cell] + n, unknown, (4 * n + 2) / mesh.widths[cell])]
        # The function of an edge rises across the cell below it, and falls across the one above.
        of_edge = np.append(mesh.starts[:-1], 0)
        for sign, own in ((1, cells if claim.touches > 0 else cells[:-1]), (-1, cells[1 - skip :])):
            unknown = of_edge[own + (sign > 0)]
            values += [(at[own], unknown, 0.5), (at[own] + 1, unknown, sign / 2)]
            slopes.append((slope_at[own], unknown, sign / mesh.widths[own]))
        if claim.touches:
            for entries, each, factor in ((values, wider, 1.0), (slopes, whole, -claim.law.tilt)):
                inside = slice(each.starts[skip], each.starts[skip + cells.size])
                beyond = np.delete(np.arange(each.size), inside)
                entries.append((beyond, 0 * beyond, factor * claim.cash(each)[beyond]))
        return _sparse(values, wider.size, self.size), _sparse(slopes, whole.size, self.size)

    def _upwind(self, carry: float) -> Any:
        """The coefficients for the mass matrix, in which P_p gives way to ±P_{p−1}.

        The two agree at the edge that the value drifts out by. The share that is exchanged is the
        drift's share in the exponent at the cell's scale.
        """
        kappa = self.claim.law.on_axis_at(carry)[self._frequencies]
        share, highest = (kappa.imag / np.abs(kappa)) ** 2, self.cells.starts[1:] - 1
        entries: Entries = [
            (highest, highest, share),
            (highest - 1, highest, share * np.sign(kappa.imag)),
        ]
        return self._values - _sparse(entries, self.cells.size, self.cells.size) @ self._values

    def _operator(self, row: Step) -> Real:
        claim, index = self.claim, self._frequencies
        matrix: Real = self._generator + (row.carry - claim.law.carry) * self._slope
        if claim.law.tilt:
            matrix += row.carry * self._gram
        highest = self.mesh.starts[1:] - 1
        velocities = claim.law.on_axis_at(row.carry)[index].imag / FREQUENCIES[index]
        matrix[highest, highest] -= 2 * np.abs(velocities)
        if claim.on_hit:
            matrix[:, 0] = -row.rate * claim.rebate * self._cash
            matrix[0, 0] = row.rate
        return matrix


def advance_seconds(size: int, columns: int, rows: tuple[Step, ...], counts: list[int]) -> float:
    """The counted work of `advance` over these rows."""
    kinds = {_kind(row, count) for row, count in zip(rows, counts, strict=True)}
    stepping = sum(min(_stepping_seconds(size, columns, count)) for count in counts)
    return len(kinds) * (_PER_FACTORS + _PER_CUBE * size**3) + stepping


def _stepping_seconds(size: int, columns: int, count: int) -> tuple[float, float]:
    """By solving at each step, and by forming the step's matrix first."""
    direct = count * (_PER_STEP + size * size * (_PER_SQUARE + _PER_COLUMN * columns))
    return direct, 1.5 * _PER_COLUMN * size**3 + direct / 10


def _kind(row: Step, count: int) -> tuple[float, ...]:
    """What the factors of a step depend on. Lengths may differ by rounding."""
    return float(f"{row.length / count:.12e}"), row.carry, row.rate


def _sparse(entries: Entries, rows: int, columns: int) -> Any:
    i, j, data = zip(*(np.broadcast_arrays(*each) for each in entries), strict=True)
    places = np.concatenate(i), np.concatenate(j)
    return sparse.csr_array((np.concatenate(data), places), (rows, columns))


def _integrals(functions: Any, mesh: Mesh) -> Any:
    """From Legendre coefficients to their integrals against each function but the spare one."""
    norms = (mesh.widths[:, None] / (2 * np.arange(mesh.order) + 1))[mesh.used]
    integrals = sparse.csr_array(functions.T)
    integrals.data = integrals.data * norms[integrals.indices]
    integrals.data[: integrals.indptr[1]] = 0
    return integrals


def _factorised(matrix: NDArray[Any]) -> Solve:
    """A solver with this matrix or its transpose. Cells differ so in size that it is scaled."""
    scale = np.abs(matrix.diagonal())[:, None] ** -0.5
    factorise, substitute = lapack.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    # LAPACK reads by columns, and so it sees the transpose.
    factors, pivots, _ = factorise((matrix * scale * scale.T).T, overwrite_a=True)

    def solve(right: NDArray[Any], transposed: bool) -> NDArray[Any]:
        return np.asarray(scale * substitute(factors, pivots, scale * right, not transposed)[0])

    return solve


@cache
def _pade() -> list[tuple[float, complex, complex]]:
    """The (5, 6) Padé approximant of exp(z), as three factors constant + 2·Re residue/(z − pole).

    It has the order 11, and it vanishes at infinity, so it damps what is too stiff for a step.
    """

    def roots(degree: int, sign: int) -> list[Any]:
        terms = [sign**n * math.comb(degree, n) * math.factorial(11 - n) for n in range(degree + 1)]
        exact = np.array(terms, np.longdouble)
        z = polynomial.polyroots(np.array(terms, np.float64)).astype(np.clongdouble)
        for _ in range(2):
            z -= polynomial.polyval(z, exact) / polynomial.polyval(z, polynomial.polyder(exact))
        return sorted(z[z.imag > -1e-6], key=lambda root: root.imag)

    factors = []
    for zero, pole in zip(roots(5, 1), roots(6, -1), strict=True):
        paired = zero.imag > 1e-6
        top = (1 - pole / zero) * (1 - pole / zero.conjugate() if paired else 1)
        residue = top * abs(pole) ** 2 / (2j * pole.imag)
        factors.append((float(abs(pole / zero) ** 2 * paired), complex(residue), complex(pole)))
    return factors
