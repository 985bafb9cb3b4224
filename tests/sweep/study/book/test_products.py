import pytest

from sweep.study.book import products

SPELLINGS = {
    "down knock-in put": "Down & In Put|DIP|PDI|put, D&I|DOWNANDINPUT|DownIn_Put|Knock-In Down P",
    "up knock-out": "Up-and-Out|UO|UAO|U/O|K.O. up|Up-Out Barrier Option|European Up and Out",
    "double knock-out": "DKO|Double KO|DOUBLEKO|Dbl Knock Out",
    "double no-touch": "DNT|Double No-Touch|DOUBLENOTOUCH|FX_DNT",
    "one-touch": "OT|One Touch|1-touch|OneTouch",
    "one-touch paid at hit": "One Touch at hit|Instant OT",
    "digital call": "Binary Call|digital-call|Cash-or-Nothing Call",
    "floating lookback put": "Floating Strike Look-back Put",
    "vanilla": "Plain Vanilla|No Barrier",
}


@pytest.mark.parametrize("meaning", SPELLINGS)
def test_a_product_has_many_spellings(meaning):
    assert {str(products.product(text)) for text in SPELLINGS[meaning].split("|")} == {meaning}


@pytest.mark.parametrize(
    "text",
    ["KIKO", "Call Spread", "American Put", "Asset-or-Nothing", "Up and Down", "Shark Fin", ""],
)
def test_a_product_with_a_word_that_we_cannot_price_is_refused(text):
    with pytest.raises(ValueError, match="priced"):
        products.product(text)


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("continuous", "American|Cont.|Continuous (American)"),
        ("daily", "Daily Close|Close|Discrete - Daily|1D|EOD"),
        ("weekly", "Weekly fixing|1W"),
        ("expiry", "European|At Maturity|Expiry only"),
    ],
)
def test_so_has_monitoring(name, spellings):
    assert {products.monitoring(text).name for text in spellings.split("|")} == {name}


@pytest.mark.parametrize("text", ["Bi-weekly", "Daily/Weekly", "2M", "Barrier", "?"])
def test_unclear_monitoring_is_refused(text):
    with pytest.raises(ValueError, match="not a kind of monitoring"):
        products.monitoring(text)
