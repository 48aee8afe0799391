"""The five peak shapes of Iannone, Koppmann and Rudolph (equations 4 to 8), corrected so that a0 is the area.

a1 is the centre and a2 the width of the underlying Gaussian; a3 and a4 distort it. All arguments broadcast.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erfcx, expit, log_ndtr, ndtr

from deltabus_contracts.base import Floats

Number = float | Floats
ROOT_2PI = math.sqrt(2 * math.pi)
HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
KNOTS = np.array([-2.4, -1.6, -0.8, 0.0, 0.8, 1.6, 2.6])  # of a warp, in standard deviations from the mean
KNOT_WIDTH = 0.7


def _not_zero(value: Number) -> Floats:
    return np.where(np.abs(value) < 1e-12, 1e-12, value)


def hvl(x: Floats, a0: Number, a1: Number, a2: Number, a3: Number) -> Floats:
    """Haarhoff-Van der Linde."""
    overload = _not_zero(a1 * a3 / a2**2)
    z, size = np.sign(overload) * (x - a1) / a2, np.abs(overload)
    log_denominator = np.logaddexp(-size - np.log(-np.expm1(-size)), log_ndtr(z))
    return np.asarray(a0 / (a2 * size * ROOT_2PI) * np.exp(-z * z / 2 - log_denominator))


def emg(x: Floats, a0: Number, a1: Number, a2: Number, a3: Number) -> Floats:
    """Exponentially modified Gaussian. A negative a3 gives a front instead of a tail."""
    tail = _not_zero(a3 / a2)
    z, rate = np.sign(tail) * (x - a1) / a2, 1 / np.abs(tail)
    gap = rate - z
    near = np.exp(-z * z / 2) * erfcx(np.abs(gap) / math.sqrt(2)) / 2
    far = np.exp(np.minimum(rate * (rate / 2 - z), 0)) - near
    return np.asarray(a0 * rate / a2 * np.where(gap >= 0, near, far))


def gmg(x: Floats, a0: Number, a1: Number, a2: Number, a3: Number) -> Floats:
    """Half-Gaussian modified Gaussian."""
    spread = np.hypot(a2, a3)
    z = (x - a1) / spread
    return np.asarray(2 * a0 / (ROOT_2PI * spread) * np.exp(-z * z / 2) * ndtr(z * (a3 / a2)))


def gemg5(x: Floats, a0: Number, a1: Number, a2: Number, a3: Number, a4: Number) -> Floats:
    """A Gaussian modified by the product of a half-Gaussian (a3) and an exponential (a4), both positive."""
    spread, offset = np.hypot(a2, a3), x - a1
    exponent = (
        -(((offset + a3**2 / a4) / spread) ** 2) / 2
        + log_ndtr(a3 * (offset - a2**2 / a4) / (a2 * spread))
        - log_ndtr(-a3 / a4)
    )
    return np.asarray(a0 / (ROOT_2PI * spread) * np.exp(exponent))


def emg_gmg(
    x: Floats, a0: Number, a1: Number, a2: Number, a3: Number, a4: Number, share: Number = 0.5
) -> Floats:
    """An EMG (a3) plus a GMG (a4). In the paper each has half of the area."""
    return emg(x, a0 * share, a1, a2, a3) + gmg(x, a0 * (1 - share), a1, a2, a4)


def _hvl_moments(a3: Floats) -> tuple[Floats, Floats]:
    """Only roughly, which is all that the optimiser needs."""
    return -np.arcsinh(0.28 * a3), (1 + 0.002 * a3**2) ** 0.25


def _emg_moments(a3: Floats) -> tuple[Floats, Floats]:
    return a3, np.hypot(1, a3)


def _gmg_moments(a3: Floats) -> tuple[Floats, Floats]:
    return HALF_NORMAL_MEAN * a3, np.sqrt(1 + (1 - HALF_NORMAL_MEAN**2) * a3**2)


def _gemg5_moments(a3: Floats, a4: Floats) -> tuple[Floats, Floats]:
    cut = a3 / a4  # the modifier is a normal distribution, truncated this far above its mean
    hazard = HALF_NORMAL_MEAN / erfcx(cut / math.sqrt(2))
    return a3 * (hazard - cut), np.sqrt(1 + a3**2 * np.maximum(1 - hazard * (hazard - cut), 0))


def _emg_gmg_moments(a3: Floats, a4: Floats, share: Number = 0.5) -> tuple[Floats, Floats]:
    mean = share * a3 + (1 - share) * HALF_NORMAL_MEAN * a4
    return mean, np.sqrt(1 + 2 * share * a3**2 + (1 - share) * a4**2 - mean**2)


@dataclass(frozen=True)
class Distortion:
    """One parameter of a shape, on the optimiser's scale."""

    stretch: Callable[[Floats], Floats]  # to the paper's scale
    bound: float
    spread: float  # expected between neighbouring peaks


