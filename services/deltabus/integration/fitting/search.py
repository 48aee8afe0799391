"""How many peaks a section holds. Those with an apex are given; the others are found from the residual.

Peaks of the method's shape are added one by one, and count if in the end they leave only noise. Otherwise the
shape is not that of the data, and `copies` decides.
"""

import numpy as np

from deltabus.integration.fitting import candidates, copies, solver
from deltabus.integration.fitting.candidates import Choice, better, plausible
from deltabus.integration.fitting.shapes import FREE_SHARE, SHAPES
from deltabus.integration.fitting.solver import Problem, Solution
from deltabus.integration.outline import smooth, turning_points
from deltabus_contracts.base import Floats
from deltabus_contracts.lab.fitting import FitSettings

MIN_SEPARATION = 1.25  # standard deviations; two halves of one real peak lie closer
DECISIVE_GAIN = 100.0  # a peak that only patched a real peak's shape gained less
PROGRESS = 10.0  # what two further peaks must gain for a third to be tried


def search(problem: Problem, apexes: Floats, settings: FitSettings) -> Choice[Solution]:
    shape, fits = SHAPES[settings.shape], [_visible(problem, apexes, settings)]
    while len(fits) <= settings.max_impurities and (trial := _one_more(problem, fits[-1], settings)):
        fits.append(trial)
        # Hidden peaks can mask each other, so that only the last one found proves them all.
        if len(fits) > min(len(fits[0].areas), 2) + 1 and fits[-3].ssr < PROGRESS * trial.ssr:
            break
    proven = [k for k in range(len(fits)) if _proven(problem, fits[: k + 1])]
    if proven:
        best, *further = fits[proven[-1] :]
    elif crested := _from_crests(problem, fits[0], settings):
        best, further = crested, []
    else:
        return copies.search(problem, fits, settings)
    best = _pruned(problem, best, len(fits[0].areas))
    if best.shape is FREE_SHARE and abs(best.parameters[:, -1].mean()) < 0.5:
        halves = solver.optimise(problem, shape, best.parameters, beat=best.ssr)
        best = best if better(problem, best, halves) else halves
    return Choice(best, further[0] if further else None)


def _visible(problem: Problem, apexes: Floats, settings: FitSettings) -> Solution:
    """A bump smaller than a large neighbour's misfit wanders off or turns over, and is let go."""
    shape = SHAPES[settings.shape]
    while True:
        best = solver.optimise(
            problem, shape, np.array([[apex + 0.1, 0.0, *shape.starts[0]] for apex in apexes])
        )
        if settings.refine_shape and settings.shape == "EMG+GMG" and not problem.at_noise(best.ssr):
            best = solver.optimise(problem, FREE_SHARE, best.parameters)
        best = _other_starts(problem, best)
        off = np.abs(best.parameters[:, 0] - apexes) > 1.5 * np.exp(np.minimum(best.parameters[:, 1], 1.0))
        lost = off | (best.areas <= 0)
        lost[np.argmax(np.interp(apexes, problem.x, problem.y))] = False
        if not lost.any():
            return best
        apexes = apexes[~lost]


def _from_crests(problem: Problem, last: Solution, settings: FitSettings) -> Solution | None:
    """Two shoulders may each spoil the fit of the other: all are tried at once, and must leave only noise."""
    places = _crests(problem)
    if not len(last.areas) < len(places) <= len(last.areas) + settings.max_impurities:
        return None
    log_sd = min(float(last.parameters[:, 1].min()), 0.0)
    start = np.array([[place + 0.3, log_sd, *last.shape.starts[0]] for place in places])
    trial = _other_starts(problem, solver.optimise(problem, last.shape, start))
    sound = (trial.areas > 0).all() and _apart(trial) and last.ssr > DECISIVE_GAIN * trial.ssr
    return trial if sound and problem.at_noise(trial.ssr) else None


