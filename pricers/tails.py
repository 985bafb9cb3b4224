# FORWARD: use pricers.fourier.tails
from pricers.fourier.tails import Tails, least_distance, power_tail

__all__ = ["Tails", "least_distance", "power_tail"]
