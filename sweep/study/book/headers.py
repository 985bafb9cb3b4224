"""The names that desks give to the keys, and the words that show a header to be about a term."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from sweep.study import values
from sweep.study.book import products
from sweep.study.book.products import UNSAID, Product, words_of

POSITION = ("quantity", "side", "pv", "currency")
DESK_KEYS = (
    *("type", "barrier", "expiry", "monitoring", "window_start", "window_end", "calendar"),
    *POSITION,
)
"""What a book's column may be, other than a key of a study."""
GREEKS = ("delta", "gamma", "theta", "vega", "rho")
SIDE_KEYS = ("pillar", "zero_rate", "discount_factor", "ex_date", "amount", "until")

# Each pattern is matched against a whole header, in lower case and with only letters and digits.
_LEVEL = "(?:level|lvl|price|px|value|rate)"
_BARRIER = "(?:barriers?|barr|bar|trigger|trig)"
_LOWER, _UPPER = "(?:lower|low|lo|lwr|down|dn|bottom)", "(?:upper|up|upr|high|hi|top)"
_DIVIDEND = "(?:dividends?|divs?|divi|dvd)"
_DATE = "(?:date|dt|day)"
_WINDOW = f"(?:{_BARRIER}?window|win|{_BARRIER}|monitoring|observation|obs)"
_USUAL = {
    "spot": f"(?:underlying|und|ul|ref|reference|current|fx)?spot(?:{_LEVEL}|ref)?|s0"
    f"|(?:underlying|und|ul|stock|share|index){_LEVEL}",
    "strike": f"(?:strike|strk){_LEVEL}?|exercise(?:price|px)",
    "rate": "(?:interest|int|riskfree|riskfreeinterest|zero|discount|domestic|dom)?rate"
    "|riskfree|rfr",
    "dividend": f"(?:cont|continuous|annual|underlying)?{_DIVIDEND}(?:yield|yld|rate|y|pct)"
    "|(?:foreign|for|fgn)(?:interest|int)?rate",
    "cash_dividends": f"(?:cash|discrete){_DIVIDEND}",
    "lower": f"{_LOWER}{_BARRIER}{_LEVEL}?|{_BARRIER}{_LEVEL}?{_LOWER}|lower(?:level|lvl)?",
    "upper": f"{_UPPER}{_BARRIER}{_LEVEL}?|{_BARRIER}{_LEVEL}?{_UPPER}|upper(?:level|lvl)?",
    "barrier": f"{_BARRIER}{_LEVEL}?[12]?",
    "rebate": "(?:cash|ko|barrier)?(?:rebate|reb|rbt)(?:amount|amt|value|cash)?",
    "rebate_at": "(?:rebate|reb|rbt)(?:paid|pay|payment)?(?:at|on|timing|time|type|when|mode)?"
    "|(?:pay|paid|payment|payout)(?:at|on|timing|time)",
    "knocked": f"(?:is|has|already|{_BARRIER})?"
    "(?:knocked(?:in|out)?|hit|touched|breached|triggered)"
    f"(?:flag|yn)?|(?:{_BARRIER}|knock)status",
    "extremum": "(?:running|observed|current)?(?:extremum|extreme|minmax|maxmin)(?:sofar|todate)?",
    "maturity": "(?:time|years|yrs)to(?:maturity|expiry|expiration)|ttm|tte|yearfrac(?:tion)?"
    "|(?:maturity|expiry|tenor|term|t)(?:in)?(?:years|yrs|y)",
    "expiry": f"(?:option)?(?:expiry|expiration|expires?|exp|maturity|mat){_DATE}?|verfall",
    "dates": "(?:n|no|nr|num|number)(?:of)?(?:monitoring)?(?:dates|obs|observations|fixings)"
    "|(?:monitoring|observation|obs)dates|observations|fixings|n",
    "monitoring": f"{_BARRIER}?(?:monitoring|monitored|monitor|mon|observation|obs|fixing)"
    f"(?:type|style|frequency|freq|mode|schedule|period)?|{_BARRIER}?freq(?:uency)?",
    "window_start": f"{_WINDOW}(?:start|from|begin|opens?){_DATE}?",
    "window_end": f"{_WINDOW}(?:end|to|until|closes?){_DATE}?",
    "calendar": "(?:holiday|trading|business|exchange)?(?:calendar|cal)(?:code|name)?|holidays",
    "payoff": "(?:cp|pc|call(?:or)?put|put(?:or)?call)(?:flag|ind|indicator|type)?|right",
    "knock": "in(?:or)?out|outin|io|koki|kiko|knockinout|knockoutin",
    "type": "(?!(?:name|code|trade|deal)$)"
    f"(?:product|prod|instrument|structure|option|opt|trade|deal|contract|payoff|exotic"
    f"|{_BARRIER}|knock|ko|touch)?(?:sub)?(?:type|typ|kind|style|name|code|direction|dir|side)?"
    "|up(?:or)?down|downup|ud",
    "quantity": "(?:trade|position|signed)?(?:quantity|qty)"
    "|(?:no|num|number)(?:of)?(?:options|units)",
    "side": "(?:side|bs|buy(?:or)?sell|boughtsold|ls|long(?:or)?short)(?:flag|ind|indicator)?",
    "pv": "(?:desk|trade|position|book|fo|system)?"
    "(?:pv|npv|mtm|mv|marktomarket|(?:present|market|mkt|fair|mtm)value)",
    "currency": "(?:trade|pv|settlement|settle|payout|pay)?"
    "(?:currency|ccy|cur|curr|crncy)(?:code)?",
    "sigma": "vol|volatility",
}
# These are read only if nothing else gives the key, and are never a cause for refusing a book.
_POSSIBLE = {
    "model": "(?:pricing|levy)model|model(?:name|type)|process",
    "spot": "s",
    "strike": "k",
    "rate": "r",
    "maturity": "t",
    "expiry": "tenor|term",
    "quantity": "position|pos|units",
    "side": "position|pos|action|way",
    "sigma": "(?:implied|impl|atm|bs)vol(?:atility)?|iv",
}
_OF_SIDE_TABLES = {
    "pillar": f"(?:pillar|maturity|tenor|term|node|end)?{_DATE}?",
    "zero_rate": "(?:zero|zc|zerocoupon|cc)(?:rate|yield)?|(?:spot|interest)?rate|yield",
    "discount_factor": "(?:discount|disc)(?:factor)?|df",
    "ex_date": f"ex{_DIVIDEND}?{_DATE}?|{_DIVIDEND}ex{_DATE}|date",
    "amount": f"(?:cash|gross)?{_DIVIDEND}?(?:amount|amt|pershare)?|dps",
    "barrier": "level|lvl",
    "until": f"(?:valid|level|step|period|{_BARRIER})?(?:until|till|to|upto|end|through|thru)"
    f"{_DATE}?",
}
_BRACKETS = re.compile(r"\(.*\)|\[.*\]")
# With one of these in its header, a column's numbers are not in the key's own units.
_UNITS = {"bp", "bps", "days", "weeks", "months", "k", "m", "mm", "mn", "000", "000s", "pips"}
_LONGEST = 120


