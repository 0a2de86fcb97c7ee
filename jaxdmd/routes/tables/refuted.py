"""Forecasts that the run which is furthest ahead has seen to be wrong.

No backtest foresees an event, such as a tank running dry. Under a clock a fast run may have met
it, while the forecasts of the slow ones agree with each other, and pass it by.
"""

import dataclasses

import numpy as np
from jaxtyping import Inexact

from ...numerics.backend import squared
from .table import AlignedRuns

# The others must miss the leading run by this many times what they did before and what their
# errors allow, and by this share of its variation.
_SURPRISE, _NOTABLE = 10, 0.02
# A forecast must have left it by this many times as much as the two runs ever differed.
_DEPARTURE = 3
# The event may not be the same in every run, so a share of a correction counts as its error: from
# the first, where the next run has seen the same, to the second.
_DOUBTS = 0.02, 0.25


def follow_the_leader(
    aligned: AlignedRuns, errors: Inexact[np.ndarray, "sample run phase rank"]
) -> tuple[AlignedRuns, Inexact[np.ndarray, "sample run phase rank"]] | None:
    """The runs, of which each refuted one goes on as the leading run does, and their errors. None
    if that run saw nothing new."""
    alignment, table = aligned.alignment, aligned.table
    lasts, first = alignment.last_observed.astype(int), int(alignment.first_observed.max())
    leader = int(lasts.argmax())
    before, ahead = slice(first, lasts.min() + 1), slice(lasts.min() + 1, lasts[leader] + 1)
    if not first < lasts.min() < lasts[leader]:
        return None
    weights = aligned.cardinal.test(aligned.runs.design.singles).to_errors[leader]
    missed, variances = squared(np.tensordot(weights, table, 1)).sum(1), squared(errors).sum((0, 3))
    allowed = _SURPRISE**2 * (missed[before].max() + weights**2 @ variances[:, ahead])
    if not (missed[ahead] > allowed + (_NOTABLE * aligned.runs.sizes[leader]) ** 2).any():
        return None

    runner_up = np.argsort(lasts, kind="stable")[-2]
    shown = slice(first, lasts[runner_up] + 1)
    unlike = squared(table[runner_up, shown] - table[leader, shown]).sum(axis=1).max()
    departed = squared(table[:, shown] - table[leader, shown]).sum(axis=2).max()
    doubt = np.clip(np.sqrt(unlike / (departed + 1e-300)), *_DOUBTS)
    table, errors = table.copy(), np.concatenate([errors, np.zeros_like(errors[:1])])
    for run in np.flatnonzero(lasts < lasts[leader]):
        gap, later = table[run] - table[leader], slice(lasts[run] + 1, None)
        gap -= gap[lasts[run]].copy()
        squares, tested = squared(gap).sum(axis=1), slice(later.start, ahead.stop)
        if squares[tested].max() > _DEPARTURE**2 * squares[first : later.start].max():
            table[run, later] -= gap[later]
            errors[:, run, later] = errors[:, leader, later]
            errors[-1, run, later] = doubt * gap[later]
    return dataclasses.replace(aligned, table=table), errors
