"""Directed search: draw cases where each scheme's error is largest, a generation at a time."""

from sweep.searching.hunt import search

__all__ = ["search"]
