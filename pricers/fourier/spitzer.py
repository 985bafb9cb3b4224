"""Spitzer's identity for a transform of the price over time, and its inverse.

On even dates that is the z-transform over their number. The price is h/(2π) Σ F, with
F = conj(φ̂) Ψ G(ξ, z) inverted in z at n = N − 2, where G solves `Equations` for the source Ψ. The
first and last dates are left out of the z-transform, so that their two factors of Ψ smooth what is
decomposed. Every strike is one more sum over the same G. The Greeks are two more sources, which
share the factorisation.

Under continuous monitoring it is the Laplace transform over the maturity, after Phelan, Marazzina,
Fusai and Germano (2018), with λ − κ(ξ) in the place of 1 − zΨ. That grows with ξ, and the sinc rule
needs a logarithm that decays. So we write it as (λ₀ − κ)(1 − z·step), with λ₀ = Re λ, z = λ₀ − λ
and step = σ/(λ₀ − κ). The second factor is like a discrete one, and the first is factorised once.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

from pricers.arrays import Complex, Real
from pricers.claim import Claim, Paths
from pricers.fourier.grid import Grid
from pricers.fourier.transforms.backend import backend
from pricers.fourier.transforms.equations import Equations, Solution
from pricers.fourier.transforms.wiener_hopf import HalfLines, split
from pricers.fourier.transforms.ztransform import Contour, bromwich, contour

Samples = TypeVar("Samples", Real, Complex)

# The powers that are taken out of λ₀ − κ have tails that fall by e^−this within x_max.
_POWERS_DECAY = 36.0


class Resolvent(NamedTuple):
    """The transform over time of the free paths: 1/Φ, where Φ = B₋B₊(1 − z·`step`) at each node."""

    contour: Contour
    z: Complex
    step: Complex
    step_at_0: float
    """`step` at the undamped ξ = 0."""
    edge: Complex
    """Ψ for a step that is left out of the transform, or the filter if there is none."""
    growth: float
    """A rebate's: its factor from one date to the next, or its rate if time is continuous."""
    factors: Complex | None = None
    """B₋ and B₊, as two rows. On discrete dates there are none."""
    factors_at_0: tuple[float, float] = (1.0, 1.0)

    @classmethod
    def discrete(
        cls,
        paths: Paths,
        grid: Grid,
        sigma: Real | None,
        n: int,
        rule: tuple[float, int, int],
        interest: float = 0.0,
    ) -> "Resolvent":
        """For n steps. `rule` is γ and Euler summation's terms, and `interest` a rebate's rate."""
        growth, Psi = math.exp(interest * paths.dt), grid.characteristic(paths)
        nodes = contour(n, *rule, max(growth, 1.0))
        z, step = nodes.nodes, Psi if sigma is None else sigma * Psi
        return cls(nodes, z, step, 1.0, Psi, growth)

    @classmethod
    def continuous(
        cls,
        paths: Paths,
        grid: Grid,
        sigma: Real,
        rule: tuple[float, int, int],
        interest: float = 0.0,
    ) -> "Resolvent":
        kappa = paths.exponent(grid.line)
        nodes = bromwich(paths.T, *rule, max(interest, kappa[0].real, 0.0))
        lam, lam_0 = nodes.nodes, nodes.nodes[0].real
        factors, plus_at_0 = _factors(lam_0 - kappa, grid)
        return cls(
            nodes,
            z=lam_0 - lam,
            step=sigma / (lam_0 - kappa),
            step_at_0=1 / lam_0,
            edge=sigma.astype(np.complex128),
            growth=interest,
            factors=factors,
            factors_at_0=(lam_0 / plus_at_0, plus_at_0),
        )

    @property
    def of_one(self) -> Complex:
        """The transform of the constant 1, at each node."""
        return 1 / (1 - self.z if self.factors is None else self.contour.nodes)

    @property
    def of_coupons(self) -> Complex:
        """What a rebate's coupons multiply the transform of the chance of survival by."""
        nodes = self.contour.nodes
        if self.factors is None:
            return (1 - nodes) / (1 - self.growth * nodes)
        return nodes / (nodes - self.growth)


