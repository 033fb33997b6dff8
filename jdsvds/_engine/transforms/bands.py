"""Polynomials in ``A^H A`` as signals: at the angle t of a value, T_j is ``cos(j t)``.

The filters are those of Kaiser and Schafer, IEEE Trans. Acoust. Speech Signal Process.
28, 1980.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy import fft, special

from ..linalg.arrays import Array
from .chebyshev import Argument

# A series of moments is damped by this window, and summed at so many angles for each.
DENSITY_SHAPE = 6
ANGLES_PER_MOMENT = 8
# A band may pass a fold by this share of its half width, where its filter is nearly 0.
FOLDED_SHARE = 0.1


class Enclosure(NamedTuple):
    """Bounds on the squared values. The top has the angle 0, and the bottom pi."""

    bottom: float
    top: float

    @property
    def argument(self) -> Argument:
        return Argument((self.top + self.bottom) / 2, (self.top - self.bottom) / 2)

    def angle(self, squares: Any) -> Any:
        middle, half, _ = self.argument
        return np.arccos(np.clip((squares - middle) / half, -1, 1))

    def square(self, angles: Any) -> Any:
        return self.bottom + (self.top - self.bottom) * np.cos(angles / 2) ** 2


class Density(NamedTuple):
    """Some angles from 0 to pi, and about how many values lie before each."""

    angles: Array
    counts: Array

    @classmethod
    def from_moments(cls, moments: Array) -> "Density":
        """Sum the series of the traces of T_j (Weisse, Wellein, Alvermann and Fehske,
        Rev. Mod. Phys. 78, 2006).
        """
        size = fft.next_fast_len(ANGLES_PER_MOMENT * len(moments))
        terms = (moments * _window(len(moments) - 1, DENSITY_SHAPE))[1:]
        waves = fft.dst(terms / np.arange(1, len(moments)), 1, size - 1)
        angles = np.linspace(0, math.pi, size + 1)
        counts = (moments[0] * angles + np.r_[0, waves, 0]) / math.pi
        return cls(angles, np.maximum.accumulate(counts))

    def between(self, first: Any, last: Any) -> Any:
        return np.interp(last, *self) - np.interp(first, *self)


class Band(NamedTuple):
    """The angles within ``half`` of a centre, where ``T_stride`` is monotone.

    So the blocks at multiples of the stride show all that the others could.
    """

    centre: float
    half: float
    stride: int

    @classmethod
    def around(cls, centre: float, half: float) -> "Band":
        """Return the band with the longest stride that does not fold it."""
        # The ends of the spectrum are no folds, since nothing lies beyond.
        reach = (1 - FOLDED_SHARE) * min(half, math.pi)
        first, last = max(centre - reach, 0), min(centre + reach, math.pi)
        strides = np.arange(1, max(int(math.pi / (last - first)), 1) + 1)
        cells = np.floor(strides * first / math.pi)
        fits = strides * (last / math.pi) <= cells + 1
        return cls(centre, half, int(strides[fits][-1]))

    def angle(self, cosines: Array) -> Array:
        """Return the angles in the band at which ``T_stride`` has these values."""
        cell = min(int(self.stride * self.centre / math.pi), self.stride - 1)
        turns = np.arccos(np.clip((-1) ** cell * cosines, -1, 1))
        return np.asarray((cell * math.pi + turns) / self.stride)


def peak(centre: float, degree: int, shape: float) -> Array:
    """Return the Chebyshev coefficients of a peak of height 1 at an angle.

    It falls to about ``exp(-shape)`` at a distance of ``shape / degree``.
    """
    waves = np.cos(np.arange(degree + 1) * centre)
    weights = _window(degree, shape) * waves
    weights[0] /= 2
    return np.asarray(weights / (weights @ waves))


def response(weights: Array, angles: Array) -> Array:
    """Return a polynomial's values at some angles."""
    return np.asarray(chebval(np.cos(angles), weights))


def _window(degree: int, shape: float) -> Array:
    places = np.arange(degree + 1) / max(degree, 1)
    return np.asarray(special.i0(shape * np.sqrt(1 - places**2)) / special.i0(shape))
