"""Estimating how fast each run goes, by matching it to its neighbours."""

from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from jaxtyping import Float
from scipy.sparse.csgraph import minimum_spanning_tree

from ..data.runs import ReducedRuns
from ..utils.backend import adjoint
from ..utils.sampling import TAPS, look_up, pad
from ..utils.threads import threaded

# Runs are matched on this many principal components.
_COMPONENTS = 8
# Neighbours differ in speed by at most this factor.
_LARGEST_RATIO = 6.0
# The log-time grid spans this factor below the end of a run.
_DEPTH = 300.0
# That grid has this many points a snapshot, within these bounds.
_OVERSAMPLING, _GRID_BOUNDS = 4, (1024, 16384)
# Steps of Gauss-Newton, of a shrinking grid search, and of reweighting.
_ITERATIONS, _ZOOMS, _REWEIGHTINGS = 12, 12, 10
# Gauss-Newton's finite difference, its longest step, and the step at which it has converged.
_NUDGE, _LONGEST_STEP, _CONVERGED = 1e-7, 0.3, 1e-8
# Runs that overlap by less than this share would match by chance, and get the largest misfit
# that two unit vectors can have.
_LEAST_OVERLAP, _WORST_MISFIT = 0.25, 4.0
# A match counts half once it is this many times further off than the median one.
_OUTLIER = 4


class _Match(NamedTuple):
    log_ratio: float
    misfit: float


def estimate_stretches(runs: ReducedRuns, both: bool) -> list[Float[np.ndarray, " run"]]:
    """Candidates for each run's stretch of time: one that lays whole runs onto each other, and
    if `both` one that matches frequencies, whatever the phase and the envelope."""
    signals = _leading_components(runs)
    edges = neighbours(runs.params)
    wanted = int(np.clip(_OVERSAMPLING * runs.lengths.max(), *_GRID_BOUNDS))
    count = scipy.fft.next_fast_len(wanted, real=True)
    logs = [_in_log_time(signal, count) for signal in signals]
    padded = [np.asarray(pad(signal)) for signal in signals]
    windows = np.log(runs.ends - runs.starts)

    def match(edge: np.ndarray) -> np.ndarray:
        first, second = edge
        guess = _best_ratio(logs[first], logs[second])
        fits = [_refine(padded[first], padded[second], guess, loose=False)]
        if both:
            fits.append(_refine(padded[first], padded[second], fits[0].log_ratio, loose=True))
        return np.array(fits) + [windows[second] - windows[first], 0.0]

    found = np.array([match(edge) for edge in edges])
    return [np.exp(_reconcile(edges, found[:, kind], len(signals))) for kind in range(1 + both)]


def stretches_about_zero(
    runs: ReducedRuns, guess: Float[np.ndarray, " run"]
) -> Float[np.ndarray, " run"]:
    """Stretches about the time zero, for runs that were recorded from a later one. `guess` holds
    those about each run's start, which are close if that start is early."""
    padded = [np.asarray(pad(signal)) for signal in _leading_components(runs)]
    edges, shares = neighbours(runs.params), np.linspace(0, 1, min(runs.lengths.max(), 120))

    def match(edge: np.ndarray) -> _Match:
        starts, ends, steps = runs.starts[edge], runs.ends[edge], runs.steps[edge]

        def misfits(logs: np.ndarray) -> np.ndarray:
            factors = np.exp(np.outer([0, 1], logs))
            low, high = (
                (starts[:, None] / factors).max(axis=0),
                (ends[:, None] / factors).min(axis=0),
            )
            times = low[:, None] + np.outer(np.maximum(high - low, 0), shares)
            sides = []
            for side, run in enumerate(edge):
                positions = (times * factors[side][:, None] - starts[side]) / steps[side]
                positions = np.clip(positions, 0, runs.lengths[run] - 1)
                values = look_up(padded[run], positions.ravel()).reshape(*times.shape, -1)
                values = (values - values.mean(axis=1, keepdims=True)).reshape(len(logs), -1)
                sides.append(values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-12))
            overlap = (high - low) / ((ends - starts)[:, None] / factors).min(axis=0)
            distances = ((sides[0] - sides[1]) ** 2).sum(axis=1)
            return np.where(overlap > _LEAST_OVERLAP, distances, _WORST_MISFIT)

        centre, lateness = np.log(guess[edge[1]] / guess[edge[0]]), (starts / ends).max()
        width = min(
            0.02 + 2 * lateness, np.log(_LARGEST_RATIO), -np.log(lateness + 1e-9) + abs(centre)
        )
        logs = centre + np.linspace(
            -width, width, int(np.clip(2 * width * (ends / steps).max(), 21, 801))
        )
        for _ in range(_ZOOMS):
            scores = misfits(logs)
            best = logs[np.argmin(scores)]
            logs = best + (logs[1] - logs[0]) * np.linspace(-1, 1, 9)
        return _Match(best, scores.min())

    return np.exp(_reconcile(edges, np.array(list(threaded(match, edges))), len(padded)))


def _leading_components(runs: ReducedRuns) -> list[np.ndarray]:
    centred = [(x - x.mean(axis=0)) / size for x, size in zip(runs.states, runs.sizes, strict=True)]
    vectors = np.linalg.eigh(sum(adjoint(x) @ x / len(x) for x in centred))[1]
    signals = [x @ vectors[:, -_COMPONENTS:] for x in centred]
    return [np.hstack([x.real, x.imag]) if np.iscomplexobj(x) else x for x in signals]


