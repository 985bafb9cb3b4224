"""A user's method stands beside the built-in ones."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

from pricers import (
    COS,
    FGM,
    FL,
    BarrierOption,
    LadderResult,
    LookbackOption,
    Market,
    Method,
    Result,
    Steps,
    price,
    price_ladder,
)
from pricers.catalogue import methods
from support.published import MARKET, PROCESSES, paper_option

CASE = paper_option(4), MARKET, PROCESSES["kou"]


@dataclass(frozen=True)
class Intrinsic(Method):
    shares: float = 1.0

    def price(self, option, market, process):
        return self.shares * (market.spot - option.strike)


@dataclass(frozen=True)
class Returns(Method):
    what: object

    def price(self, option, market, process):
        return self.what

    greeks = price


def test_a_price_is_all_that_a_method_needs():
    assert fields(Method) == ()
    assert price(*CASE, Intrinsic(2)) == Result(2 * (1 - 1.1), None, True, 0.0, Intrinsic(2))
    assert "Intrinsic" not in methods()


def test_its_ladder_is_a_loop():
    result = price_ladder(*CASE, Intrinsic(), spots=[2, 3], strikes=[1, 2, 4])
    assert result.value.tolist() == [[1, 0, -2], [2, 1, -1]]
    assert (result.method, result.error) == (Intrinsic(), None)


@pytest.mark.parametrize("entry", [price, price_ladder])
def test_greeks_that_it_lacks_are_a_clear_error(entry):
    assert (Intrinsic.has_greeks(), Returns.has_greeks(), FL.has_greeks()) == (False, True, True)
    with pytest.raises(ValueError, match="Intrinsic has no Greeks"):
        entry(*CASE, Intrinsic(), greeks=True)


@pytest.mark.parametrize("entry", [price, price_ladder])
def test_its_check_comes_first(entry):
    class Fussy(Returns):
        def check(self, option, process):
            raise ValueError("one barrier only")

    with pytest.raises(ValueError, match="one barrier only"):
        entry(*CASE, Fussy(math.nan))


def test_its_result_is_kept_and_made_plain():
    method = Returns(Result(np.float32(2), 1, np.False_, 3, message="tired", delta=4, gamma=5))
    result = price(*CASE, method, greeks=True)
    assert result == Result(2.0, 1.0, False, 3.0, method, "tired", 4.0, 5.0)
    assert (type(result.value), type(result.converged)) == (float, bool)


@pytest.mark.parametrize("what", [None, "0.1", 1j, True, [0.1], np.ones(2), Result(None)], ids=repr)
def test_what_is_no_number_is_refused(what):
    with pytest.raises(TypeError, match=r"Returns gave .* as its value"):
        price(*CASE, Returns(what))


def test_what_is_not_finite_is_refused_with_its_message():
    with pytest.raises(ArithmeticError, match="Returns gave nan: singular"):
        price(*CASE, Returns(Result(math.nan, converged=False, message="singular")))


def test_greeks_must_give_both():
    with pytest.raises(TypeError, match="None as its gamma"):
        price(*CASE, Returns(Result(1.0, delta=0.5)), greeks=True)


@pytest.mark.parametrize(
    ("what", "error"),
    [
        (np.ones((2, 1)), TypeError),
        (LadderResult(np.ones((1, 2))), TypeError),
        (LadderResult(np.array([[1], [np.inf]])), ArithmeticError),
    ],
)
def test_its_own_ladder_is_checked(what, error):
    class Quick(Returns):
        def ladder(self, *arguments):
            return self.what

    with pytest.raises(error, match="Quick"):
        price_ladder(*CASE, Quick(what), spots=[1, 2])


def test_a_class_in_place_of_a_method_says_so():
    with pytest.raises(ValueError, match=r"not the class itself: write Intrinsic\(...\)"):
        price(*CASE, Intrinsic)


NEEDS = {
    "steps": (paper_option(4, Steps({0.5: 1.2, 1: 1.3})), MARKET),
    "curves": (paper_option(4), Market(1, 0.05, Steps({0.5: 0.01, 1: 0.02}))),
    "cash-dividends": (paper_option(4), Market(1, 0.05, cash_dividends={0.5: 0.01})),
    "continuous": (paper_option("continuous"), MARKET),
    "lookback": (LookbackOption("call", 1.1, 1, 4), MARKET),
}


@pytest.mark.parametrize("entry", [price, price_ladder])
@pytest.mark.parametrize("feature", NEEDS)
def test_it_is_handed_only_the_features_that_it_lists(feature, entry):
    class Lists(Intrinsic):
        supports = frozenset({feature})

    class Others(Intrinsic):
        supports = frozenset(NEEDS) - {feature}

    class Inherits(Lists):
        pass

    class ExtendsOurs(FL):
        pass

    class OwnMeaning(Intrinsic):
        def supports(self, option):
            return True

    case = *NEEDS[feature], PROCESSES["kou"]
    for method in (Lists(), Inherits()):
        assert entry(*case, method).value == pytest.approx(-0.1)
    for method in (Intrinsic(), Others(), ExtendsOurs(64), OwnMeaning()):
        with pytest.raises(ValueError, match=f"does not support '{feature}'"):
            entry(*case, method)


@pytest.mark.parametrize(
    ("method", "refused", "cause"),
    [
        (FGM(64), ["steps", "curves", "cash-dividends"], "same terms on every date"),
        (FL(64), ["continuous"], "from date to date"),
        (COS(64), ["continuous", "lookback"], "[uU]se "),
    ],
)
def test_our_methods_say_why_they_refuse_even_if_called_directly(method, refused, cause):
    assert method.supports == set(NEEDS) - set(refused)
    for feature in refused:
        with pytest.raises(ValueError, match=f"does not support '{feature}'.*{cause}"):
            method.price(*NEEDS[feature], PROCESSES["kou"])


def test_it_sees_numbers_where_nothing_changes_and_no_barrier_that_was_hit():
    seen = []

    class Spy(Method):
        def price(self, option, market, process):
            seen.append((option, market))
            return 0.0

    market = Market(1, Steps({1: 0.05, 2: 0.1}), 0.02, cash_dividends={0.5: 0, 1.5: 0.1})
    stepped = paper_option(4, Steps({0.5: 1.2, 3: 1.2}))
    price(stepped, market, PROCESSES["kou"], Spy())
    price_ladder(stepped, market, PROCESSES["kou"], Spy())
    price(replace(stepped, knock="in", rebate=1, knocked=True), market, PROCESSES["kou"], Spy())
    assert seen == [*[(paper_option(4), MARKET)] * 2, (BarrierOption("call", 1.1, 1, 1), MARKET)]


@pytest.mark.filterwarnings("error")
def test_a_ladder_called_directly_emits_no_warning():
    for method in (FL(64), FGM(64), COS(64)):
        levels = np.array([0.9, 1.0])
        option = BarrierOption("call", 1, 1, 4, lower=0.8)
        assert method.ladder(option, MARKET, PROCESSES["kou"], levels, levels, True).value.all()
