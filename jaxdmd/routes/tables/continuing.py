"""Where no forecast is asked for, whether a clock is worth one all the same.

A clock that compares runs of different speeds needs the slow ones beyond their ends. It is tested
here on what was observed alone, so that a forecaster is searched only for a clock that will gain.
"""

from typing import Any

import numpy as np

from ...alignment import Alignment
from ...data.runs import ReducedRuns
from ...numerics.backend import squared
from ...rbf.interpolant import spline
from ...rbf.loss import typical
from ...selection import margins

# The runs are compared in this many stretches of the table.
_STRETCHES = 12


def worth_continuing(runs: ReducedRuns, alignments: list[Alignment]) -> list[Alignment]:
    """The clocks that continue no run, and those that can match them. The simplest comes first."""
    closed = [index for index, x in enumerate(alignments) if not x.continues_runs]
    if len(closed) in (0, len(alignments)):
        return alignments
    scores = [_score(runs, alignment) for alignment in alignments]
    best = min(closed, key=scores.__getitem__)
    return [
        alignment
        for index, (alignment, score) in enumerate(zip(alignments, scores, strict=True))
        if index in closed or score < scores[best] + margins.CLOCK * np.sign(best - index)
    ]


def _score(runs: ReducedRuns, alignment: Alignment) -> float:
    """Each run's error, when each stretch of it is predicted from the others that have seen it."""
    # Beyond a run's ends the table holds values that are never used.
    rows = zip(
        runs.states, alignment.backcast_steps, alignment.lengths() - runs.lengths, strict=True
    )
    held: list[Any] = [
        np.pad(run, ((before, max(after, 0)), (0, 0)), "edge") for run, before, after in rows
    ]
    table = np.asarray(alignment.table(held, alignment.clock.samples))
    # Sizes may be aligned later, and must not hide what the clock gains.
    start = table[np.arange(len(table)), alignment.first_observed]
    shapes = (table - start[:, None]) / runs.sizes[:, None, None]
    squares, counts = np.zeros((2, len(table)))
    for phases in np.array_split(np.arange(table.shape[1]), min(_STRETCHES, table.shape[1])):
        seen = (alignment.first_observed <= phases[0]) & (alignment.last_observed + 1 > phases[-1])
        if seen.sum() > 1:
            cardinal = spline(runs.params[seen])
            to_errors, variances = cardinal.leave_one_out()
            errors = np.tensordot(to_errors, shapes[seen][:, phases], 1)
            squares[seen] += np.isfinite(variances) * squared(errors).sum(axis=(1, 2))
            counts[seen] += np.isfinite(variances) * len(phases)
    if not counts.any():
        return np.inf
    return float(typical(np.sqrt(squares[counts > 0] / counts[counts > 0])[None] + margins.EXACT))
