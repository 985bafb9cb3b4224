"""Galerkin's prices and estimates, against values from outside it."""

import math
from dataclasses import dataclass
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pricers import VG, BarrierOption, Galerkin, Kou, LevyProcess, Market, Merton, price
from pricers.claim import Claim
from pricers.galerkin import NotAnalyticError, fixed
from pricers.galerkin.claim import Knockout
from pricers.galerkin.solver import Budget
from pricers.request import Request
from support.galerkin import refined
from support.published import MARKET, PROCESSES, SLOW_DECAY, exact, paper_option


@pytest.mark.parametrize("row", SLOW_DECAY, ids=lambda row: f"{row.process}-{row.option.count}")
def test_slowly_decaying_laws_reach_eleven_digits(row):
    result = price(row.option, row.market, row.process, accuracy=1e-11 * row.market.spot)
    assert result.converged
    assert abs(result.value - row.price) <= result.error + row.tolerance


@pytest.mark.parametrize("accuracy", [1e-4, 1e-6, 1e-8, 1e-11])
def test_an_atom_that_drifts_onto_the_barrier(accuracy):
    """Meshes without edges on the fronts agree on a price that is 8e-6 off."""
    result = refined(paper_option(52), Kou(0, 5, 0.3, 25, 12), accuracy)
    assert result.converged
    assert abs(result.value - 0.00561512727818) <= result.error + 1e-14


def test_with_no_room_for_the_cure_the_estimate_says_so():
    claim = Claim.of(Request.single(paper_option(52), MARKET, Kou(0, 5, 0.3, 25, 12)))
    with np.errstate(all="ignore"):
        answer = fixed.FixedMesh(Knockout(claim, 1e-11), Budget(math.inf, unknowns=120)).refined()
    value, error = claim.scale * answer.value.item(), claim.scale * answer.error.item()
    assert 1e-10 < abs(value - 0.00561512727818) <= error


def few_jumps_digital(spot, T, lam=1, p=0.3, up=10, down=12):
    """P(S_T > 1) under Kou with no diffusion, r = 0 and q = 0.02, for a spike above the strike.

    It inverts the Laplace transform of the lower tail, whose only singularity is at −`down`.
    """
    room = mpmath.log(spot) - T * (0.02 + lam * (mpmath.mpf(p) / (up - 1) - (1 - p) / (down + 1)))

    def integrand(angle):
        s = -down + mpmath.expj(angle)
        jumps = lam * T * (p * up / (up - s) + (1 - p) * down / (down + s) - 1)
        return (mpmath.exp(s * room + jumps) / s * (s + down)).real

    return 1 + sum(integrand(2 * mpmath.pi * n / 24) for n in range(24)) / 24


@pytest.mark.parametrize("hours", [1, 24, 720])
def test_greeks_beside_an_atom(hours):
    """The spike ends 6e-8 above the strike after an hour, where gamma magnifies any rounding."""
    option, process = BarrierOption("digital-call", 1, hours / 8760, 1), Kou(0, 1, 0.3, 10, 12)
    result = refined(option, process, 1e-8, Market(1, 0, 0.02), greeks=True)
    with mpmath.workdps(40):
        exact = mpmath.diffs(lambda spot: few_jumps_digital(spot, option.maturity), 1, 2)
        value, delta, gamma = map(float, exact)
    assert hours > 1 or gamma == pytest.approx(-0.0124640560491659, rel=1e-10)
    assert abs(result.value - value) <= result.error <= 1e-8
    assert abs(result.delta - delta) <= result.delta_error <= 1e-5
    assert abs(result.gamma - gamma) <= result.gamma_error <= 1e-2


@pytest.mark.parametrize("accuracy", [1e-4, 1e-6, 1e-9, 1e-12])
def test_a_spot_outside_the_corridor_with_a_short_step(accuracy):
    """Little mass reaches the mesh, but the kernel's error is not relative to that mass.

    The price is from a quadrature in extended precision.
    """
    option = BarrierOption("cash", None, 1 / 8760, 1, lower=0.999, upper=0.9995)
    result = refined(option, Kou(1e-4, 0.5, 0.3, 40, 12), accuracy, Market(1, 0.05))
    assert abs(result.value - 2.37720409705381e-7) <= result.error <= accuracy


def downward_digital(strike, lam, eta):
    """P(S_T > K), discounted, if there are only exponential jumps down: a Poisson-gamma sum."""
    room = MARKET.rate - MARKET.dividend + lam / (eta + 1) - math.log(strike)
    jumps = np.arange(1, 60)
    below = stats.poisson.pmf(jumps, lam) @ stats.gamma.cdf(room, jumps, scale=1 / eta)
    return math.exp(-MARKET.rate) * (math.exp(-lam) * (room > 0) + below)


@pytest.mark.parametrize("gap", [-1e-2, -1e-7, 1e-7, 1e-4, 1e-2])
def test_an_atom_that_drifts_onto_the_strike(gap):
    """The barrier is beyond the highest path, so it changes nothing, but every date is stepped."""
    strike = math.exp(0.03 + 1 / 11 + gap)
    option = BarrierOption("digital-call", strike, 1.0, 26, upper=1.2)
    result = refined(option, Kou(0, 1, 0, 20, 10), 1e-10)
    assert result.converged
    assert result.method.M > 26
    assert abs(result.value - downward_digital(strike, 1, 10)) <= result.error + 1e-15


