"""What the constructors and `price` refuse, and what they accept."""

import math
from dataclasses import FrozenInstanceError, fields, replace

import numpy as np
import pytest

from benchmarks.cases import random_case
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
    LogStable,
    Market,
    Meixner,
    Merton,
    MixedTemperedStable,
    Planck,
    price,
)
from support.published import MARKET, PROCESSES, exact, paper_option

OPTION, KOU = paper_option(52), PROCESSES["kou"]
OBJECTS = [OPTION, MARKET, Exponential(12), Planck(0.5), FGM(64, x_max=1.0, damping=0.0)]
OBJECTS += [random_case(seed).process for seed in range(9)]
NOT_NUMBERS = [
    math.nan,
    -math.inf,
    True,
    False,
    np.True_,
    np.array([1.0]),
    np.array(1.0),
    "1",
    1j,
    10**400,
]


@pytest.mark.parametrize("valid", OBJECTS, ids=lambda o: type(o).__name__)
def test_every_number_field_refuses_what_is_no_number(valid):
    names = [f.name for f in fields(valid) if type(getattr(valid, f.name)) in (int, float)]
    assert names
    for name in names:
        for wrong in NOT_NUMBERS:
            if name == "dates" and (np.ndim(wrong) or wrong == math.inf):
                continue
            with pytest.raises(ValueError, match=f"^{name} must be"):
                replace(valid, **{name: wrong})
        with pytest.raises(FrozenInstanceError):
            setattr(valid, name, 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(OPTION, payoff="digital"), "payoff must be 'call' or 'put'"),
        (lambda: replace(OPTION, knock="up"), "knock must be 'out' or 'in'"),
        (lambda: replace(OPTION, lower=1.2), r"lower \(1.2\) must be below upper \(1.2\)"),
        (lambda: replace(OPTION, lower=-1), "lower must be a finite number > 0"),
        (lambda: replace(OPTION, dates=0), "dates must be an integer from 1"),
        (lambda: replace(OPTION, dates=2.5), "dates must be an integer"),
        (lambda: replace(OPTION, maturity=0), "maturity must be a finite number > 0"),
        (lambda: Market(0, 0.05), "spot must be"),
        (lambda: FL(1023), "M must be an even integer"),
        (lambda: FL(2**30), "M must be an even integer from 2 to 4194304"),
        (lambda: FL(64, "exp(12)"), "filter must be None or a filter"),
        (lambda: FGM(64, tol=0), "tol must be"),
        (lambda: Exponential(11), "order must be an even integer"),
        (lambda: Planck(0), "epsilon must be a finite number > 0 and <= 1"),
        (lambda: Gaussian(0), "sigma must be"),
        (lambda: Merton(0, 0, 0.1, 0.1), "sigma must be > 0 when there are no jumps"),
        (lambda: Kou(0.1, 3, 0.3, 1, 12), "eta1 must be a finite number > 1"),
        (lambda: Kou(0, 0, 0.3, 40, 12), "sigma must be > 0 when there are no jumps"),
        (lambda: NIG(5, 4.5, 0.5), "beta must lie between"),
        (lambda: VG(0.5, 0.2, 2), "forward price"),
        (lambda: CGMY(1, 5, 1, 0.5), "M must be a finite number > 1"),
        (lambda: CGMY(1, 5, 5, 2), "Y must be"),
        (lambda: Meixner(2, 1.5, 1), "a \\+ b must be < pi"),
        (lambda: LogStable(1, 0.1), "alpha must be"),
        (lambda: MixedTemperedStable(1, 1, 1, 1.5, 5, 5), "forward price"),
        (lambda: price(OPTION, MARKET, KOU), "either a method"),
        (lambda: price(OPTION, MARKET, KOU, FL(64), accuracy=1e-6), "not both"),
        (lambda: price(OPTION, MARKET, KOU, "FL"), "method must be"),
        (lambda: price(MARKET, OPTION, KOU, FL(64)), "option must be a BarrierOption"),
        (lambda: price(OPTION, MARKET, KOU, accuracy=0), "accuracy must be"),
        (lambda: price(OPTION, MARKET, KOU, accuracy=math.nan), "accuracy must be"),
        (lambda: price(OPTION, Market(1, -900), KOU, accuracy=1e-6), r"rate \* maturity"),
        (lambda: price(OPTION, MARKET, KOU, FL(64, damping=12)), r"damping .* \(-40, 12\)"),
        (lambda: price(OPTION, MARKET, KOU, FGM(64, damping=-41)), r"damping .* \(-40, 12\)"),
        (lambda: price(OPTION, MARKET, LogStable(1.5, 0.1), FL(64, damping=0.1)), "damping"),
    ],
)
def test_refusals_name_their_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_numpy_scalars_are_accepted():
    option = BarrierOption(
        "call", np.float64(1.1), np.float32(1), np.int64(52), np.float64(0.8), 1.2
    )
    kou = Kou(np.float64(0.1), np.int8(3), 0.3, np.uint16(40), np.float32(12))
    assert (option, kou) == (OPTION, KOU)
    assert (type(option.dates), type(kou.lam)) == (int, float)
    for how in ({"method": FL(np.int32(1024))}, {"accuracy": np.float32(1e-12)}):
        result = price(option, MARKET, kou, **how)
        assert (type(result.value), type(result.converged)) == (float, bool)
        assert result.value == pytest.approx(exact("kou", 52), abs=1e-12)


def test_zero_and_infinity_mean_no_barrier():
    assert replace(OPTION, lower=0, upper=math.inf) == replace(OPTION, lower=None, upper=None)
