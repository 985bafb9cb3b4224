"""A user's process is refused if it is wrong, and only then."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special

from benchmarks.cases import random_case
from pricers import (
    CGMY,
    FL,
    NIG,
    VG,
    Kou,
    LevyProcess,
    LogStable,
    Meixner,
    Merton,
    price,
    price_ladder,
)
from pricers.processes.vetting import vet
from support.published import MARKET, PROCESSES, paper_option

KOU, WHOLE_LINE = PROCESSES["kou"], (-math.inf, math.inf)


def users(exponent, strip, envelope=None):
    body = {"exponent": staticmethod(exponent), "strip": strip}
    if envelope:
        body["envelope"] = staticmethod(envelope)
    return type("Mine", (LevyProcess,), body)()


def unsmoothed(model):
    return users(model.exponent, model.strip, lambda xi: model.exponent(xi).real)


@pytest.mark.parametrize("entry", [price, price_ladder])
@pytest.mark.parametrize("how", [{"accuracy": 1e-10}, {"method": FL(256)}])
@pytest.mark.parametrize("strip", [WHOLE_LINE, (-40, 12)])
def test_every_entry_point_refuses_a_wrong_strip(entry, how, strip):
    with pytest.raises(ValueError, match="Mine's strip"):
        entry(paper_option(52), MARKET, users(KOU.exponent, strip), **how)


def test_the_right_strip_or_a_narrower_one_gives_the_price():
    for strip in (-12, 40), [-3, 5]:
        result = price(paper_option(52), MARKET, users(KOU.exponent, strip), accuracy=1e-10)
        assert result.value == pytest.approx(0.005184036349, abs=1e-10)


@pytest.mark.parametrize("widening", [1.05, 2, math.inf])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize(
    "model",
    [
        KOU,
        Kou(0.5, 0.01, 0.3, 60, 45),
        Kou(0, 2, 0.5, 3, 2),
        NIG(15, -5, 0.5),
        VG(-0.1, 0.2, 0.01),
        CGMY(1, 5, 9, 1.0),
        CGMY(1, 5, 9, 1.9),
        CGMY(30, 5, 9, -1),
        CGMY(30, 5, 9, -2),
        Meixner(0.3, -0.8, 1.2),
    ],
    ids=str,
)
def test_a_strip_too_wide_at_either_end_is_refused(model, side, widening):
    strip = list(model.strip)
    strip[side] *= widening
    with pytest.raises(ValueError, match="strip"):
        vet(users(model.exponent, strip, model.envelope))


@pytest.mark.parametrize(
    ("process", "cause"),
    [
        (users(LogStable(1.5, 0.1).exponent, WHOLE_LINE), "strip"),
        (users(KOU.exponent, (40, -12)), "strip .* must start"),
        (users(KOU.exponent, lambda self: (-12, 40)), "strip must be a pair"),
        (users(KOU.exponent, 40), "strip must be a pair"),
        (users(lambda xi: -KOU.exponent(xi), (-12, 40)), "exponent .* wrong sign"),
        (users(lambda xi: KOU.exponent(-1j * xi), (-12, 40)), "exponent"),
        (users(lambda xi: 0.1 * xi - xi**2, WHOLE_LINE), "exponent .* conjugate"),
        (users(lambda xi: -(np.abs(xi) ** 1.5), WHOLE_LINE), "exponent"),
        (users(lambda xi: -(xi**2) - 1e-2 * xi**4, WHOLE_LINE), "exponent"),
        (users(lambda xi: 0.0, WHOLE_LINE), "exponent must return an array"),
        (users(KOU.exponent, (-12, 40), lambda xi: -(xi.real**2)), "envelope must be at least"),
        (unsmoothed(Merton(0, 1, -0.1, 0)), "envelope must not rise"),
        (unsmoothed(Merton(0.004, 50, -0.05, 0.0005)), "envelope must not rise"),
    ],
)
def test_a_refusal_names_what_is_wrong(process, cause):
    with pytest.raises(ValueError, match=cause):
        vet(process)


@pytest.mark.slow
def test_no_right_process_is_refused():
    models = [random_case(seed).process for seed in range(180)]
    models += [Merton(0, 1, -0.1, 0), Kou(0, 2, 1, 3, 2), CGMY(1e9, 50, 60, -12), LogStable(2, 0.1)]
    for model in models:
        assert vet(users(model.exponent, model.strip, model.envelope)) is None


def textbook_cgmy(xi, Y=1.0001):
    return special.gamma(-Y) * ((60 - 1j * xi) ** Y - 60**Y + (50 + 1j * xi) ** Y - 50**Y)


@pytest.mark.parametrize(
    "process",
    [
        users(textbook_cgmy, (-50, 60)),
        users(lambda xi: -np.log(1 + 1e-6 * 0.02 * xi**2) / 1e-6, (-7071, 7071)),
        users(lambda xi: -2 * np.log(np.cosh(0.15 * xi)), (-math.pi / 0.3, math.pi / 0.3)),
        users(lambda xi: -0.02 * xi**2 + 0 * (np.exp(-0.01 * xi**2) - 1), WHOLE_LINE),
        unsmoothed(Merton(0.02, 1, -0.2, 0.03)),
        users(Merton(0, 1, -0.3, 0).exponent, WHOLE_LINE),
    ],
)
def test_cancellation_overflow_and_a_mild_ripple_are_not_refused(process):
    assert vet(process) is None


def test_a_process_is_checked_once_and_again_when_it_changes():
    @dataclass
    class Mutable(LevyProcess):
        eta: float
        points: int = 0
        strip = (-12, 40)

        def exponent(self, xi):
            self.points += xi.size
            return Kou(0.1, 3, 0.3, self.eta, 12).exponent(xi)

    process = Mutable(40)
    vet(process)
    process.points = 0
    vet(process)
    assert process.points < 10
    process.eta = 20
    with pytest.raises(ValueError, match="strip"):
        vet(process)
