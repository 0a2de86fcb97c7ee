"""The judge: every candidate gets the same test, in rounds of rising cost."""

import numpy as np

from ...rbf.design import Design
from ...rbf.loss import amplification, typical
from ...rbf.search import margin
from ...utils.stopwatch import stage
from ..contract import AbstractCandidate, Trained
from .shapes import FITTED_CLOCKS, shape_scores, too_few_runs

# Errors below this are no reason to prefer one candidate to another.
_EXACT = 1e-8
# In the logarithm of the error: who is this far behind after the first round is dropped, and
# another kind of clock must beat a simpler one by this much.
_HOPELESS, _CLOCK_MARGIN = 1.5, 0.2


@stage("Judge")
def judge(candidates: list[AbstractCandidate], design: Design) -> Trained:
    """The best of the candidates, which come with the simplest first."""
    best = _winner(candidates, design) if len(candidates) > 1 else candidates[0]
    while (better := best.refined()) is not best:
        best = better
    return best.trained()


def first_round(candidates: list[AbstractCandidate], design: Design) -> AbstractCandidate:
    """The best of the candidates after their cheapest search."""
    if len(candidates) == 1:
        return candidates[0]
    return min(candidates, key=lambda candidate: _score(candidate, design))


def _winner(candidates: list[AbstractCandidate], design: Design) -> AbstractCandidate:
    """After the second round of their searches."""
    if any(x.clock is not candidates[0].clock for x in candidates) and too_few_runs(design):
        candidates = [candidate.refined() for candidate in candidates]
        scores = shape_scores(candidates, design)
    else:
        first = np.array([_score(candidate, design) for candidate in candidates])
        hopeless = first > first.min() + _HOPELESS
        candidates = [x.refined() for x, lost in zip(candidates, hopeless, strict=True) if not lost]
        scores = [_score(candidate, design) for candidate in candidates]
    (best, least), *rivals = zip(candidates, scores, strict=True)
    for rival, score in rivals:
        # No fitted clock is simpler than another.
        alike = rival.clock.kind == best.clock.kind or best.clock.kind in FITTED_CLOCKS
        if score < least - (0 if alike else _CLOCK_MARGIN + margin(design.points)):
            best, least = rival, score
    return best


def _score(candidate: AbstractCandidate, design: Design) -> float:
    """The logarithm of the error to expect between the runs."""
    singles, *levels = map(candidate.held_out, design.tests)
    squares = np.array([singles.window, singles.combined]) ** 2
    for test in levels:
        squares += np.isfinite(test.variances) * np.array([test.window, test.combined]) ** 2
    charge = amplification(singles.cardinal, design, singles.gains)
    return float(np.nan_to_num(typical(np.sqrt(squares) + _EXACT) + charge, nan=np.inf))
