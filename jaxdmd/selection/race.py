"""The race by which every search chooses. A score is the logarithm of an error."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from . import margins

Candidate = TypeVar("Candidate")


def race(
    candidates: Iterable[Candidate],
    score: Callable[[Candidate, float], float],
    margin: float | Callable[[Candidate, Candidate], float] = 0.0,
) -> Candidate:
    """The first candidate, unless a later one beats the leader by the margin between the two.

    Candidates come with the simplest or cheapest first. `score(candidate, bar)` is told what it
    must get below, and may give up with infinity once it cannot.
    """
    leader, *rivals = candidates
    best = score(leader, np.inf)
    for rival in rivals:
        bar = best - (margin(leader, rival) if callable(margin) else margin)
        if (found := score(rival, bar)) < bar:
            leader, best = rival, found
    return leader


def race_of(
    candidates: Sequence[Candidate],
    scores: Iterable[float],
    margin: float | Callable[[Candidate, Candidate], float] = 0.0,
) -> Candidate:
    """`race`, for candidates that were scored together."""
    known = list(scores)

    def between(leader: int, rival: int) -> float:
        return margin(candidates[leader], candidates[rival]) if callable(margin) else margin

    return candidates[race(range(len(known)), lambda index, _: known[index], between)]


def is_hopeless(score: float, best: float) -> bool:
    """Whether a candidate is too far behind after a cheap test to be worth a dearer one."""
    return score > best + margins.HOPELESS