TAIL = Distortion(np.sinh, 4.0, 0.15)
POSITIVE_TAIL = Distortion(np.exp, 4.0, 0.15)
SHARE = Distortion(lambda value: 0.5 + value / 2, 1.0, 0.1)
WARP = Distortion(np.asarray, 0.6, 0.02)
SLOW_SHARE = Distortion(lambda value: 0.3 * expit(value - 2), 6.0, 0.3)
SLOW_LENGTH = Distortion(lambda value: 2 * np.exp(value), 1.8, 0.15)  # in standard deviations


@dataclass(frozen=True)
class Shape:
    """A shape as the optimiser sees it: by mean, log of standard deviation, and stretched distortions.

    In the paper's parameters a longer tail also moves and widens the peak, which makes a fit crawl.
    """

    function: Callable[..., Floats]
    moments: Callable[..., tuple[Floats, Floats]]  # mean and standard deviation, for a1 = 0 and a2 = 1
    distortions: tuple[Distortion, ...]
    starts: tuple[tuple[float, ...], ...]

    def freed(self) -> "Shape":
        """With a slow tail and a smooth warp of the time axis besides. Both keep the area."""
        return replace(self, distortions=(*self.distortions, SLOW_SHARE, SLOW_LENGTH, *(WARP,) * len(KNOTS)))

    def curves(self, x: Floats, parameters: Floats) -> Floats:
        """Peaks of unit area, one for each row of parameters."""
        own = len(self.starts[0])
        distortions = [self.distortions[k].stretch(parameters[..., 2 + k, None]) for k in range(own)]
        offset, sd = self.moments(*distortions)
        scale = np.exp(-parameters[..., 1, None])
        z = (x - parameters[..., 0, None]) * scale
        tail: Number = 0.0
        if len(self.distortions) > own:
            share = SLOW_SHARE.stretch(parameters[..., 2 + own, None])
            tail = emg(z, scale * share, 0.0, 1.0, SLOW_LENGTH.stretch(parameters[..., 3 + own, None]))
            away = (z[..., None] - KNOTS) / KNOT_WIDTH
            bumps, sizes = np.exp(-away * away / 2), parameters[..., 4 + own :, None]
            z = z + (bumps @ sizes)[..., 0]
            scale = scale * (1 - share) * np.maximum(1 - ((bumps * away) @ sizes)[..., 0] / KNOT_WIDTH, 0)
        # a1 = a2 = 1 keeps HVL, whose distortion scales with a1, free of the time axis's origin.
        return self.function(z * sd + (offset + 1), scale * sd, 1.0, 1.0, *distortions) + tail


SHAPES = {
    "HVL": Shape(hvl, _hvl_moments, (TAIL,), ((0.8,), (-0.8,))),
    "EMG": Shape(emg, _emg_moments, (TAIL,), ((0.7,), (-0.7,))),
    "GMG": Shape(gmg, _gmg_moments, (TAIL,), ((1.0,), (-1.0,))),
    "GEMG5": Shape(gemg5, _gemg5_moments, (POSITIVE_TAIL,) * 2, ((0.7, 0.3), (1.5, -0.3))),
    "EMG+GMG": Shape(
        emg_gmg, _emg_gmg_moments, (TAIL,) * 2, ((0.8, 0.6), (0.5, 1.4), (1.3, 0.2), (-0.7, -0.7))
    ),
}
FREE_SHARE = Shape(
    emg_gmg,
    _emg_gmg_moments,
    (TAIL, TAIL, SHARE),
    ((0.9, 0.8, 0.0), (0.9, 0.9, 0.9), (1.2, 1.3, -0.9), (2.0, 0.8, -0.6), (-0.7, -1.2, -0.5)),
)
