# FORWARD: use pricers.validation
from pricers.validation import instance, is_list, set_integer, set_real, shown

__all__ = ["instance", "is_list", "set_integer", "set_real", "shown"]
