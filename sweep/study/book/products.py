"""A desk's words for a product, for how it is monitored, and for when it pays."""

import re
from functools import lru_cache
from typing import NamedTuple

from sweep.study.faults import shown


class Product(NamedTuple):
    """What a cell such as ``Down & In Put`` says of a trade. Empty text is what it leaves open.

    Attributes:
        right: "call" or "put".
        shape: "digital", "touch", "cash" or "lookback".
        knock: "out" or "in".
        direction: "down", "up" or "double"; or "reverse", which is up for a call and down for
            a put.
        paid: When a touch pays: "hit" or "expiry".
        strike: A lookback's: "fixed" or "floating".
        needs: What the trade must also have: a "window", "steps" or a "rebate".
        barrier: "barrier" if it says that it has one, without saying which.
        vanilla: "vanilla" if it has no barrier, unless another word gives it one.
    """

    right: str = ""
    shape: str = ""
    knock: str = ""
    direction: str = ""
    paid: str = ""
    strike: str = ""
    needs: str = ""
    barrier: str = ""
    vanilla: str = ""

    @property
    def has_barrier(self) -> bool:
        return bool(self.knock or self.direction or self.barrier)

    @property
    def telling(self) -> bool:
        """Whether it says something that could change a price."""
        return bool(self.right or self.knock or self.direction or self.shape not in ("", "cash"))

    def __str__(self) -> str:
        knock = f"knock-{self.knock}" if self.knock else self.barrier
        paid = f"paid at {self.paid}" if self.paid else ""
        if self.shape == "touch":
            words = [self.direction, "one-touch" if self.knock == "in" else "no-touch", paid]
        else:
            plain = "" if self.has_barrier else self.vanilla
            words = [plain, self.direction, knock, self.strike, self.shape, self.right]
        return " ".join(filter(None, words)) or "nothing"


UNSAID = Product()

_WORDS = {
    word: product
    for words, product in {
        "call calls c": Product(right="call"),
        "put puts p": Product(right="put"),
        "digital digi dig binary cashornothing": Product(shape="digital"),
        "cash": Product(shape="cash"),
        "lookback": Product(shape="lookback"),
        "fixed": Product(strike="fixed"),
        "floating float": Product(strike="floating"),
        "onetouch 1touch touch ot": Product(shape="touch", knock="in"),
        "notouch nt": Product(shape="touch", knock="out"),
        "dot": Product(shape="touch", knock="in", direction="double"),
        "dnt": Product(shape="touch", knock="out", direction="double"),
        "out ko o knockout": Product(knock="out"),
        "in ki i knockin": Product(knock="in"),
        "dko": Product(knock="out", direction="double"),
        "dki": Product(knock="in", direction="double"),
        "rko": Product(knock="out", direction="reverse"),
        "rki": Product(knock="in", direction="reverse"),
        "down dn d lower": Product(direction="down"),
        "up u upper": Product(direction="up"),
        "double dbl": Product(direction="double"),
        "reverse": Product(direction="reverse"),
        "athit instant": Product(paid="hit"),
        "atexpiry deferred": Product(paid="expiry"),
        "window partial": Product(needs="window"),
        "step stepped stepping": Product(needs="steps"),
        "rebate": Product(needs="rebate"),
        "barrier single": Product(barrier="barrier"),
        "vanilla plain nobarrier none": Product(vanilla="vanilla"),
        "and n with w option options opt european euro standard regular discrete strike": UNSAID,
        "equity eq fx index stock otc listed": UNSAID,
    }.items()
    for word in words.split()
}
# UO, DAI, UOC and PDI: the initials of the direction, the knock and the right.
_INITIALS = re.compile(r"([ud])[an]?([oi])([cp])?|([cp])([ud])([oi])")
_RUN_TOGETHER = re.compile(
    "|".join(
        sorted(
            (w for w in _WORDS if len(w) > 2 or w in ("up", "in", "ko", "ki")),
            key=len,
            reverse=True,
        )
    )
)
_PHRASES = re.compile(
    r"\b(?:(?:no|one|1) touch|knock (?:in|out)|cash or nothing|look back|no barrier|"
    r"at (?:hit|expiry)|[ud] (?:and )?[oi]|k [oi])\b"
)
_LONGEST = 100

UNPRICED = (
    "asian|autocall.*|bermudan|cliquet|parisian|kiko|accumulator|tarf|chooser|compound|spread"
    "|straddle|strangle|collar|butterfly|forward|swap|quanto"
)
EXAMPLES = "Down-and-Out, UOC, KI, DKO, DNT, One Touch, Digital Call, Lookback Put or Vanilla"