class Usual(NamedTuple):
    """The key that a header is a usual name of.

    Attributes:
        implied: What the header says of a barrier besides.
        sure: False for a name such as ``K``, which may well mean something else.
    """

    key: str
    implied: Product = UNSAID
    sure: bool = True


def squashed(header: str) -> str:
    """A header without its letter case, spaces and signs."""
    return re.sub(r"[\W_]", "", header[:_LONGEST].casefold())


def _forms(header: str) -> list[str]:
    """A header as it is, and without a remark such as ``(USD)`` or ``in %``."""
    header = header[:_LONGEST]
    remarks = {word for remark in _BRACKETS.findall(header) for word in words_of(remark)}
    bare = re.sub(r"(?i)[\s_](?:in )?(?:%|pct|percent)$", "", _BRACKETS.sub("", header).strip())
    return list(filter(None, [squashed(header), "" if remarks & _UNITS else squashed(bare)]))


@lru_cache(maxsize=1024)
def usual(header: str) -> tuple[Usual, ...]:
    """What a header may mean, the likeliest first. The column's cells decide among them."""
    found = [
        Usual(key, sure=names is _USUAL)
        for form in _forms(header)
        for names in (_USUAL, _POSSIBLE)
        for key, pattern in names.items()
        if re.fullmatch(pattern, form)
    ]
    keys = {each.key for each in found}
    if "type" in keys:  # A barrier's style may be American, and a direction may be Buy.
        words = set(words_of(header))
        found += [Usual("monitoring")] * bool(words & {"barrier", "ko", "knock"})
        found += [Usual("side")] * bool(words & {"direction", "dir", "side"})
    if "barrier" in keys:
        found.append(Usual("type"))
    if "dividend" not in keys and re.fullmatch(_DIVIDEND, squashed(header)) and "%" in header:
        found.append(Usual("dividend"))
    if implied := _implied(header):
        found.append(Usual("barrier", implied))
    return tuple(dict.fromkeys(found))


def _implied(header: str) -> Product | None:
    """What ``KO Level`` or ``Down-and-In Barrier`` says of the level under it."""
    words = [w for w in words_of(header) if not re.fullmatch(f"{_BARRIER}|{_LEVEL}", w)]
    try:
        said = products.product(" ".join(words))
    except ValueError:
        return None
    named = len(words) < len(words_of(header)) or not {"ko", "ki", "knock"}.isdisjoint(words)
    if said.knock and named and not (said.right or said.shape):
        return Product(knock=said.knock, direction=said.direction)
    return None


def of_side_table(header: str, keys: Collection[str]) -> str | None:
    """Which of a side table's `keys` a header is a usual name of."""
    forms = _forms(header)
    own = (k for k in keys if any(re.fullmatch(_OF_SIDE_TABLES.get(k, "-"), f) for f in forms))
    return next(own, None) or next((u.key for u in usual(header) if u.key in keys), None)


# "rate (bp)" is surely meant as the key, but may be in other units.
_DECORATION = re.compile(r"\(.*\)|\[.*\]|[%*:]|barrier|level|price|yield|years|interest", re.I)


def misspelt(header: str, keys: Collection[str]) -> str | None:
    """The key that a header is one letter off, or that it has with a unit or a word."""
    header = header[:_LONGEST]
    if key := values.match(_DECORATION.sub("", header), keys):
        return key
    word = re.sub(r"[\s_-]", "", header).casefold()
    close = (key for key in keys if word and _one_edit(word, key.replace("_", "").casefold()))
    return next(close, None)


def _one_edit(one: str, other: str) -> bool:
    """Whether a letter was added, dropped, changed, or swapped with its neighbour."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])


def has_word(header: str, words: str) -> bool:
    """Whether a header has a word that the pattern `words` matches."""
    return any(re.fullmatch(words, word) for word in words_of(header))
