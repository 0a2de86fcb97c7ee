"""Estimating how fast each run goes, by matching it to its neighbours."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy
from jaxtyping import Float, Int

from ..data.runs import ReducedRuns
from ..numerics.backend import adjoint
from ..numerics.batching import Arguments, batch_map
from ..numerics.compiling import quick_jit
from ..numerics.devices import on_accelerator
from ..numerics.sampling import pad
from .correlation import LARGEST_RATIO, best_ratio, grid_size, in_log_time
from .overlay import MOST_TIMES, MOST_TIMES_ABOUT_ZERO, Match, Pair, refine, search_about_zero

# Runs are matched on this many principal components.
_COMPONENTS = 8
_REWEIGHTINGS = 10
# A match counts half once it is this many times further off than the median one.
_OUTLIER = 4
# The bounds on the number of ratios with which a search about the time zero begins.
_RATIO_BOUNDS = 21, 801
# NumPy's time for a pair goes with its number of times, plus the first. From the second in all,
# compiling is faster even on a CPU.
_OVERHEAD, _WORK_TO_COMPILE = 200, 100_000
_COMPILED: dict[Any, quick_jit] = {x: quick_jit(x) for x in (refine, search_about_zero)}


def estimate_stretches(runs: ReducedRuns, both: bool) -> list[Float[np.ndarray, " run"]]:
    """Candidates for each run's stretch of time: one that lays whole runs onto each other, and
    if `both` one that matches frequencies, whatever the phase and the envelope."""
    edges, signals = neighbours(runs.params), _signals(runs)
    lasts = zip(signals, runs.lengths - 1.0, strict=True)
    logs = list(batch_map(in_log_time, lasts, count=grid_size(runs.lengths.max())))
    ratios: Any = list(batch_map(best_ratio, ((logs[a], logs[b]) for a, b in edges)))

    counts = np.minimum(runs.lengths[edges].max(axis=1), MOST_TIMES)
    pairs, times = _pairs(runs, signals, edges, counts), int(counts.max())
    windows, estimates = np.diff(np.log(runs.ends - runs.starts)[edges])[:, 0], []
    # Compiled, the strict match is the loose one with a mask, which saves a compilation.
    strict = np.array([1.0, 0.0, 0.0] if _compiles(len(pairs), times) else [1.0])
    for free in [strict, np.ones(3)][: 1 + both]:
        items = [(pair, ratio, free) for pair, ratio in zip(pairs, ratios, strict=True)]
        ratios, misfits = _matched(refine, items, times)
        estimates.append(np.exp(_reconcile(edges, ratios + windows, misfits, len(signals))))
    return estimates


def stretches_about_zero(
    runs: ReducedRuns, guess: Float[np.ndarray, " run"]
) -> Float[np.ndarray, " run"]:
    """Stretches about the time zero, for runs that were recorded from a later one. `guess` holds
    those about each run's start, which are close if that start is early."""
    edges, times = neighbours(runs.params), int(min(runs.lengths.max(), MOST_TIMES_ABOUT_ZERO))
    windows = np.stack([runs.starts, runs.ends], axis=1)[edges]
    centres, lateness = np.diff(np.log(guess)[edges])[:, 0], (runs.starts / runs.ends)[edges].max(1)
    widths = np.minimum(0.02 + 2 * lateness, abs(centres) - np.log(lateness + 1e-9))
    widths = np.minimum(widths, np.log(LARGEST_RATIO))
    counts = np.clip(2 * widths * (runs.ends / runs.steps)[edges].max(axis=1), *_RATIO_BOUNDS)
    pairs = _pairs(runs, _signals(runs), edges, np.full(len(edges), times))
    items = list(zip(pairs, windows, centres, widths, counts.astype(int), strict=True))
    ratios, misfits = _matched(search_about_zero, items, times)
    return np.exp(_reconcile(edges, ratios, misfits, len(guess)))


def _compiles(pairs: int, times: int) -> bool:
    return on_accelerator() or pairs * (times + _OVERHEAD) >= _WORK_TO_COMPILE


def _matched(
    match: Callable[..., Match], items: list[Arguments], times: int
) -> Float[np.ndarray, "2 pair"]:
    """The logarithm of each pair's ratio, and its misfit."""
    if on_accelerator() or not _compiles(len(items), times):
        return np.transpose(list(batch_map(match, items, times=times)))
    return np.transpose(jax.device_get([_COMPILED[match](*x, times=times) for x in items]))


def _signals(runs: ReducedRuns) -> list[Float[np.ndarray, "sample channel"]]:
    """The leading components, ready for a look-up and all of one length."""
    signals = list(map(pad, _leading_components(runs)))
    length = max(map(len, signals))
    return [np.pad(x, ((0, length - len(x)), (0, 0))) for x in signals]


def _pairs(
    runs: ReducedRuns, signals: list[Any], edges: Int[np.ndarray, "pair 2"], counts: np.ndarray
) -> list[Pair]:
    return [
        Pair(signals[first], signals[second], runs.lengths[[first, second]] - 1.0, count)
        for (first, second), count in zip(edges, counts, strict=True)
    ]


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
    linked = scipy.sparse.csgraph.minimum_spanning_tree(distances).toarray() > 0
    varying = int((ranks.max(axis=0) > 0).sum())
    if varying > 1:
        nearest = np.argsort(distances, axis=1, kind="stable")[:, 1 : varying + 3]
        linked[np.arange(len(params))[:, None], nearest] = True
    return np.argwhere(np.triu(linked | linked.T, 1))


def _reconcile(
    edges: np.ndarray, differences: np.ndarray, misfits: np.ndarray, count: int
) -> np.ndarray:
    """The values whose differences best match those measured, with outliers weighted down."""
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
