"""The loops of `plain`, in Numba. They vectorise over the nodes, and skip those that have died."""

from pricers.galerkin.compiled.bessel import moments
from pricers.galerkin.compiled.blocks import add_blocks

__all__ = ["add_blocks", "moments"]