def _proven(problem: Problem, fits: list[Solution]) -> bool:
    """Whether the last fit holds. A few small peaks would patch any fault of the shape down to the noise."""
    if not problem.at_noise(fits[-1].ssr) or len(fits) == 1:
        return problem.at_noise(fits[-1].ssr)
    last, trial = fits[-2:]
    if np.ptp(trial.parameters[:, 1]) > 0.7 or not (_apart(trial) or last.ssr > DECISIVE_GAIN * trial.ssr):
        return False
    return not better(
        problem, solver.optimise(problem, last.shape.freed(), last.parameters, beat=trial.ssr), trial
    )


def _apart(solution: Solution) -> bool:
    return candidates.separation(solution) > MIN_SEPARATION


def _other_starts(problem: Problem, best: Solution) -> Solution:
    """The distortions can trade places, so one start may end in the wrong minimum."""
    tailing = best.parameters[:, 2:4].sum() > 0.7 * len(best.parameters)
    for start in best.shape.starts[1:]:
        if problem.at_noise(best.ssr):
            break
        if start[0] > 0 or not tailing:
            parameters = best.parameters.copy()
            parameters[:, 2:] = start
            trial = solver.optimise(problem, best.shape, parameters, beat=best.ssr)
            if trial.ssr < best.ssr and (trial.areas > 0).all():
                best = trial
    return best


def _one_more(problem: Problem, last: Solution, settings: FitSettings) -> Solution | None:
    """The best fit with one more peak, if it is better by more than chance."""
    needed, best, min_share = candidates.needed(problem, last), None, settings.min_impurity_share
    for start in _starts(problem, last, last.ssr - needed):
        trial = solver.optimise(problem, last.shape, start, beat=best.ssr if best else np.inf)
        if plausible(trial, min_share) and (best is None or trial.ssr < best.ssr):
            best = trial
            if problem.at_noise(best.ssr):
                break
    if best is not None:
        best = _other_starts(problem, best)
    return best if best is not None and best.ssr < needed and plausible(best, min_share) else None


def _starts(problem: Problem, last: Solution, gain: float) -> list[Floats]:
    like, starts = candidates.typical(last), []
    like[1] -= 0.15
    for peak in candidates.wanted(problem, last, like, gain):
        start = np.vstack((last.parameters, peak))
        near = np.abs(start[:, 0] - peak[0]) < 3 * np.exp(start[:, 1])
        # A peak that stood in for two has grown too wide and too lopsided.
        start[near, 1] = start[near, 1].min()
        starts.append(start)
    if not problem.at_noise(last.ssr):
        # Two peaks under one apex leave a residual on both flanks, which points at neither.
        worst = candidates.worst(last)
        start = np.vstack((last.parameters, last.parameters[worst]))
        start[[worst, -1], 0] += np.array([-0.55, 0.55]) * np.exp(start[worst, 1])
        start[[worst, -1], 1] -= 0.2
        starts.insert(1, start)
    for start in starts:
        start[:, 2:] = last.shape.starts[0]
    return starts


def _crests(problem: Problem) -> Floats:
    """Where the signal bends downwards, which a tail never does."""
    bend = -np.diff(smooth(smooth(problem.y, 1), 1), 2)
    noise = np.sqrt(problem.noise_ssr / len(problem.x)) / problem.weight.min()
    turns = turning_points(bend, max(3 * noise, 0.01 * bend.max()))
    return problem.x[[apex + 1 for apex in turns[1::2] if bend[apex] > noise]]


def _pruned(problem: Problem, best: Solution, visible: int) -> Solution:
    """A peak that was added early may have been made needless by later ones."""
    for k in reversed(range(len(best.parameters) if len(best.parameters) > visible + 1 else 0)):
        trial = solver.optimise(problem, best.shape, np.delete(best.parameters, k, axis=0), beat=best.ssr)
        if (trial.areas > 0).all() and not better(problem, best, trial):
            return trial
    return best
