"""The test of clocks where the runs are too few to be left out: how alike their shapes are.

A run that is left out of so few is missed mostly by offsets and gains, whatever the clock. A query
between the runs gets those nearly right, and suffers from what is out of step. So each channel is
compared up to an offset and a gain.
"""

import numpy as np
from jaxtyping import Bool, Inexact, Int

from ...encoding.cleaning import Cleaned
from ...numerics.backend import squared
from ...numerics.sampling import resample
from ...rbf.design import Design, level_labels, unit_points
from .candidate import AbstractCandidate

FITTED_CLOCKS = ("estimated", "warped")
# With no more runs than this, most of those that are left out are extrapolated.
_FEW = 3
# Across two levels nothing checks a clock, so its bend counts this many times, up to that of a
# simpler clock. One that was fitted to make those very runs alike finds some likeness in any two.
_DOUBT, _DOUBT_IF_FITTED = 2, 8
# A distance is the root of a difference, so below this it is rounding.
_ALIKE = 1e-6
# A sample of this many channels ranks the clocks as all would.
_MOST_CHANNELS = 512


def too_few_runs(design: Design) -> bool:
    """Whether held-out errors cannot tell clocks apart, along some parameter."""
    distinct = np.unique(_levels(design), axis=0)
    if len(distinct) <= _FEW:
        return True
    _, untested = _tested_and_untested(design)
    return bool(untested.any())


def shape_scores(candidates: list[AbstractCandidate], design: Design) -> list[float]:
    """The logarithm of the error that each clock leaves in the shapes. The simplest comes first."""
    tested, untested = _tested_and_untested(design)
    gaps = [_pairs_across(design, k) for k in np.flatnonzero(untested).tolist()]
    channels = _channels(candidates[0].laid_out().cleaned)
    bends = [sum(_bend(x, pairs, channels) for pairs in gaps) for x in candidates]
    scores, simpler = [], bends[0]
    for candidate, bend in zip(candidates, bends, strict=True):
        fitted = candidate.clock.kind in FITTED_CLOCKS
        if bend < simpler:
            bend = min(bend * (_DOUBT_IF_FITTED if fitted else _DOUBT), simpler)
        if not fitted:
            simpler = min(simpler, bend)
        missed = _held_out(candidate, design, channels) if tested.any() else 0.0
        scores.append(float(np.log(bend + missed + _ALIKE)))
    return scores


def _levels(design: Design) -> Int[np.ndarray, "run param"]:
    return np.transpose([level_labels(column) for column in unit_points(design.points).T])


def _tested_and_untested(
    design: Design,
) -> tuple[Bool[np.ndarray, " param"], Bool[np.ndarray, " param"]]:
    """Of the parameters that vary, those along which the runs can show a bend, and the others."""
    levels, unit = _levels(design), unit_points(design.points)
    # Some plane passes through the corners of a simplex, however many levels they have.
    spare = len(np.unique(levels, axis=0)) > np.linalg.matrix_rank(unit - unit[0]) + 1
    highest = levels.max(axis=0)
    tested = (highest > 1) & spare
    return tested, (highest > 0) & ~tested


def _pairs_across(design: Design, parameter: int) -> Int[np.ndarray, "pair 2"]:
    """Each run, with the nearest in the other half of the parameter's range."""
    unit = unit_points(design.points)
    upper = unit[:, parameter] > (unit[:, parameter].min() + unit[:, parameter].max()) / 2
    distances = np.linalg.norm(unit[:, None] - unit[None], axis=-1)
    nearest = np.where(upper[:, None] != upper[None], distances, np.inf).argmin(axis=1)
    return np.unique(np.sort(np.column_stack([np.arange(len(unit)), nearest])), axis=0)


def _bend(
    candidate: AbstractCandidate,
    pairs: Int[np.ndarray, "pair 2"],
    channels: Inexact[np.ndarray, "rank channel"],
) -> float:
    """The error halfway between two runs: the mean of waves `d` apart fades by `d^2 / 8`."""
    _, alignment, table = candidate.laid_out()
    distances = []
    for pair in pairs:
        # Over the window of a query there, which may need the forecast of the shorter run.
        first, last = alignment.first_observed[pair].mean(), alignment.last_observed[pair].mean()
        distances.append(_distance(table[pair, int(first) : int(last) + 1] @ channels))
    return float(np.mean(np.square(distances))) / 8


def _held_out(
    candidate: AbstractCandidate, design: Design, channels: Inexact[np.ndarray, "rank channel"]
) -> float:
    """The mean distance of a run, over its window, from its prediction by the others."""
    _, alignment, table = candidate.laid_out()
    squares = np.zeros(len(table))
    for test in map(candidate.held_out, design.tests):
        for index in np.flatnonzero(np.isfinite(test.variances)).tolist():
            run, positions = table[index], alignment.misplaced(index)
            predicted = run - test.residuals[index]
            # The residuals hold the error of a warp, but not that of a step.
            if positions is not None and alignment.clock.warp is None:
                predicted += resample(run, positions) - run
            seen = slice(alignment.first_observed[index], int(alignment.last_observed[index]) + 1)
            squares[index] += _distance(np.array([run[seen], predicted[seen]]) @ channels) ** 2
    return float(np.sqrt(squares).mean())


def _distance(runs: Inexact[np.ndarray, "2 phase channel"]) -> float:
    """Between two runs whose channels are centred and brought to the same size, over that size."""
    first, second = centred = runs - runs.mean(axis=1, keepdims=True)
    size = np.sqrt(squared(centred).sum(axis=1)).prod(axis=0).sum()
    # Runs without a shape, or with a forecast that diverged, are like no other.
    likeness = np.vdot(first, second).real / size if 0 < size < np.inf else 0.0
    return float(np.sqrt(2 * max(1 - likeness, 0)))


def _channels(cleaned: Cleaned) -> Inexact[np.ndarray, "rank channel"]:
    """The decoder with each field on its own scale; of many channels a weighted sample, drawn by
    their share of the basis so that a small field is not missed."""
    columns = cleaned.decoder / cleaned.scales
    if columns.shape[1] <= _MOST_CHANNELS:
        return columns
    shares = squared(columns).sum(axis=0)
    marks = (np.arange(_MOST_CHANNELS) + 0.5) / _MOST_CHANNELS * shares.sum()
    drawn = np.searchsorted(np.cumsum(shares), marks)
    return columns[:, drawn] / np.sqrt(shares[drawn])
