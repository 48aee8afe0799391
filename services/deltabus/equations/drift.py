"""NOAA GML's test for drift in a cylinder, with the covariances kept."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from deltabus.equations.distributions import t_limit
from deltabus_contracts.base import Floats
from deltabus_contracts.lab.materials import YEAR_S


@dataclass(frozen=True)
class DriftFit:
    """value(t) = Σ coefficients[i]·tⁱ, with t in years since `epoch`."""

    epoch: datetime
    coefficients: tuple[float, ...]
    covariance: Floats
    dates: int
    dof: int
    birge_ratio: float | None  # the scatter over what the stated u explain
    t: float | None = None  # of the top coefficient; for the mean, of the line that failed
    t_critical: float | None = None

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def drifting(self) -> bool:
        return self.degree > 0

    @property
    def tested(self) -> bool:
        """False where there are too few dates to test a line."""
        return self.t is not None

    @property
    def u(self) -> tuple[float, ...]:
        return tuple(np.sqrt(np.diag(self.covariance)).tolist())

    def at(self, time: datetime) -> tuple[float, float]:
        """The value and its standard uncertainty."""
        powers = ((time - self.epoch).total_seconds() / YEAR_S) ** np.arange(self.degree + 1)
        return float(powers @ self.coefficients), math.sqrt(max(0.0, powers @ self.covariance @ powers))


def drift_test(times: Sequence[datetime], values: Sequence[float], u: Sequence[float]) -> DriftFit:
    """The first of quadratic (four or more dates), line (three) and mean whose top term passes a t-test.

    Give one value for each occasion, with a `u` that leaves out what all of them share, such as the scale.
    The test is two-tailed at 95 %. Scatter beyond what `u` explains widens the covariance.
    """
    y, sigma = np.asarray(values, dtype=float), np.asarray(u, dtype=float)
    if not len(times) == len(y) == len(sigma) > 0:
        raise ValueError("the drift test needs a time, a value and a u for each of one or more analyses")
    if not (np.isfinite(y).all() and np.isfinite(sigma).all() and (sigma > 0).all()):
        raise ValueError("the drift test needs finite values, each with a u above zero")
    seconds = np.array([(time - times[0]).total_seconds() for time in times])
    centre_s = float(np.average(seconds, weights=sigma**-2))
    epoch, years = times[0] + timedelta(seconds=centre_s), (seconds - centre_s) / YEAR_S
    dates = len({time.date() for time in times})
    t = t_critical = None
    for degree in range(min(2, max(0, dates - 2)), -1, -1):
        design = np.vander(years, degree + 1, increasing=True) / sigma[:, None]
        inverse = np.linalg.pinv(design)
        coefficients, dof = inverse @ (y / sigma), len(y) - degree - 1
        birge = float(np.linalg.norm(y / sigma - design @ coefficients)) / math.sqrt(dof) if dof else None
        covariance = inverse @ inverse.T * max(1.0, birge or 0.0) ** 2
        if degree:
            t = abs(float(coefficients[-1])) / math.sqrt(covariance[-1, -1])
            t_critical = t_limit(dof)
            if t > t_critical:
                break
    return DriftFit(epoch, tuple(coefficients.tolist()), covariance, dates, dof, birge, t, t_critical)