@pytest.mark.slow
def test_a_barrier_behind_sheds_steps_that_meet_the_fronts_ahead():
    """The drift crosses the corridor, so edges are needed all the way across it."""
    lam, eta, dates, lower, upper = 3.0, 5.0, 3, -0.2, 0.1
    option = BarrierOption("cash", None, 0.9, dates, math.exp(lower), math.exp(upper))
    dt = option.maturity / dates
    shift, jumps = (0.03 + lam / (eta + 1)) * dt, np.arange(1, 25)
    chances = stats.poisson.pmf(jumps, lam * dt)
    nodes, weights = np.polynomial.legendre.leggauss(16)

    def alive(x, left):
        """Nested Gauss rules, cut wherever a later barrier makes the integrand jump."""
        if not left:
            return 1.0
        top = x + shift
        total = math.exp(-lam * dt) * alive(top, left - 1) if lower < top < upper else 0.0
        if left == 1:
            reach = stats.gamma.cdf([[top - upper], [top - lower]], jumps, scale=1 / eta)
            return total + (reach[1] - reach[0]) @ chances
        cuts = np.subtract.outer([lower, upper], shift * np.arange(left)).ravel()
        cuts = np.unique(np.clip(cuts, lower, min(top, upper)))
        for a, b in pairwise(cuts):
            y = (a + b + (b - a) * nodes) / 2
            density = stats.gamma.pdf((top - y)[:, None], jumps, scale=1 / eta) @ chances
            total += (b - a) / 2 * (weights * density) @ [alive(each, left - 1) for each in y]
        return total

    result = refined(option, Kou(0, lam, 0, 20, eta), 1e-11)
    assert result.converged
    assert abs(result.value - math.exp(-0.05 * 0.9) * alive(0.0, dates)) <= result.error + 1e-15


def vg_put(strike, T, theta, sigma, nu):
    """Black-Scholes on a gamma clock, by the trapezoid rule in the clock's logarithm."""
    clock = np.exp(np.arange(-400, 7, 0.05))
    weights = 0.05 * clock * stats.gamma.pdf(clock, T / nu, scale=nu)
    growth, deviation = theta + sigma**2 / 2, sigma * np.sqrt(clock)
    forward = np.exp(0.03 * T + T / nu * math.log1p(-nu * growth) + growth * clock)
    d = np.log(strike / forward) / deviation + deviation / 2
    put = strike * stats.norm.cdf(d) - forward * stats.norm.cdf(d - deviation)
    return math.exp(-0.05 * T) * weights @ put


@pytest.mark.slow
@settings(max_examples=20)
@given(
    theta=st.floats(-0.3, 0.1),
    nu=st.floats(0.1, 1.0),
    maturity=st.floats(0.1, 2.0),
    strike=st.floats(0.9, 1.1),
    digits=st.integers(4, 10),
)
def test_european_vg_is_black_scholes_on_a_gamma_clock(theta, nu, maturity, strike, digits):
    option = BarrierOption("put", strike, maturity, 1)
    result = refined(option, VG(theta, 0.2, nu), 0.1**digits)
    assert result.converged
    assert abs(result.value - vg_put(strike, maturity, theta, 0.2, nu)) <= result.error + 1e-13


def test_the_error_falls_faster_than_any_power_of_the_budget(monkeypatch):
    sizes, build = [], fixed.Recursion.__init__

    def watched(self, solver, mesh):
        sizes.append(mesh.size)
        build(self, solver, mesh)

    monkeypatch.setattr(fixed.Recursion, "__init__", watched)
    for M, bound in ((2, 1), (16, 1e-2), (64, 1e-5), (128, 1e-8), (256, 1e-12), (2048, 1e-12)):
        sizes.clear()
        value = price(paper_option(252, None), MARKET, PROCESSES["vg"], Galerkin(M)).value
        assert abs(value - 0.05348535722391) < bound
        assert 0 < max(sizes) <= M


def test_without_the_fast_extra(use_backend):
    use_backend("plain")
    result = refined(paper_option(52), PROCESSES["nig"], 1e-11)
    assert abs(result.value - exact("nig", 52)) <= result.error <= 1e-11


@dataclass(frozen=True)
class Borrowed(LevyProcess):
    """A user's class with NIG's exponent."""

    def exponent(self, xi):
        return -0.5 * (np.sqrt(225 - (1j * xi - 5) ** 2) - math.sqrt(200))

    @property
    def strip(self):
        return -10, 20


class OnlyOnItsStrip(Borrowed):
    def exponent(self, xi):
        return super().exponent(xi.real + 1j * np.clip(xi.imag, -20, 10))


def test_a_process_of_ones_own():
    value = price(paper_option(52), MARKET, Borrowed(), Galerkin(256)).value
    assert value == pytest.approx(exact("nig", 52), abs=1e-12)


@pytest.mark.parametrize(
    "process", [OnlyOnItsStrip(), Merton(0, 7.5, -0.134, 0), Merton(0, 1, -0.1, 1e-4)], ids=str
)
def test_an_exponent_that_does_not_continue_is_refused(process):
    with pytest.raises(ValueError, match="takes the exponent off its strip"):
        Galerkin(64).check(paper_option(52), process)
    with pytest.raises(NotAnalyticError):
        refined(paper_option(52), process, 1e-6)


def test_accuracy_falls_back_for_such_an_exponent():
    result = price(paper_option(252), MARKET, OnlyOnItsStrip(), accuracy=1e-10)
    assert not isinstance(result.method, Galerkin)
    assert abs(result.value - exact("nig", 252)) <= result.error <= 1e-10
