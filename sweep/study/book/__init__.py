"""Books: tables with one case, a process and its contract, in each row."""

from sweep.study.book.rows import Book, read_book

__all__ = ["Book", "read_book"]