def words_of(text: str) -> list[str]:
    """``DownAndOut_Call`` as its words, in lower case."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text[: 2 * _LONGEST])
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


@lru_cache(maxsize=4096)
def product(text: str) -> Product:
    """What `text` says. Every word of it must be known, since an unknown one may be a term."""
    joined = _PHRASES.sub(
        lambda phrase: phrase[0].replace(" and ", "").replace(" ", ""), " ".join(words_of(text))
    )
    parts = [part for word in joined.split() for part in _parts(word)]
    if not parts or len(text) > _LONGEST or not all(part in _WORDS for part in parts):
        raise ValueError(f"{shown(text)} is not a product that can be priced, such as {EXAMPLES}")
    found = UNSAID
    for part in parts:
        try:
            found = merged(found, _WORDS[part])
        except ValueError as error:
            raise ValueError(f"{shown(text)} cannot be priced: {error}") from None
    return found


def is_other_word(text: str) -> bool:
    """Whether a text is surely about something other than a product, as Hedge is."""
    words = words_of(text)
    known = (word for word in words if _WORDS.get(_parts(word)[0], UNSAID).telling)
    return len(text) > 4 and not any(known) and not any(re.fullmatch(UNPRICED, w) for w in words)


def _parts(word: str) -> list[str]:
    if word in _WORDS:
        return [word]
    if initials := _INITIALS.fullmatch(word):
        return list(filter(None, initials.groups()))
    parts = _RUN_TOGETHER.findall(word)
    return parts if "".join(parts) == word else [word]


@lru_cache(maxsize=4096)
def merged(one: Product, other: Product) -> Product:
    """What the two say together, or a ValueError if they contradict each other."""
    found = []
    for first, second in zip(one, other, strict=True):
        if {first, second} == {"cash", "touch"}:
            first = second = "touch"
        if first and second and first != second:
            raise ValueError(f"the trade is said to be both {first!r} and {second!r}")
        found.append(first or second)
    return Product(*found)


class Monitoring(NamedTuple):
    """How often a barrier is checked. `days` or `months` is the period, if it is over a day."""

    name: str
    days: int = 0
    months: int = 0

    def dates_in(self, maturity: float) -> float:
        """About how many dates that makes."""
        if self == AT_EXPIRY:
            return 1
        if self == CONTINUOUS:
            return float("inf")
        return maturity * (12 / self.months if self.months else 365 / (self.days or 365 / 252))

    def __str__(self) -> str:
        return self.name


CONTINUOUS, DAILY, AT_EXPIRY = Monitoring("continuous"), Monitoring("daily"), Monitoring("expiry")
DISCRETE = Monitoring("discrete")
"""Says only that another column must give the period."""

_MONITORING = {
    word: monitoring
    for words, monitoring in {
        "continuous continuously cont cts c american amer a intraday": CONTINUOUS,
        "daily day d 1d 1b 1bd close dailyclose closing eod endofday businessdaily": DAILY,
        "weekly week wkly w 1w 7d": Monitoring("weekly", days=7),
        "fortnightly 2w 14d": Monitoring("fortnightly", days=14),
        "monthly month mthly m 1m": Monitoring("monthly", months=1),
        "quarterly quarter qtrly qtr q 3m": Monitoring("quarterly", months=3),
        "semiannual semiannually halfyearly 6m": Monitoring("half-yearly", months=6),
        "annual annually yearly 1y 12m": Monitoring("yearly", months=12),
        "expiry atexpiry expiryonly maturity atmaturity european euro e terminal final": AT_EXPIRY,
        "discrete": DISCRETE,
    }.items()
    for word in words.split()
}
_BESIDE_THE_PERIOD = re.compile("discrete|clos(?:e|ing)|fixings?|monitoring|observations?|barrier")
_PAID = {
    word: when
    for when, words in {
        "hit": "hit touch knock knockout ko breach immediate immediately instant",
        "expiry": "expiry expiration maturity end deferred",
    }.items()
    for word in words.split()
}
_YES = {"y", "yes", "t", "true", "1", "x", "j", "ja", "oui", "wahr", "vrai"}
_YES |= {"hit", "touched", "breached", "triggered", "knocked", "knockedin", "knockedout"}
_NO = {"n", "no", "f", "false", "0", "nein", "non", "falsch", "faux", "alive", "live"}
_NO |= {"nothit", "untouched", "nottouched", "notbreached", "nottriggered", "notknocked"}


def monitoring(text: str) -> Monitoring:
    """``Weekly``, ``American`` or ``1M``."""
    words = words_of(text)
    period = [word for word in words if not _BESIDE_THE_PERIOD.fullmatch(word)] or words[-1:]
    if found := _MONITORING.get("".join(words)) or _MONITORING.get("".join(period)):
        return found
    # Continuous (American) says one thing twice.
    if len(kinds := {_MONITORING.get(word) for word in period}) == 1 and (found := kinds.pop()):
        return found
    raise ValueError(
        f"{shown(text)} is not a kind of monitoring; write continuous, daily, weekly, monthly, "
        "quarterly or expiry"
    )


def paid(text: str) -> str:
    """``At Hit`` or ``Pay at maturity``, as a value of ``rebate_at``."""
    word = re.sub(r"^(?:pay|paid)?(?:at|on)?(?:the)?", "", "".join(words_of(text)))
    return _PAID.get(word, text)


def yes_or_no(text: str) -> str:
    """``Y``, ``Hit`` or ``Alive`` as "yes" or "no". Any other text is left as it is."""
    word = re.sub(r"[\s_]|(?<=[a-z])-|[.,]0+$", "", text.casefold())
    return "yes" if word in _YES else "no" if word in _NO else text
