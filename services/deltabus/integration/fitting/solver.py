"""Least squares for the peaks of one section on the major beam.

Areas and baseline are linear, and are solved for at every step (variable projection). Neighbouring
peaks are held to a like shape by a prior whose weight follows the misfit: where the shape describes the
data it hardly acts, and where it does not, it stops one peak from taking over another's tail. No library
optimiser lets the weight change between steps, hence the Levenberg-Marquardt loop here.
"""

from dataclasses import dataclass

import numpy as np

from deltabus.integration.fitting.shapes import Shape
from deltabus_contracts.base import Floats

STEP = 1e-6
WIDTH_SPREAD = 0.1  # relative, expected between neighbouring peaks
MISFIT_FEATURES = 8  # a wrong shape leaves about this many independent lobes, however dense the points
MAX_STEPS = 50


@dataclass(frozen=True)
class Problem:
    """Time is in units of a peak's standard deviation and the signal in units of its range."""

    x: Floats
    y: Floats
    weight: Floats  # multiplies the residuals
    baseline: Floats  # one row for each term
    noise_ssr: float  # what noise alone leaves of the weighted sum of squares

    def variance(self, ssr: float) -> float:
        """Of unit weight. What exceeds the noise does not average out over the points."""
        excess = max(ssr - self.noise_ssr * (1 + 4 * np.sqrt(2 / len(self.x))), 0.0)
        return float(ssr / len(self.x) + excess / MISFIT_FEATURES)

    def at_noise(self, ssr: float) -> bool:
        return self.variance(ssr) <= 1.01 * ssr / len(self.x)


@dataclass(frozen=True)
class Solution:
    shape: Shape
    parameters: Floats  # one row for each peak
    linear: Floats  # areas, then baseline terms
    design: Floats  # weighted, one row for each linear coefficient
    residual: Floats  # weighted
    ssr: float

    @property
    def areas(self) -> Floats:
        return self.linear[: len(self.parameters)]

    @property
    def tied(self) -> bool:
        """Whether the peaks are copies of one another."""
        return bool(np.allclose(self.parameters[:, 1:], self.parameters[0, 1:], rtol=0, atol=1e-9))


def project(problem: Problem, shape: Shape, parameters: Floats) -> Solution:
    """The best areas and baseline for given shapes."""
    design = np.concatenate((shape.curves(problem.x, parameters), problem.baseline)) * problem.weight
    target = problem.y * problem.weight
    linear = _solve(design @ design.T, design @ target)
    residual = target - linear @ design
    return Solution(shape, parameters, linear, design, residual, float(residual @ residual))


def slopes(shape: Shape, x: Floats, parameters: Floats) -> Floats:
    """Derivatives of the unit peaks, by peak, parameter and point."""
    count = parameters.shape[1]
    curves = shape.curves(x, parameters[:, None, :] + STEP * np.eye(count + 1, count))
    return (curves[:, :count] - curves[:, count:]) / STEP


def jacobian(problem: Problem, solution: Solution) -> Floats:
    """Weighted, one row for each nonlinear parameter."""
    rows = slopes(solution.shape, problem.x, solution.parameters) * solution.areas[:, None, None]
    return rows.reshape(-1, len(problem.x)) * problem.weight


def without(rows: Floats, basis: Floats) -> Floats:
    """What is left of the rows once all that the basis can imitate is taken out."""
    return rows - _solve(basis @ basis.T, basis @ rows.T).T @ basis


def prior_precision(shape: Shape, peaks: int) -> Floats:
    """Holds each peak's shape near the section's mean, and distortions within their bounds."""
    spreads = np.array([np.inf, WIDTH_SPREAD, *(each.spread for each in shape.distortions)])
    bounds = np.array([np.inf, np.inf, *(each.bound for each in shape.distortions)])
    alike = np.kron(np.eye(peaks) - 1 / peaks, np.diag(spreads**-2.0))
    return np.asarray(alike + np.diag(np.tile(bounds**-2.0, peaks) / peaks))


def optimise(
    problem: Problem,
    shape: Shape,
    start: Floats,
    beat: float = np.inf,
    *,
    tied: bool = False,
    steps: int = MAX_STEPS,
) -> Solution:
    """Gives up early where progress is too slow to get the sum of squares below `beat`.

    `tied` peaks are copies of one another, and differ in place and size alone.
    """
    count, span = 2 + len(shape.distortions), problem.x[-1] - problem.x[0]
    low = np.array(
        [problem.x[0], np.log(span / len(problem.x) / 2), *(-each.bound for each in shape.distortions)]
    )
    high = np.array([problem.x[-1], np.log(span / 3), *(each.bound for each in shape.distortions)])
    precision, damping = prior_precision(shape, len(start)), 1e-3
    start = np.pad(start[:, :count], ((0, 0), (0, max(0, count - start.shape[1]))))
    moves = np.eye(start.size)  # the directions that a step may take
    if tied:
        start[:, 1:] = start[:, 1:].mean(axis=0)
        moves = np.vstack((moves[::count], np.tile(np.eye(count)[1:], len(start))))
    best = project(problem, shape, np.clip(start, low, high))
    for _ in range(steps):
        prior, flat = precision * problem.variance(best.ssr), best.parameters.ravel()
        rows = without(jacobian(problem, best), best.design)
        curvature = moves @ (rows @ rows.T + prior) @ moves.T
        gradient = moves @ (rows @ best.residual - prior @ flat)
        # A parameter that presses against its bound stays out of the step.
        top, bottom = (moves @ at.ravel() > 0 for at in (best.parameters >= high, best.parameters <= low))
        held = np.where(gradient > 0, top, bottom)
        curvature, gradient = curvature * np.outer(~held, ~held), gradient * ~held
        diagonal = np.diag(curvature)
        scale = np.diag(diagonal + 1e-4 * diagonal.max())
        cost = best.ssr + flat @ prior @ flat
        while True:
            step = _solve(curvature + damping * scale, gradient) @ moves
            step /= max(1.0, np.abs(step).max() / 0.7)
            trial = project(problem, shape, np.clip(best.parameters + step.reshape(-1, count), low, high))
            gain = cost - trial.ssr - trial.parameters.ravel() @ prior @ trial.parameters.ravel()
            if gain > 0:
                break
            damping = max(damping * 8, 1e-7)
            if damping > 1e3:
                return best
        best, damping = trial, damping / 10
        if (gain < 2e-3 * cost and damping < 1e-3) or (gain < 0.03 * cost and best.ssr > 2 * beat):
            return best
    return best


def covariance(problem: Problem, solution: Solution) -> Floats:
    """Of the nonlinear parameters, then the linear ones; widened for misfit."""
    rows = np.concatenate((jacobian(problem, solution), solution.design))
    variance, size = problem.variance(solution.ssr), solution.parameters.size
    curvature = rows @ rows.T
    curvature[:size, :size] += variance * prior_precision(solution.shape, len(solution.parameters))
    return variance * _solve(curvature, np.eye(len(rows)))


def _solve(matrix: Floats, right: Floats) -> Floats:
    """A trace of ridge keeps two coinciding peaks from making the matrix singular."""
    return np.asarray(np.linalg.solve(matrix + np.diag(1e-13 * np.diag(matrix) + 1e-300), right))
