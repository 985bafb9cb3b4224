"""The words for the side of a position, which a dataset keeps in the desk's own spelling."""

_SIGNS = {
    **dict.fromkeys(("buy", "b", "bought", "bot", "buyer", "purchase", "purchased"), 1),
    **dict.fromkeys(("long", "l", "+", "1", "+1", "1.0", "kauf", "achat"), 1),
    **dict.fromkeys(("sell", "s", "sold", "sld", "seller", "sale", "write", "written"), -1),
    **dict.fromkeys(("short", "-1", "−1", "-1.0", "verkauf", "vente"), -1),
}


def sign(side: object) -> int | None:
    """1 for a bought position and -1 for a sold one. None if `side` says neither."""
    return _SIGNS.get(str(side).strip().casefold())
