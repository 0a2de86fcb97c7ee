"""The judge: every candidate gets the same test, in rounds of rising cost."""

import numpy as np

from ...rbf.design import Design
from ...rbf.loss import typical
from ...selection import margins
from ...selection.race import is_hopeless, race_of
from ...utils.stopwatch import stage
from .candidate import AbstractCandidate, Trained
from .shapes import FITTED_CLOCKS, shape_scores, too_few_runs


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
    return race_of(candidates, [_score(candidate, design) for candidate in candidates])


def _winner(candidates: list[AbstractCandidate], design: Design) -> AbstractCandidate:
    """After the second round of their searches."""
    if any(x.clock is not candidates[0].clock for x in candidates) and too_few_runs(design):
        candidates = [candidate.refined() for candidate in candidates]
        scores = shape_scores(candidates, design)
    else:
        first = [_score(candidate, design) for candidate in candidates]
        pairs = zip(candidates, first, strict=True)
        candidates = [x.refined() for x, score in pairs if not is_hopeless(score, min(first))]
        scores = [_score(candidate, design) for candidate in candidates]

    def margin(leader: AbstractCandidate, rival: AbstractCandidate) -> float:
        # No fitted clock is simpler than another.
        alike = rival.clock.kind == leader.clock.kind or leader.clock.kind in FITTED_CLOCKS
        return 0.0 if alike else margins.CLOCK + margins.by_chance(len(design.points))

    return race_of(candidates, scores, margin)


def _score(candidate: AbstractCandidate, design: Design) -> float:
    """The logarithm of the error to expect between the runs."""
    singles, *levels = map(candidate.held_out, design.tests)
    squares = np.array([singles.window, singles.combined]) ** 2
    for test in levels:
        squares += np.isfinite(test.variances) * np.array([test.window, test.combined]) ** 2
    return float(np.nan_to_num(typical(np.sqrt(squares) + margins.EXACT), nan=np.inf))
