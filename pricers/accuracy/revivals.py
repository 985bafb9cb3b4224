# FORWARD: use pricers.processes.lattices
from pricers.processes.lattices import SCAN, envelope, first_revival, revives

__all__ = ["SCAN", "envelope", "first_revival", "revives"]
