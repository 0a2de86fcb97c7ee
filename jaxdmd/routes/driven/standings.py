"""The trials of a driven fit, ranked by their held-out errors, and the committee of the best."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ...selection.margins import DRIVEN_SETTING
from .committee import blended
from .testing import AbstractTrial

# Nothing is left to gain below this error, or below this share of the noise's variance.
_GOOD_ENOUGH, _WITHIN_NOISE = 1e-5, 0.01
# Above the first error a linear model is worth a committee, and above the second any is.
NOTABLE, GOOD = 0.01, 1e-3
# A member is at most this far behind the leader, in the logarithm of the error.
_MOST_MEMBERS, _MEMBER_RANGE = 4, np.log(2.0)
# The errors of any two members must differ by this share.
_DIFFERENT = 0.3


class Standings:
    def __init__(self, trials: Sequence[AbstractTrial] = ()) -> None:
        # Those that were tested on all folds, the simplest first.
        self.trials = list(trials)

    def score(self, trial: AbstractTrial, folds: int | None = None) -> float:
        """On its first `folds`, or on all that it was tested on. Lower is better."""
        tested = trial.tested[:folds]
        return self._score(sum(x.sums.sum(axis=1) for x in tested), len(tested)) + trial.price

    def leader(self, among: Sequence[Any] | None = None) -> Any:
        """The earliest of those that are about the best."""
        trials = self.trials if among is None else among
        least = min(map(self.score, trials))
        return next(x for x in trials if self.score(x) <= least + DRIVEN_SETTING)

    @property
    def is_settled(self) -> bool:
        """Whether the leader is exact, or misses nothing but noise."""
        if not self.trials:
            return False
        best = self.leader()
        squares = sum(x.sums[0].sum() for x in best.tested)
        white = sum(x.white.sum() for x in best.tested)
        return self.score(best) < np.log(_GOOD_ENOUGH) or squares < (1 + _WITHIN_NOISE) * white

    def members(self) -> list[AbstractTrial]:
        """The leader, and those that make the blend better on the held-out rows."""
        members = [self.leader()]
        score = self._blend_score(members)
        others = [x for x in self.trials if self.score(x) < score + _MEMBER_RANGE]
        least = NOTABLE if members[0].is_linear else GOOD
        while len(members) < _MOST_MEMBERS and score > np.log(least):
            scores = {
                x: self._blend_score([*members, x])
                for x in others
                if all(_differ(x, y) for y in members)
            }
            best = min(scores, key=scores.__getitem__, default=None)
            if best is None or scores[best] > score + _allowance(best):
                break
            members, score = [*members, best], scores[best]
        return members

    def _score(self, sums: Any, folds: int) -> float:
        """The logarithm of the error beyond the noise, which all trials share."""
        complete = [x.tested[:folds] for x in self.trials]
        noise = min((sum(x.white.sum() for x in tested) for tested in complete), default=0.0)
        rows = sum(x.rows for x in complete[0]) if complete else 1
        excess = np.maximum(sums - noise, 0) + 2 * _WITHIN_NOISE * noise
        # Most queries give one state, so that start counts twice.
        logs = np.log(excess / rows + _GOOD_ENOUGH**2 / 100) / 2
        return float((logs.sum() + logs[-1]) / (len(logs) + 1))

    def _blend_score(self, members: list[AbstractTrial]) -> float:
        return self._score(held_out_sums(members).sum(axis=(0, 2)), len(members[0].tested))


def held_out_sums(members: Sequence[AbstractTrial]) -> Float[np.ndarray, "fold start coordinate"]:
    """The squared errors of the members' blend."""
    found, agreement = [], agreement_of(members)
    for tested in zip(*(member.tested for member in members), strict=True):
        errors = blended(np.array([x.errors for x in tested], float), agreement)
        sums = np.mean([x.sums for x in tested], axis=0)
        sums[:, : errors.shape[-1]] = (errors**2).sum(axis=1)
        found.append(sums)
    return np.array(found)


def agreement_of(members: Sequence[AbstractTrial]) -> float:
    """The squared distance within which members agree: the first one's held-out error."""
    tested = members[0].tested
    return float(sum(x.sums[0].sum() for x in tested) / sum(x.rows for x in tested)) + 1e-30


def _differ(first: AbstractTrial, second: AbstractTrial) -> bool:
    pairs = [(x.errors, y.errors) for x, y in zip(first.tested, second.tested, strict=True)]
    apart = sum(((x - y) ** 2).sum() for x, y in pairs)
    return bool(apart > _DIFFERENT**2 * sum((y**2).sum() for _, y in pairs))


def _allowance(trial: AbstractTrial) -> float:
    """A nonlinear member that changes little here still guards against another one's failure."""
    return -DRIVEN_SETTING if trial.is_linear else DRIVEN_SETTING / 2
