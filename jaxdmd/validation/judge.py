"""The judge: every candidate gets the same test, in rounds of rising cost."""

import numpy as np
from jaxtyping import Float

from ..rbf.search import margin, typical
from ..routes.contract import AbstractCandidate, Trained

# Errors below this are no reason to prefer one candidate to another.
_EXACT = 1e-8
# In the logarithm of the error: who is this far behind after the first round is dropped, and
# another kind of clock must beat a simpler one by this much.
_HOPELESS, _CLOCK_MARGIN = 1.5, 0.2


def judge(candidates: list[AbstractCandidate], params: Float[np.ndarray, "run param"]) -> Trained:
    """The best of the candidates, which come with the simplest first."""
    if len(candidates) > 1:
        scores = np.array([_score(candidate) for candidate in candidates])
        hopeless = scores > scores.min() + _HOPELESS
        candidates = [x for x, lost in zip(candidates, hopeless, strict=True) if not lost]
    best, *rivals = (candidate.refined() for candidate in candidates)
    for rival in rivals:
        handicap = 0 if rival.clock.kind == best.clock.kind else _CLOCK_MARGIN + margin(params)
        if _score(rival) < _score(best) - handicap:
            best = rival
    return best.refined().trained()


def _score(candidate: AbstractCandidate) -> float:
    held_out = candidate.held_out()
    return float(typical(np.array([held_out.window, held_out.combined]) + _EXACT))
