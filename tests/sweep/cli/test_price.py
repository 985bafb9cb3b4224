import dataclasses
import math
import shlex
from statistics import NormalDist

import pytest

from pricers import (
    FGM,
    FL,
    NIG,
    BarrierOption,
    Gaussian,
    LookbackOption,
    Market,
    Planck,
    Steps,
    price,
)
from sweep.cli.main import main

PAPER = (
    "--process 'kou(sigma=0.1, lam=3, p=0.3, eta1=40, eta2=12)' --spot 1 --rate 0.05 --dividend "
    "0.02 --payoff call --strike 1.1 --maturity 1 --dates 52 --lower 0.8 --upper 1.2"
)


def printed(capsys, arguments):
    assert main(["price", *shlex.split(arguments)]) == 0
    output = capsys.readouterr()
    return dict(line.split(maxsplit=1) for line in output.out.splitlines()), output.err


@pytest.mark.parametrize(
    "how", ["", "--accuracy 1e-11", "--method fgm -M 1024 --filter 'exp( 12 )'"]
)
def test_it_gives_the_papers_price(how, capsys):
    lines, errors = printed(capsys, f"{PAPER} {how}")
    assert float(lines["price"]) == pytest.approx(0.00518403635, abs=1e-10)
    assert (lines["converged"], errors) == ("yes", "")
    assert (lines["error"] == "unknown") == ("--method" in how)


def test_it_gives_black_scholes_at_a_negative_rate(capsys):
    lines, _ = printed(
        capsys,
        "--process gaussian(0.2) --spot 100 --rate -1e-2 --payoff PUT --strike 100 --maturity 1 "
        "-N 1 --accuracy 1e-8",
    )
    normal = NormalDist().cdf
    expected = 100 * math.exp(0.01) * normal(0.15) - 100 * normal(-0.05)
    assert float(lines["price"]) == pytest.approx(expected, abs=1e-8)


def test_every_key_reaches_the_pricer(capsys):
    option = BarrierOption("put", 1.05, 0.5, 12, lower=0.7, upper=1.4, knock="in")
    market = Market(1.01, 0.03, 0.01)
    method = FGM(128, Planck(0.25), tol=1e-4, x_max=1.5, damping=-0.5)
    keys = dataclasses.asdict(option) | dataclasses.asdict(market) | dataclasses.asdict(method)
    keys |= {"filter": "planck(0.25)", "method": "FGM", "process": "nig(15,-5,0.5)"}
    lines, _ = printed(capsys, " ".join(f"--{key} {value}" for key, value in keys.items()))
    assert float(lines["price"]) == price(option, market, NIG(15, -5, 0.5), method).value
    for key in ("method", "M", "filter", "tol", "x_max", "damping"):
        assert lines[key] == str(keys[key])


def test_it_gives_a_digitals_greeks_on_uneven_dates(capsys):
    lines, _ = printed(
        capsys,
        "--process gaussian(0.2) --spot 1 --rate 0 --payoff digital-call --strike 1 --maturity 1 "
        "--dates 0.3,1 --greeks",
    )
    # With no barrier the price is N(d₂), and here d₂ = −σ/2.
    density = NormalDist().pdf(0.1)
    exact = {"delta": density / 0.2, "gamma": -density * 0.1 / 0.04}
    assert float(lines["price"]) == pytest.approx(NormalDist().cdf(-0.1), abs=1e-10)
    for greek, value in exact.items():
        assert abs(float(lines[greek]) - value) <= float(lines[f"{greek}_error"]) < 1e-6


@pytest.mark.slow
def test_an_accuracy_out_of_reach_is_flagged(capsys):
    lines, errors = printed(capsys, f"{PAPER} --accuracy 1e-30")
    assert lines["converged"] == "no"
    assert errors.startswith("sweep: warning: ")


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("--rate 5% --strike 1,1", ["--rate: '5%' is a percentage", "--strike: '1,1' has a"]),
        ("--process kuo(1)", ["--process: unknown model 'kuo'; did you mean 'kou'?"]),
        ("--lower 1.3", ["--lower: 1.3 is not below upper = 1.2"]),
        ("--method FGM-E -M 255", ['the filter "exp(12)"', "--M: must be an even integer"]),
        ("--filter exp(12)", ["needs both --method and --M"]),
        ("--method FL -M 64 --accuracy 1e-8", ["give one or the other"]),
        ("--method FL -M 64 --tol 1e-8", ["FL does not iterate"]),
        ("--method FL -M 64 --damping 50", ["damping"]),
        ("--method FL -M 64 --euler-terms 9", ["--euler-terms: FL has no such setting"]),
        ("--method Galerkin -M 64 --filter exp(12)", ["Galerkin takes no filter"]),
        ("--method FGM -M 64 --dates 0.3,1", ["evenly spaced"]),
        ("--dates 0.3,0.2,1", ["--dates: must be sorted"]),
        ("--rebate -1 --rebate-at never", ["--rebate: must be", "--rebate-at: must be 'hit'"]),
        ("--accuracy 0", ["accuracy must be"]),
    ],
)
def test_bad_input_prints_no_price(extra, expected, capsys):
    assert main(["price", *shlex.split(f"{PAPER} {extra}")]) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert [part for part in expected if part not in output.err] == []


BASE = "--process gaussian(0.2) --spot 100 --maturity 1 --rate 0.05"


@pytest.mark.parametrize(
    ("flags", "option", "market"),
    [
        (
            "--payoff 'Digital Call' --strike 100 --dates continuous --lower 90",
            BarrierOption("digital-call", 100, 1, "continuous", 90),
            Market(100, 0.05),
        ),
        (
            "--payoff put --strike 95 --dates 4 --lower 90 --knock in --knocked",
            BarrierOption("put", 95, 1, 4),
            Market(100, 0.05),
        ),
        (
            "--payoff lookback-call --dates inf --extremum 90",
            LookbackOption("call", None, 1, "continuous", 90),
            Market(100, 0.05),
        ),
        (
            "--payoff cash --dates 4 --lower '{0.5: 90 1: none}' --rate '{0.25: 0.01, 1: 0.05}' "
            "--cash-dividends '{0.375: 2}' --method FL -M 4096",
            BarrierOption("cash", None, 1, 4, Steps({0.5: 90, 1: None})),
            Market(100, Steps({0.25: 0.01, 1: 0.05}), cash_dividends={0.375: 2}),
        ),
    ],
)
def test_it_takes_every_kind_of_contract(flags, option, market, capsys):
    lines, _ = printed(capsys, f"{BASE} {flags}")
    how = {"method": FL(4096)} if "--method" in flags else {"accuracy": 1e-10}
    expected = price(option, market, Gaussian(0.2), **how).value
    assert float(lines["price"]) == pytest.approx(expected, abs=2e-10)


@pytest.mark.parametrize("process", ["gaussian(0.2)", "vg(-0.3,0.25,0.5)"])
def test_it_prints_none_of_an_engines_inner_fields(process, capsys):
    lines, _ = printed(capsys, f"{PAPER} --process {process} --dates 12 --accuracy 1e-8")
    settings = {"M", "filter", "x_max", "damping"}
    assert lines.keys() - settings == {"price", "error", "converged", "method"}
    assert lines["method"] != "Refined"


def test_it_warns_of_wrong_units(capsys):
    _, errors = printed(capsys, f"{BASE} --payoff cash --dates 1 --rate 4")
    assert "rate may be in the wrong units: 4 is 400% a year; 4% is 0.04" in errors
