"""Directed search: draw cases where each scheme's error is largest, a generation at a time."""

from sweep.searching.searcher import search

__all__ = ["search"]
