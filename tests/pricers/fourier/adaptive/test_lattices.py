"""Laws on or near a lattice, whose characteristic function comes back up."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.cases import log_uniform
from benchmarks.closed_forms import by_counts, closed_form
from pricers import (
    VG,
    AccuracyWarning,
    BarrierOption,
    Kou,
    LevyProcess,
    Market,
    Merton,
    price,
    price_ladder,
)
from pricers.processes.lattices import atoms_of, revives
from support import oracles
from support.poisson import Jumps

MARKET = Market(100.0, 0.05, 0.02)
CALL = BarrierOption("call", 100.0, 1.0, 12)
ONE_SIZE = Merton(0, 1, -0.1, 0)


def random_option(rng, dates):
    payoff = str(rng.choice(["call", "put", "digital-call", "digital-put", "cash"]))
    option = BarrierOption(
        payoff,
        rng.uniform(90, 110),
        1.0,
        [0.13, 0.2, 0.71, 1.0] if rng.random() < 0.2 else int(rng.choice(dates)),
        rng.choice([0, rng.uniform(70, 101)]),
        rng.choice([math.inf, rng.uniform(102, 130)]),
        str(rng.choice(["out", "out", "in"])),
        rebate_at=str(rng.choice(["hit", "expiry"])),
    )
    return replace(option, rebate=rng.choice([0, 0.03]) * option.size(MARKET))


@pytest.mark.parametrize("accuracy", [1e-3, 1e-8, 1e-11])
def test_jumps_of_one_size_give_the_poisson_sum(accuracy):
    result = price(CALL, MARKET, ONE_SIZE, accuracy=accuracy)
    assert result.error <= accuracy
    assert result.value == pytest.approx(5.5575198933, abs=result.error + 5e-11)
    assert price(CALL, MARKET, ONE_SIZE, result.method).value == pytest.approx(result.value, 1e-13)


@pytest.mark.parametrize("seed", range(24))
def test_any_contract_under_a_few_sizes_of_jump(seed):
    rng = np.random.default_rng(seed)
    option, size = random_option(rng, [1, 4, 12, 52]), log_uniform(rng, 0.005, 0.2)
    sizes = [(-size,), (size,), (size, -size), (-size, log_uniform(rng, 0.01, 0.1))][seed % 4]
    rates = tuple(log_uniform(rng, 0.2, 10) for _ in sizes)
    process = Merton(0, *rates, *sizes, 0) if seed % 4 == 0 else Jumps(rates, sizes)
    accuracy = 1e-10 * option.size(MARKET)
    result = price(option, MARKET, process, accuracy=accuracy)
    assert abs(result.value - by_counts(option, MARKET, rates, sizes)) <= result.error <= accuracy


@pytest.mark.parametrize("noise", [1e-9, 1e-6, 1e-4, 1e-3, 1e-2])
@pytest.mark.parametrize("payoff", ["call", "digital-put"])
@pytest.mark.parametrize("kind", ["narrow jumps", "a little diffusion", "a user's class"])
def test_europeans_near_a_lattice(kind, payoff, noise):
    merton = Merton(0, 4, -0.07, noise) if kind == "narrow jumps" else Merton(noise, 4, -0.07, 0)
    process = Jumps((4,), (-0.07,), noise) if kind == "a user's class" else merton
    option = replace(CALL, payoff=payoff, strike=102.0)
    accuracy = 1e-5 * option.size(MARKET)
    result = price(option, MARKET, process, accuracy=accuracy)
    assert abs(result.value - closed_form(option, MARKET, merton).value) <= result.error <= accuracy


@pytest.mark.slow
@pytest.mark.parametrize("process", [Merton(0.004, 2, -0.05, 0), Jumps((2,), (-0.05,), 0.004)])
def test_barriers_with_a_little_diffusion(process):
    option = replace(CALL, dates=3, lower=92.0, upper=108.5)
    expected = oracles.quadrature(option, MARKET, Merton(0.004, 2, -0.05, 0), panels=12)
    result = price(option, MARKET, process, accuracy=1e-7)
    assert abs(result.value - expected) <= result.error <= 1e-7


def test_noise_that_straddles_a_barrier_is_left_to_the_grids():
    """The path with no jumps ends one deviation below the barrier."""
    process, drift = Merton(2e-4, 1, -0.1, 0), 0.03 - math.expm1(-0.1)
    barrier = 100 * math.exp(drift + 2e-4)
    option = BarrierOption("cash", None, 1.0, 12, upper=barrier)
    expected = closed_form(BarrierOption("digital-put", barrier, 1.0, 1), MARKET, process).value
    result = price(option, MARKET, process, accuracy=1e-6)
    assert abs(result.value - expected) <= result.error <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore::pricers.AccuracyWarning")
def test_the_grids_alone_are_honest_on_a_lattice(seed, monkeypatch):
    """They are all there is for a law that mixes atoms with other jumps."""
    monkeypatch.setattr("pricers.fourier.adaptive.engine.lattice_of", lambda problem: None)
    monkeypatch.setattr("pricers.fourier.adaptive.budget._FINEST", 2**16)
    rng = np.random.default_rng([1, seed])
    option, rates, sizes = random_option(rng, [1, 4, 12]), (3.0**seed / 20,), (-0.2 / 2**seed,)
    result = price(option, MARKET, Jumps(rates, sizes), accuracy=1e-5 * option.size(MARKET))
    assert abs(result.value - by_counts(option, MARKET, rates, sizes)) <= result.error


def test_greeks_and_ladders_on_a_lattice():
    """The price is piecewise linear in the spot, so a small bump gives delta exactly."""
    option, spots = replace(CALL, lower=85.0, rebate=1.0), np.array([80.0, 93.0, 104.0])
    ladder = price_ladder(option, MARKET, ONE_SIZE, accuracy=1e-10, spots=spots, greeks=True)
    here, up = (
        np.array([by_counts(option, replace(MARKET, spot=s), [1], [-0.1]) for s in spots + bump])
        for bump in (0, 1e-4)
    )
    assert (np.abs(ladder.value - here) <= ladder.error).all()
    np.testing.assert_allclose(ladder.delta, (up - here) / 1e-4, atol=1e-9)
    assert (np.abs(ladder.gamma) <= ladder.gamma_error).all()
    assert ladder.gamma_error.max() < 1e-12


def test_an_atom_on_the_strike_has_a_price_but_no_greeks():
    option = replace(CALL, strike=100 * math.exp(0.03 - math.expm1(-0.1) - 0.1))
    result = price(option, MARKET, ONE_SIZE, accuracy=1e-9, greeks=True)
    assert abs(result.value - by_counts(option, MARKET, [1], [-0.1])) <= result.error <= 1e-9
    assert np.isnan([result.delta, result.gamma]).all()
    assert "atom" in result.message


def test_an_atom_on_a_barrier_covers_both_sides():
    barrier = 100 * math.exp(0.03 - math.expm1(-0.1))
    with pytest.warns(AccuracyWarning):
        result = price(replace(CALL, upper=barrier), MARKET, ONE_SIZE, accuracy=1e-3)
    for nudge in (1 - 1e-9, 1 + 1e-9):
        expected = by_counts(replace(CALL, upper=barrier * nudge), MARKET, [1], [-0.1])
        assert abs(result.value - expected) <= result.error


@dataclass(frozen=True)
class Mixed(Jumps):
    def exponent(self, xi):
        return super().exponent(xi) + Kou(0, 1e-3, 0.5, 20, 20).exponent(xi)


def test_only_a_process_made_of_atoms_is_taken_for_one():
    atoms = atoms_of(Jumps((2.0, 0.5, 7.0), (0.03, -0.2, -0.011), 1e-5))
    np.testing.assert_allclose(sorted(atoms.sizes), [-0.2, -0.011, 0.03], rtol=1e-13)
    np.testing.assert_allclose(sorted(atoms.rates), [0.5, 2.0, 7.0], rtol=1e-12)
    assert atoms.variance == pytest.approx(1e-10)
    assert atoms_of(Mixed((2.0,), (0.03,))) is None


@dataclass(frozen=True)
class Ticks(LevyProcess):
    """It falls by whole ticks of 5%, and their count at time t is negative binomial."""

    def exponent(self, xi):
        return -2 * np.log(2 - np.exp(-0.05j * xi))

    strip = (-math.log(2) / 0.05, math.inf)


@pytest.mark.slow
def test_a_lattice_with_jumps_of_every_multiple_of_a_tick():
    option = BarrierOption("put", 105.0, 1.0, 52, 80.0, 115.0)
    drift, ticks = 0.03 + 2 * math.log(2 - math.exp(-0.05)), np.arange(20)
    step, alive = stats.nbinom.pmf(ticks - ticks[:, None], 2 / 52, 0.5), 1.0 * (ticks == 0)
    for t in option.times:
        level = 100 * np.exp(drift * t - 0.05 * ticks)
        alive = (alive @ step) * ((level > 80) & (level < 115))
    expected = math.exp(-0.05) * alive @ np.maximum(105 - level, 0)
    result = price(option, MARKET, Ticks(), accuracy=1e-8)
    assert abs(result.value - expected) <= result.error <= 1e-8


def test_which_processes_revive():
    near = [ONE_SIZE, Merton(0.001, 5, 0.02, 0), Merton(0, 1, -0.1, 1e-3), Jumps((900,), (1e-3,))]
    far = [Merton(0.15, 2, -0.1, 0.1), Merton(0, 1, -0.1, 0.1), VG(-0.1, 0.2, 0.3)]
    assert all(map(revives, near))
    assert not any(map(revives, [*far, Jumps((1,), (0.0,), 0.2)]))
