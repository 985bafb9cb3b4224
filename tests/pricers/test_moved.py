"""Pickles of public classes from released versions still load, and still price.

Each file in `released` was written by that version, and must never be written again. It holds rows
of an option, a market, a process and the result that the version gave for them.
"""

import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from pricers import price
from support.published import MARKET, paper_option


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_released_pickles(version):
    rows = pickle.loads((Path(__file__).parent / "released" / f"{version}.pickle").read_bytes())
    assert len(rows) > 10
    for option, market, process, result in rows:
        assert {option, replace(option), market, replace(market)} == {paper_option(52), MARKET}
        assert repr((option, market)) == repr((paper_option(52), MARKET))
        again = price(option, market, process, result.method)
        assert again.value == pytest.approx(result.value, abs=result.error or 1e-9), result.method
