"""Where no forecast is asked for, whether a clock is worth one all the same.

A clock that compares runs of different speeds needs the slow ones beyond their ends. It is tested
here on what was observed alone, so that a forecaster is searched only for a clock that will gain.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from ...alignment import Alignment
from ...data.runs import ReducedRuns, sizes
from ...numerics.backend import squared
from ...rbf import RBF, Cardinal
from ...rbf.interpolant import spline
from ...rbf.loss import typical
from ...rbf.search import choose_rbf
from ...rbf.targets import compress, thinned
from ...selection import margins
from ...utils.checks import Unsuitable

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
    parts = zip(
        runs.states, alignment.backcast_steps, alignment.lengths() - runs.lengths, strict=True
    )
    held: list[Any] = [
        np.pad(run, ((before, max(after, 0)), (0, 0)), "edge") for run, before, after in parts
    ]
    table = np.asarray(alignment.table(held, alignment.clock.samples))
    common = slice(alignment.first_observed.max(), alignment.shared)
    if common.stop - common.start < 2:
        return np.inf
    # Sizes may be aligned later, and must not hide what the clock gains.
    shapes = table - table[:, common.start, None]
    own = sizes(list(shapes[:, common]))
    shapes = shapes / own[:, None, None]
    rows = shapes[:, common].reshape(len(table), -1)
    targets = thinned(compress(runs.params, [rows], runs.sizes / own))
    rbf = choose_rbf(targets, thorough=False).rbf
    squares, counts = np.zeros((2, len(table)))
    for phases in np.array_split(np.arange(table.shape[1]), min(_STRETCHES, table.shape[1])):
        seen = (alignment.first_observed <= phases[0]) & (alignment.last_observed + 1 > phases[-1])
        if seen.sum() > 1:
            cardinal = _cardinal(rbf, runs.params[seen])
            to_errors, variances = cardinal.leave_one_out()
            errors = np.tensordot(to_errors, shapes[seen][:, phases], 1)
            squares[seen] += np.isfinite(variances) * squared(errors).sum(axis=(1, 2))
            counts[seen] += np.isfinite(variances) * len(phases)
    if not counts.any():
        return np.inf
    errors = np.sqrt(squares / np.maximum(counts, 1)) * own / runs.sizes
    return float(typical(errors[None, counts > 0] + margins.EXACT))


def _cardinal(rbf: RBF, params: Float[np.ndarray, "run param"]) -> Cardinal:
    try:
        return rbf._cardinal(params)
    except Unsuitable:
        return spline(params)
