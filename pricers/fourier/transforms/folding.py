"""A shorter grid with the same ξ_max, for a convolution that is needed only over a short range.

A long period keeps a kernel's tails from wrapping. But between two barriers only steps shorter
than the corridor count, so the tails can be cut off instead, once, and the period shrunk to about
twice the corridor.
"""

import numpy as np

from pricers.arrays import Complex
from pricers.filters import Planck
from pricers.fourier.transforms.circulant import smooth_length

# Samples over which the kernel is tapered off. That widens its spectrum by some 2% of ξ_max, where
# a filter has left nothing.
_TAPER = 8192


def fold(Psi: Complex, reach: float) -> Complex:
    """The half spectrum of a kernel that equals Ψ's within `reach`, a fraction of Ψ's period.

    The kernel's samples keep their spacing, so x_max shrinks in step with the count of points.
    Ψ is returned as it is if little would be saved.
    """
    M = 2 * (Psi.size - 1)
    kept = int(reach * M) + 1
    short = smooth_length(2 * kept + _TAPER)
    if short > 0.8 * M or 2 * (kept + _TAPER) >= M:
        return Psi
    index = np.arange(-kept - _TAPER, kept + _TAPER + 1)
    taper = Planck(epsilon=_TAPER / index[-1])(index / index[-1])
    kernel = np.fft.irfft(Psi, M)[index] * taper
    return np.fft.rfft(np.bincount(index % short, kernel, short))
