# FORWARD: use sweep.study.keys
from pricers.schedule import is_even
from sweep.study.keys import Dates


def by_value(dates: Dates) -> Dates:
    return len(dates) if isinstance(dates, tuple) and is_even(dates) else dates