def neighbours(params: np.ndarray) -> np.ndarray:
    """Pairs of nearby runs that connect them all. Ranks make distances blind to the scale."""
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in params.T]).T
    unit = ranks / np.maximum(ranks.max(axis=0), 1)
    distances = np.linalg.norm(unit[:, None] - unit[None], axis=-1)
    linked = minimum_spanning_tree(distances).toarray() > 0
    varying = int((ranks.max(axis=0) > 0).sum())
    if varying > 1:
        nearest = np.argsort(distances, axis=1, kind="stable")[:, 1 : varying + 3]
        linked[np.arange(len(params))[:, None], nearest] = True
    return np.argwhere(np.triu(linked | linked.T, 1))


def _in_log_time(signal: np.ndarray, count: int) -> Any:
    return look_up(pad(signal), (len(signal) - 1) * np.geomspace(1 / _DEPTH, 1, count))


def _best_ratio(first: np.ndarray, second: np.ndarray) -> float:
    """The logarithm of the ratio `a`, in units of the windows, at which `second(a t)` correlates
    best with `first(t)`. In log time a stretch is a shift, so one FFT tries them all."""
    count = len(first)
    spacing = np.log(_DEPTH) / (count - 1)
    shifts = np.arange(int(np.log(_LARGEST_RATIO) / spacing))
    weights = np.geomspace(1 / _DEPTH, 1, count)[:, None]

    def sliding(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`sum_i weights[i] left[i] right[i + shift]` for each shift and column."""
        spectra = [scipy.fft.rfft(x, 2 * count, axis=0) for x in (weights * left, right)]
        return scipy.fft.irfft(spectra[0].conj() * spectra[1], axis=0)[shifts]

    def correlations(fast: np.ndarray, slow: np.ndarray) -> np.ndarray:
        def head(values: np.ndarray) -> np.ndarray:
            return np.cumsum(weights * values, axis=0)[count - 1 - shifts]

        def tail(values: np.ndarray) -> np.ndarray:
            sums = np.cumsum((weights * values)[::-1], axis=0)[count - 1 - shifts]
            return sums * np.exp(-spacing * shifts)[:, None]

        total, fast_sum, slow_sum = head(np.ones((count, 1))), head(fast), tail(slow)
        joint = (sliding(fast, slow) - fast_sum * slow_sum / total).sum(axis=1)
        fast_spread = (head(fast**2) - fast_sum**2 / total).sum(axis=1)
        slow_spread = (tail(slow**2) - slow_sum**2 / total).sum(axis=1)
        return joint / np.sqrt(np.maximum(fast_spread * slow_spread, 1e-12))

    both = np.concatenate([correlations(second, first)[:0:-1], correlations(first, second)])
    logs = spacing * np.concatenate([-shifts[:0:-1], shifts])
    # Between equally good matches, the smaller stretch is the likelier.
    return float(logs[np.argmin((1 - both + 1e-6) * (1 + np.abs(logs)))])


def _refine(first: np.ndarray, second: np.ndarray, log_ratio: float, loose: bool) -> _Match:
    """Gauss-Newton on `first(t / sqrt(a)) = second(t sqrt(a))`, up to a gain and an offset, and
    if `loose` also up to a shift and a trend in the gain."""
    ends = np.array([len(first), len(second)]) - (TAPS - 1.0)
    grid = np.linspace(0, np.exp(-abs(log_ratio) / 2), min(int(ends.max()) + 1, 1000))

    def residual(unknowns: np.ndarray) -> np.ndarray:
        stretch, shift, trend = np.pad(unknowns, (0, 3 - len(unknowns)))
        sides = []
        for sign, padded, end in ((-0.5, first, ends[0]), (0.5, second, ends[1])):
            positions = np.clip(grid * np.exp(sign * stretch) + sign * shift, 0, 1) * end
            values = look_up(padded, positions)
            values = (values - values.mean(axis=0)) * np.exp(sign * trend * grid)[:, None]
            sides.append(values / (np.linalg.norm(values) + 1e-12))
        return (sides[0] - sides[1]).ravel()

    unknowns = np.array([log_ratio, 0.0, 0.0][: 3 if loose else 1])
    current, damping = residual(unknowns), 1e-4
    for _ in range(_ITERATIONS):
        nudges = _NUDGE * np.eye(len(unknowns))
        jacobian = np.array([residual(unknowns + nudge) - current for nudge in nudges]) / _NUDGE
        normal = jacobian @ jacobian.T
        ridge = damping * np.diag(np.diag(normal)) + 1e-9 * np.eye(len(unknowns))
        step = np.clip(
            -np.linalg.solve(normal + ridge, jacobian @ current), -_LONGEST_STEP, _LONGEST_STEP
        )
        trial = residual(unknowns + step)
        if trial @ trial < current @ current:
            unknowns, current, damping = unknowns + step, trial, damping / 10
        else:
            damping = max(100 * damping, 0.1)
        if abs(step[0]) < _CONVERGED:
            break
    return _Match(unknowns[0], current @ current)


def _reconcile(edges: np.ndarray, matches: np.ndarray, count: int) -> np.ndarray:
    """The values whose differences best match those measured, with outliers weighted down."""
    differences, misfits = matches.T
    incidence = np.zeros((len(edges), count))
    incidence[np.arange(len(edges))[:, None], edges] = -1, 1
    trust = 1 / (misfits + 0.1 * np.median(misfits) + 1e-12)
    weights = trust = trust / trust.max() + 1e-6
    for _ in range(_REWEIGHTINGS):
        weighted = incidence.T * weights
        values = np.linalg.solve(weighted @ incidence + 1 / count, weighted @ differences)
        residuals = np.abs(incidence @ values - differences)
        weights = trust * (
            1e-6 + 1 / (1 + (residuals / (_OUTLIER * np.median(residuals) + 1e-6)) ** 2)
        )
    return values
