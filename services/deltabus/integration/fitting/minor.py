"""Each peak's ratio of a minor beam to the major beam.

The minor beam is fitted with the major beam's own peaks, shifted in time. Each of those carries its share of
the major beam's residual, so whatever the shape function misses is in both beams alike and cancels.
"""

from dataclasses import dataclass

import numpy as np

from deltabus.integration.fitting import solver
from deltabus.integration.fitting.major import Decomposition, FitFailed
from deltabus.integration.fitting.noise import variances
from deltabus.integration.fitting.sections import Mask
from deltabus.integration.outline import smooth
from deltabus_contracts.base import Floats

MAX_SHIFT = 1.5  # standard deviations of a peak
MIN_CHI2_GAIN = 20.0  # for each further parameter
MISFIT_COVER = 2.0  # a residual shows only the part of a distortion that the fit could not absorb
MISFIT_EXCESS = 3.0  # of the residual over noise, from which the misfit sets the weights


@dataclass(frozen=True)
class Ratios:
    """One value for each peak of the section."""

    values: Floats
    u: Floats
    shifts_s: Floats
    estimator: Floats  # how each ratio responds to each point of the minor beam
    baseline: Floats
    r2: float
    at_noise: bool


@dataclass(frozen=True)
class _State:
    ratios: Floats
    shifts: Floats
    baseline: Floats
    residual: Floats
    estimator: Floats
    unknowns: int


def ratios(fit: Decomposition, signal: Floats, keep: Mask) -> Ratios:
    count, total = len(fit.scales), fit.peaks.sum(axis=0)
    keep = keep & fit.keep
    if keep.sum() < 2 * count + len(fit.terms) + 16:
        raise FitFailed("a minor beam has too few points that are not saturated")
    first = np.full(count, np.ptp(signal) / np.ptp(total))
    state = _State(first, np.zeros(count), signal, signal, fit.peaks, 0)
    state = _solved(fit, signal, keep / (total / total.max() + 0.02), state)
    variance = variances(state.residual, total)
    weight = keep / variance
    state = _solved(fit, signal, weight, state)
    block = max(2, int(1 / np.median(np.diff(fit.x))))

    def excess(state: _State) -> float:
        return _excess(state.residual * np.sqrt(weight), block)

    def better(trial: _State, last: _State) -> bool:
        gain = (last.residual**2 - trial.residual**2) @ weight
        return bool(gain > MIN_CHI2_GAIN * max(1, trial.unknowns - last.unknowns))

    rival, unlike = None, excess(state) > 1
    if unlike:
        own = _solved(fit, signal, weight, state, own_shifts=True) if count > 1 else state
        if excess(own) == 1 and better(own, state):
            state, unlike = own, False
        else:
            bent, trust = _solved(fit, signal, weight, state, distorted=True), weight
            distorted = better(bent, state)
            state = bent if distorted else state
            if excess(state) > MISFIT_EXCESS:
                # These weights keep the area, and do not let a misfit under the peak bend the baseline.
                trust = keep / (total / total.max() + 0.003)
                state = _solved(fit, signal, trust, state, distorted=distorted)
            if count > 1 and excess(state) > 1:
                rival = _solved(fit, signal, trust, state, own_shifts=True, distorted=distorted)
                if 10 * excess(rival) < excess(state):
                    state, rival = rival, None

    scatter = min(state.residual**2 @ weight / (keep.sum() - state.unknowns), 1.5)
    squares = state.estimator**2 @ variance * scatter + _from_overlap(fit, state)
    if excess(state) > 1:
        # Residuals that run in waves do not average out point by point.
        waves = np.add.reduceat(state.estimator * state.residual, np.arange(0, len(signal), block), axis=1)
        squares = squares + MISFIT_COVER**2 * (waves**2).sum(axis=1)
    if unlike:
        # A long tail with another ratio, such as an amplifier's memory, ends up in the baseline.
        stray = state.baseline + state.residual - np.average(state.ratios, weights=fit.scales) * fit.baseline
        squares = squares + (fit.doubtful_area(stray) / fit.scales.sum()) ** 2
    if rival:
        squares = squares + (rival.ratios - state.ratios) ** 2 / 4
    r2 = 1 - float(state.residual @ state.residual / (signal[keep].var() * keep.sum() + 1e-300))
    shifts_s, at_noise = state.shifts * fit.sd_s, excess(state) == 1
    return Ratios(state.ratios, np.sqrt(squares), shifts_s, state.estimator, state.baseline, r2, at_noise)