class Inverse(NamedTuple):
    values: Real
    """By order of derivative, and strike."""
    change: float
    """The modulus of what Euler summation's last term changed, at the worst strike."""
    solution: Solution


def invert(
    claim: Claim,
    grid: Grid,
    sigma: Real,
    resolvent: Resolvent,
    x: float,
    tol: float,
    max_iterations: int,
) -> Inverse:
    """A knock-out's values at one log-spot, for each log-strike."""
    payoffs, edge = list(map(grid.payoff, claim.struck())), resolvent.edge
    if claim.rebate:
        payoffs.append(claim.rebate * grid.indicator(claim.lower, claim.upper))
    weights, factors = np.array(payoffs).conj() * edge, resolvent.factors
    if factors is not None:
        sources, weights = grid.starts(x, claim.orders > 1), weights / factors.prod(axis=0)
    elif x or claim.orders > 1:
        sources = grid.starts(x, claim.orders > 1) * edge
    else:
        sources = edge[None]
    equations = Equations(
        grid.h,
        claim.lower,
        claim.upper,
        resolvent.step,
        sigma,
        sources,
        weights,
        tol,
        max_iterations,
        factors,
    )
    solution = backend().solve(equations, resolvent.z)
    F = solution.sums * (grid.h / (2 * math.pi))
    if claim.rebate:
        F = F[..., :-1] - resolvent.of_coupons[:, None, None] * F[..., -1:]
    values = np.add.reduce(F.real.T * resolvent.contour.weights, -1).T
    if claim.on_hit and factors is None:
        # The first date is outside the transform, and so is its coupon.
        first = grid.plancherel(payoffs[-1]) * (claim.coupons()[0] / claim.rebate)
        values += (first * equations.sources).real.sum(axis=1, keepdims=True)
    # The real part alone passes through 0 for some contracts while the sum is still moving.
    change = max(map(abs, resolvent.contour.change.dot(F[:, 0]).tolist()))
    return Inverse(values, float(change), solution)


def without_last(half: Samples) -> Samples:
    """The same with 0 at j = M/2.

    The grid has j = −M/2 but not its mirror image. An inversion takes the transform at conjugate
    nodes to be conjugate, and magnifies by 10^γ whatever that one point adds.
    """
    symmetric = half.copy()
    symmetric[-1] = 0
    return symmetric


def _factors(B: Complex, grid: Grid) -> tuple[Complex, float]:
    """B₋ and B₊ of a function that grows like a power, and B₊ at the undamped ξ = 0.

    (c + iξ)^ν₋ (c − iξ)^ν₊ is factorised already. The powers match B's slope and phase at
    the end of the grid, and the sinc rule splits the logarithm of what is left.
    """
    c, log = _POWERS_DECAY / grid.x_max + abs(grid.damping), np.log(B)
    logs = np.log(c + np.array([[1j], [-1j]]) * grid.line)
    middle = (B.size - 1) // 2
    total = (log[-1] - log[middle]).real / (logs[0, -1] - logs[0, middle]).real
    lean = log[-1].imag / logs[0, -1].imag
    nu = np.array([total + lean, total - lean]) / 2
    rest = log - nu @ logs
    rest -= rest[-1].real
    whole = HalfLines(grid.M).part(split(rest)[None], 1)[0].T.ravel()
    part = np.append(whole[grid.M // 2 :], whole[0].conjugate())
    plus = np.exp(part + nu[1] * logs[1])
    at_0 = grid.plancherel(grid.indicator(0.0, grid.x_max)).dot(rest).real + nu[1] * math.log(c)
    return np.array([B / plus, plus]), math.exp(at_0)
