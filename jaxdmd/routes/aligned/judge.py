"""The judge: every candidate gets the same test, in rounds of rising cost."""

import numpy as np

from ...rbf.design import Design
from ...rbf.loss import typical
from ...selection import margins
from ...selection.race import is_hopeless, race_of
from ...utils.stopwatch import stage
from .candidate import AbstractCandidate
from .shapes import FITTED_CLOCKS, shape_scores, too_few_runs


@stage("Judge")
def judge(candidates: list[AbstractCandidate], design: Design) -> list[AbstractCandidate]:
    """The best of the candidates, which come with the simplest first; then any close behind."""
    finalists = _finalists(candidates, design) if len(candidates) > 1 else candidates
    finalists = list(map(_fully_refined, finalists))
    if len(finalists) == 1:
        return finalists
    scores = [_score(x, design) for x in finalists]
    winner, pairs = _race(finalists, scores, design), zip(finalists, scores, strict=True)
    return [
        winner,
        *(x for x, own in pairs if x is not winner and not is_hopeless(own, min(scores))),
    ]


def first_round(candidates: list[AbstractCandidate], design: Design) -> AbstractCandidate:
    """The best of the candidates after their cheapest search."""
    if len(candidates) == 1:
        return candidates[0]
    return race_of(candidates, [_score(candidate, design) for candidate in candidates])


def _fully_refined(candidate: AbstractCandidate) -> AbstractCandidate:
    while (better := candidate.refined()) is not candidate:
        candidate = better
    return candidate


def _finalists(candidates: list[AbstractCandidate], design: Design) -> list[AbstractCandidate]:
    """The winner after the second round of their searches. Errors in size or along one parameter
    may still hide what a clock gains, so the best of another kind goes on too."""
    if any(x.clock is not candidates[0].clock for x in candidates) and too_few_runs(design):
        candidates = [candidate.refined() for candidate in candidates]
        return [_race(candidates, shape_scores(candidates, design), design)]
    first = [_score(candidate, design) for candidate in candidates]
    pairs = zip(candidates, first, strict=True)
    candidates = [x.refined() for x, score in pairs if not is_hopeless(score, min(first))]
    scores = [_score(candidate, design) for candidate in candidates]
    winner = _race(candidates, scores, design)
    others = [
        k
        for k in np.argsort(scores, kind="stable")
        if candidates[k].clock.kind != winner.clock.kind
    ]
    return [x for k, x in enumerate(candidates) if x is winner or k in others[:1]]


def _race(
    candidates: list[AbstractCandidate], scores: list[float], design: Design
) -> AbstractCandidate:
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