def _solved(
    fit: Decomposition,
    signal: Floats,
    weight: Floats,
    state: _State,
    *,
    own_shifts: bool = False,
    distorted: bool = False,
) -> _State:
    """Gauss-Newton on the time shift: one for the section, or one for each peak."""
    count, leftovers = len(fit.scales), fit.shares() * fit.residual
    groups = np.eye(count) if own_shifts else np.ones((1, count))
    values, shifts = state.ratios, state.shifts
    half = int(0.1 / np.median(np.diff(fit.x)))
    for _ in range(10):
        moved = fit.parameters.copy()
        moved[:, 0] += shifts
        model = fit.shape.curves(fit.x, moved) * fit.scales[:, None]
        extra = np.array(
            [np.interp(fit.x - by, fit.x, each) for by, each in zip(shifts, leftovers, strict=True)]
        )
        peaks = values[:, None] * (model + [smooth(each, half) for each in extra])
        bends = _bends(fit.x, peaks, moved) if distorted else peaks[:0]
        rest = np.concatenate((fit.terms, bends, -groups @ np.gradient(peaks, fit.x, axis=1)))
        # The noise-free peaks weigh the points, so that the major beam's noise biases nothing.
        probes, design = np.concatenate((model, rest)) * weight, np.concatenate((model + extra, rest))
        norm = 1 / np.sqrt(np.abs((probes * design).sum(axis=1)) + 1e-300)[:, None]
        matrix = norm * probes @ (norm * design).T + 1e-13 * np.eye(len(norm))
        estimator = norm * (np.linalg.inv(matrix) @ (norm * probes))
        solution = estimator @ signal
        values, moves = solution[:count], solution[-len(groups) :] @ groups
        if distorted:  # the bends imitate a common shift, which would then wander off
            moves -= np.average(moves, weights=fit.scales)
        shifts = np.clip(shifts + np.clip(moves, -0.5, 0.5), -MAX_SHIFT, MAX_SHIFT)
        if np.abs(moves).max() < 1e-3:
            break
    baseline = solution[count : count + len(fit.terms)] @ fit.terms
    residual = (signal - solution @ design) * (weight > 0)
    return _State(values, shifts, baseline, residual, estimator[:count], len(solution))


def _bends(x: Floats, peaks: Floats, parameters: Floats) -> Floats:
    """Ways for a minor beam's peaks to differ in shape. All are derivatives, so none changes an area.

    A slower amplifier broadens them, and on a loaded column the isotopic shift varies across the peak.
    """
    z = np.tanh((x - parameters[:, :1]) * np.exp(-parameters[:, 1:2]) / 2)
    level = peaks / (np.abs(peaks).max(axis=1, keepdims=True) + 1e-300)
    flows = [peaks]
    for _ in range(3):
        flows.append(np.gradient(flows[-1], x, axis=1))
    flows = [*flows[1:], *(peaks * z**power for power in range(1, 6)), peaks * level, flows[1] * level]
    return np.asarray(np.gradient(np.sum(flows, axis=1), x, axis=1))


def _excess(normalised: Floats, block: int) -> float:
    """By how much sums of blocks scatter more than white noise of unit variance; 1 if within chance."""
    sums = np.add.reduceat(normalised, np.arange(0, len(normalised), block))
    ratio = float((sums**2).sum() / len(normalised))
    return ratio if ratio > 1 + 3 * np.sqrt(2 / len(sums)) else 1.0


def _from_overlap(fit: Decomposition, state: _State) -> Floats:
    """The variance from signal that may belong to a neighbour with another ratio."""
    count, each = fit.parameters.shape
    slopes = solver.slopes(fit.shape, fit.x, fit.parameters) * fit.scales[:, None, None]
    changes = np.concatenate((slopes.reshape(count * each, -1), fit.peaks / fit.scales[:, None]))
    owners = np.concatenate((np.repeat(state.ratios, each), state.ratios))
    # What one peak gains, the residual loses, and that is shared out by the local ratio.
    local = state.ratios @ fit.shares()
    sensitivity = state.estimator @ (changes * (owners[:, None] - local)).T
    return np.asarray(np.maximum(((sensitivity @ fit.covariance) * sensitivity).sum(axis=1), 0))
