import math
import pickle
from dataclasses import dataclass, replace
from functools import partial

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, stats

from benchmarks.cases import MODELS, random_case
from pricers import (
    CGMY,
    FGM,
    FL,
    NIG,
    VG,
    BarrierOption,
    Exponential,
    Gaussian,
    Kou,
    LevyProcess,
    LogStable,
    Meixner,
    Merton,
    MixedTemperedStable,
    price,
)
from pricers.processes import models, sampling
from support import oracles
from support.published import MARKET, paper_option

EUROPEAN = BarrierOption("call", strike=1.05, maturity=1.0, dates=1)
RANDOM = [random_case(seed).process for seed in range(45)]


def name(process):
    return type(process).__name__.lower()


def value(process, option=EUROPEAN):
    return price(option, MARKET, process, accuracy=1e-12).value


def test_every_model_is_listed_and_sampled():
    assert set(models().values()) == set(MODELS)
    assert models()["mixedtemperedstable"] is MixedTemperedStable


def assert_is_textbook(process, textbook):
    low, high = np.clip(process.strip, -8, 8)
    xi = np.add.outer([0, 1e-6, 0.3, -7, 150, 4e4], -1j * np.array([0.9 * low, 0.5, 0.9 * high]))
    xi = xi.ravel() + 1e-30
    with mp.workdps(60):
        expected = np.array([complex(textbook(x) - 1j * mp.mpc(x) * textbook(-1j)) for x in xi])
    for psi in process.exponent, partial(sampling.exponent, process):
        found = psi(xi) - 1j * xi * psi(np.array([-1j]))
        assert found == pytest.approx(expected, rel=1e-11, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("process", RANDOM, ids=name)
def test_the_exponent_is_the_textbooks_up_to_a_drift(process):
    assert_is_textbook(process, oracles.textbook_exponent(name(process), process.parameters))
    assert pickle.loads(pickle.dumps(process)) == process


@pytest.mark.parametrize("offset", [0, 1e-15, -1e-12, 1e-8, -1e-4])
@pytest.mark.parametrize(
    ("process", "key", "limit"),
    [
        (CGMY(2, 6, 9, 0.5), "Y", 0.0),
        (CGMY(0.3, 6, 9, 0.5), "Y", 1.0),
        (MixedTemperedStable(-1, 0.1, 4, 1.5, 9, 6), "alpha", 1.0),
    ],
)
def test_exponents_pass_smoothly_through_their_removable_points(process, key, limit, offset):
    process = replace(process, **{key: limit + offset})
    with mp.workdps(60):
        nudged = process.parameters | {key: mp.mpf(limit + offset) + mp.mpf("1e-25")}
        textbook = oracles.textbook_exponent(name(process), nudged)
    assert_is_textbook(process, textbook)


@pytest.mark.parametrize("process", RANDOM, ids=name)
def test_the_strip_ends_where_the_moments_do(process):
    textbook = oracles.textbook_exponent(name(process), process.parameters)
    for edge, outward in zip(process.strip, (-1, 1), strict=True):
        if math.isfinite(edge):
            inside, outside = (complex(textbook(-1j * (edge + d * outward))) for d in (-1e-7, 1e-7))
            assert abs(inside.imag) < 1e-15 * (1 + abs(inside))
            assert abs(outside.imag) > 1e-15 or outside.real < -1e3


@pytest.mark.parametrize(
    "process", [*RANDOM, CGMY(40, 5, 9, -1.5), CGMY(1e9, 50, 60, -12)], ids=name
)
def test_the_envelope_bounds_the_exponent_and_never_rises(process):
    xi = np.geomspace(1e-2, 1e6, 2000) - 0.7j
    envelope = process.envelope(xi)
    slack = 1e-9 * (1 + np.abs(envelope))
    assert (process.exponent(xi).real <= envelope + slack).all()
    assert (np.diff(envelope) <= slack[1:]).all()


@pytest.mark.parametrize(
    "process",
    [
        *RANDOM,
        *(CGMY(40, 5, 9, Y) for Y in (-12, -1.5, -1, 0, 0.49, 1, 1.999)),
        CGMY(1e6, 3e3, 5e3, 0.5),
        Kou(0, 3, 0, 40, 12),
        Kou(0.1, 3, 1, 40, 12),
        Kou(0, 1e12 / 7, 0.5, 1e7 / 3, 1e7 / 3),
        Kou(0, 1e12 / 7, 0.3, 3e7 / 9, 7e7 / 9),
        NIG(1e6 / 3, 1e5 / 7, 1e4 / 3),
        Merton(0, 2, -0.1, 0),
        Merton(0.1, 1e8, 1e-9, 1e-5),
        VG(0, 0.2, 1e-9),
    ],
    ids=name,
)
def test_the_compiled_formulas_keep_the_digits_of_the_classes(process):
    low, high = np.clip(process.strip, -20, 20)
    tilts = np.array([0.9 * low, 0, 0.5, 0.9 * high])
    xi = np.add.outer(np.geomspace(1e-7, 1e10, 120), -1j * tilts).ravel()
    psi = process.exponent(xi)
    # ψ passes near 0 between the orders 0 and 1, and is there as good as its terms.
    size = np.abs(psi) + np.abs(process.exponent(np.abs(xi) + 0j))
    assert (np.abs(sampling.exponent(process, xi) - psi) <= 2e-14 * size).all()
    assert (np.abs(sampling.envelope(process, xi) - process.envelope(xi)) <= 2e-14 * size).all()


@pytest.mark.parametrize("how", [{"accuracy": 1e-12}, {"method": FL(256)}, {"method": FL(16384)}])
def test_many_tiny_jumps_that_cancel_add_no_drift(how):
    """They are a Brownian motion, but for a kurtosis of 6/λ."""
    lam, eta = 1e14 / 7, 1e8 / 3
    expected = oracles.black_scholes(EUROPEAN, MARKET, math.sqrt(2 * lam) / eta)
    found = price(EUROPEAN, MARKET, Kou(0, lam, 0.5, eta, eta), **how).value
    assert found == pytest.approx(expected, abs=1e-12)


def test_a_subclass_is_priced_by_its_own_exponent():
    class Doubled(Gaussian):
        def exponent(self, xi):
            return 4 * super().exponent(xi)

    found = price(EUROPEAN, MARKET, Doubled(0.1), FL(256)).value
    assert found == pytest.approx(oracles.black_scholes(EUROPEAN, MARKET, 0.2), abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize(
    "process",
    [
        CGMY(0.5, 4, 11, 0.8),
        CGMY(1, 5, 5, 1.98),
        Meixner(0.3, -0.8, 1.2),
        LogStable(1.05, 0.1),
        LogStable(1.6, 0.15),
        MixedTemperedStable(-1.5, 0.08, 8, 1.4, 9, 5),
    ],
    ids=name,
)
def test_european_prices_match_lewiss_integral(process, payoff):
    option = replace(EUROPEAN, payoff=payoff)
    expected = oracles.lewis(
        option, MARKET, oracles.textbook_exponent(name(process), process.parameters)
    )
    assert value(process, option) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    "process",
    # In the second, |Ψ| falls to e^-100 and then comes back.
    [Merton(0.15, 1.5, -0.2, 0.25), Merton(0.004, 50, -0.05, 0.0005)],
)
def test_merton_matches_its_series(process):
    expected = oracles.merton_series(EUROPEAN, MARKET, **process.parameters)
    assert value(process) == pytest.approx(expected, abs=1e-12)


def test_log_stable_matches_scipys_density():
    alpha, sigma = 1.5, 0.12
    law = stats.levy_stable(alpha, -1, 0.03 + sigma**alpha / math.cos(math.pi * alpha / 2), sigma)
    expected, _ = integrate.fixed_quad(
        lambda x: (np.exp(x) - 1.05) * law.pdf(x), math.log(1.05), 1.2, n=60
    )
    assert value(LogStable(alpha, sigma)) == pytest.approx(math.exp(-0.05) * expected, abs=1e-7)


@pytest.mark.parametrize(
    ("process", "limit"),
    [
        (LogStable(2, 0.15), Gaussian(0.15 * math.sqrt(2))),
        (Merton(0.2, 0, -0.1, 0.1), Gaussian(0.2)),
        (MixedTemperedStable(-2, 0.1, 4, 2, 0.5, 3), VG(theta=-0.08, sigma=0.2, nu=0.25)),
        (CGMY(C=4, G=18, M=12, Y=0), VG(theta=1 / 9, sigma=math.sqrt(3) / 9, nu=0.25)),
    ],
    ids=name,
)
def test_limits_on_a_barrier_option(process, limit):
    assert value(process, paper_option(4)) == pytest.approx(
        value(limit, paper_option(4)), abs=2e-12
    )


@dataclass(frozen=True)
class Drifting(LevyProcess):
    """A user's process: Brownian motion with a drift that pricing has to remove."""

    sigma: float
    strip = (-math.inf, math.inf)

    def exponent(self, xi):
        return 0.4j * xi - (self.sigma * xi) ** 2 / 2


def test_a_users_own_process():
    option = paper_option(12)
    expected = oracles.quadrature(option, MARKET, Gaussian(0.2))
    assert value(Drifting(0.2), option) == pytest.approx(expected, abs=1e-12)
    assert price(option, MARKET, Drifting(0.2), FGM(512, Exponential(12))).value == pytest.approx(
        expected, abs=1e-11
    )
    assert Drifting(0.2).parameters == {"sigma": 0.2}
    assert "drifting" not in models()


def test_a_users_faulty_process_is_refused():
    class Narrow(Drifting):
        strip = (-3.0, 0.9)

    class Unnormalised(Drifting):
        def exponent(self, xi):
            return np.exp(super().exponent(xi))

    class Overflowing(Drifting):
        def exponent(self, xi):
            return np.where(abs(xi.real) > 20, np.nan, super().exponent(xi))

    for faulty, cause in [(Narrow, "strip"), (Unnormalised, "0 at 0"), (Overflowing, "not finite")]:
        with pytest.raises(ValueError, match=cause):
            value(faulty(0.2), paper_option(4))


@pytest.mark.parametrize(("dates", "expected"), [(12, 8.4138704638), (52, 8.0478825940)])
def test_kou_with_no_jumps_is_black_scholes(dates, expected):
    option = BarrierOption("call", 100, 1.0, dates, lower=90)
    kou = Kou(0.2, 0, 0.5, 1.001, 0.002)
    result = price(option, replace(MARKET, spot=100), kou, accuracy=1e-8)
    assert result.converged
    assert result.value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("payoff", ["call", "put"])
@pytest.mark.parametrize(
    ("process", "same"),
    [
        (Kou(0.2, 2, 0, 1.001, 10), Kou(0.2, 2, 0, 30, 10)),
        (Kou(0.2, 2, 1, 20, 0.002), Kou(0.2, 2, 1, 20, 30)),
        (Merton(0.2, 0, 5, 30), Gaussian(0.2)),
        (Merton(0.2, 7, 0, 0), Gaussian(0.2)),
        (MixedTemperedStable(-2, 0.1, 4, 2, 0.001, 0.002), VG(-0.08, 0.2, 0.25)),
    ],
    ids=str,
)
def test_a_parameter_with_no_effect_costs_no_accuracy(process, same, payoff):
    assert process.strip == pytest.approx(same.strip)
    option = BarrierOption(payoff, 1.0, 1.0, 4, lower=0.9 if payoff == "call" else None, upper=1.5)
    result = price(option, MARKET, process, accuracy=1e-9)
    assert result.converged
    assert result.value == pytest.approx(price(option, MARKET, same, accuracy=1e-9).value, abs=2e-9)


def test_an_unused_pole_of_kou_is_not_in_its_exponent():
    xi = np.array([-2j, 3j])
    assert Kou(0.2, 0, 0.5, 2, 3).exponent(xi) == pytest.approx(Gaussian(0.2).exponent(xi))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "process", [p for p in RANDOM[:18] if not isinstance(p, MixedTemperedStable | Merton)], ids=name
)
def test_exponents_have_no_cut_off_the_imaginary_axis(process, side):
    """An analytic function's mean over a circle is its value at the centre."""
    for centre in (3, 3 + 40j, 30 - 200j, 400 + 900j):
        circle = side * (centre + 0.8 * centre.real * np.exp(2j * np.pi * np.arange(256) / 256))
        expected = process.exponent(np.array([side * centre + 0j]))[0]
        assert process.exponent(circle).mean() == pytest.approx(expected, rel=1e-10)
