"""Books: tables with one case, a process and its contract, in each row."""

from sweep.study.book.draft import draft
from sweep.study.book.options import Book
from sweep.study.book.reading import describe
from sweep.study.book.rows import Rows, read_book

__all__ = ["Book", "Rows", "describe", "draft", "read_book"]
