"""The F and t distributions, which every result needs. Importing scipy's would take a tenth of `process`."""

import math
from statistics import NormalDist


def f_tail(top_dof: float, bottom_dof: float, f: float) -> float:
    """The chance of a ratio of variances above `f`."""
    if not 0 < f < math.inf:
        return 1.0 if f <= 0 else 0.0 if f > 0 else math.nan
    a, b, odds = bottom_dof / 2, top_dof / 2, top_dof * f / bottom_dof
    x, rest = 1 / (1 + odds), odds / (1 + odds)
    power = math.exp(b * math.log(odds) - (a + b) * math.log1p(odds) - _log_beta(a, b))
    if x < (a + 1) / (a + b + 2):  # the side on which the fraction converges quickly
        return power / a / _fraction(a, b, x)
    return 1 - power / b / _fraction(b, a, rest)


def t_limit(dof: float, outside: float = 0.05) -> float:
    """Student's t that is exceeded, on either side, with the chance `outside`."""
    z = -NormalDist().inv_cdf(outside / 2)
    # Abramowitz and Stegun, 26.7.5.
    t = z + (z**3 + z) / (4 * dof) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * dof**2)
    if dof > 1e5:
        return t
    # Newton's method on the logarithms of both, in which the tail is nearly straight.
    for _ in range(50):
        tail = f_tail(1, dof, t * t)
        density = math.exp(-(dof + 1) / 2 * math.log1p(t * t / dof) - _log_beta(dof / 2, 0.5)) / math.sqrt(
            dof
        )
        step = math.log(tail / outside) * tail / (2 * density * t)
        t *= math.exp(step)
        if not abs(step) > 1e-6:
            break
    return t


def _log_beta(a: float, b: float) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


def _fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function (DLMF 8.17.22), by Lentz's method."""
    value, upper, lower = 1.0, 1.0, 0.0
    for n in range(1, 100_000):
        m = n // 2
        term = (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) * x / ((a + n - 1) * (a + n))
        upper, lower = (1 + term / upper) or 1e-300, 1 / ((1 + term * lower) or 1e-300)
        value *= upper * lower
        if not abs(upper * lower - 1) > 1e-15:
            break
    return value
