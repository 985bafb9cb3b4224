# FORWARD: use sweep.bundled
from sweep.bundled import book_of, bundled

__all__ = ["book_of", "bundled"]
