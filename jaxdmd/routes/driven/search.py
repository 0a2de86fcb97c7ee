"""Choosing a driven model's structures by free simulation of what was held out."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ...numerics.threads import threaded
from ...selection.margins import DRIVEN_SETTING
from ...selection.race import is_hopeless, race_of
from .committee import blended
from .dictionary import Memories, untrained
from .folds import Folds
from .records import Records
from .settings import Structure
from .shooting import segments_of
from .space import LADDERS, Space
from .trial import SEARCH_ROWS, Trial

# In the logarithm of the error, for each decade of a weaker ridge: among many free models one is
# lucky.
_PRICE_OF_FREEDOM = 0.04
# Nothing is left to gain below this error, or below this share of the noise's variance.
_GOOD_ENOUGH, _WITHIN_NOISE = 1e-5, 0.01
# Above this error the search is wider, and a linear model is worth a committee.
_NOTABLE = 0.01
# Below it, the search gets this share of the budget.
_SHARE_IF_GOOD = 0.6
# Below this error not even a nonlinear model is worth a committee.
_GOOD = 1e-3
# In multiplications: for the linear models and for all, which is about 20 s and 80 s on two cores;
# and what each new shape of a model is charged for its compilation.
_LINEAR_BUDGET, _BUDGET, _COMPILATION = 1.5e11, 7e11, 4e10
# A member is at most this far behind the leader, in the logarithm of the error.
_MOST_MEMBERS, _MEMBER_RANGE = 4, np.log(2.0)
# The errors of any two members must differ by this share.
_DIFFERENT = 0.3


class Search:
    """One setting at a time, from a linear model and from the best nonlinear ones."""

    def __init__(self, records: Records, folds: Folds, given: dict[str, Any], bar: Any) -> None:
        self.records, self.folds, self.bar = records, folds, bar
        self.space = Space(records, given)
        self.trials: dict[Structure, Trial | None] = {}

    def committee(self, alone: bool) -> list[Trial]:
        """Runs the search. With `alone`, it gives only the leader."""
        first = self.space.allowed(self.space.first())
        self.best_of([first], None)
        if first.is_linear:
            self._climb(first, _LINEAR_BUDGET)
        linear = self._leader().structure if self._complete() else first
        likeliest, *others = self.space.nonlinear(linear)
        if not self._finished(np.inf):
            self.best_of(likeliest, self._leader_or_none())
        if not self._complete() or self.score(self._leader()) > np.log(_NOTABLE):
            for seeds in others:
                if not self._finished(_BUDGET):
                    self.best_of(seeds, self._leader_or_none())
        if not self._complete():
            raise ValueError(
                "The settings in dmd give too many monomials. Lower its rank, delays, degree or "
                "param_degree, or leave them out."
            )
        ranked = sorted(self._complete(), key=self.score)
        # The best of each family climbs, as the leader may be in the wrong one.
        families = {_family(x.structure): x for x in reversed(ranked)}
        for trial in sorted(families.values(), key=self.score):
            if not is_hopeless(self.score(trial), self.score(self._leader())):
                self._climb(trial.structure, _BUDGET)
        return [self._leader()] if alone else self._members()

    def best_of(self, structures: Iterable[Structure], rival: Trial | None) -> Trial | None:
        """The rival, unless one of the others is clearly better."""
        wanted = list(dict.fromkeys(map(self.space.allowed, structures)))
        new = [x for x in wanted if x not in self.trials]
        tried = list(threaded(lambda structure: self._tried(structure, rival), new))
        self.trials |= dict(zip(new, tried, strict=True))
        self.bar.update(len(new))
        found = [x for x in map(self.trials.get, wanted) if x and x.is_complete]
        if not found:
            return rival
        best = [x for x in (rival, race_of(found, map(self.score, found))) if x is not None]
        return race_of(best, map(self.score, best), DRIVEN_SETTING)

    def score(self, trial: Trial, folds: int | None = None) -> float:
        """On its first `folds`, or on all that it was tested on. Lower is better."""
        tested, structure = trial.tested[:folds], trial.structure
        price = 0.0 if structure.is_linear else _PRICE_OF_FREEDOM * np.log10(structure.ridge)
        return self._score(sum(x.sums.sum(axis=1) for x in tested), len(tested)) - price

    def _score(self, sums: Any, folds: int) -> float:
        """The logarithm of the error beyond the noise, which all trials share."""
        complete = [x.tested[:folds] for x in self._complete()]
        noise = min((sum(x.white.sum() for x in tested) for tested in complete), default=0.0)
        rows = sum(x.rows for x in complete[0]) if complete else 1
        excess = np.maximum(sums - noise, 0) + 2 * _WITHIN_NOISE * noise
        # Most queries give one state, so that start counts twice.
        logs = np.log(excess / rows + _GOOD_ENOUGH**2 / 100) / 2
        return float((logs.sum() + logs[-1]) / (len(logs) + 1))

    def _tried(self, structure: Structure, rival: Trial | None) -> Trial | None:
        memories = Memories(self.records, structure)
        if (model := untrained(memories)) is None:
            return None
        trial = Trial(memories, model, self.folds)
        segments = segments_of(memories, SEARCH_ROWS, self.folds.edges)
        while not trial.is_complete:
            trial.test_next_fold(segments)
            if rival and is_hopeless(self.score(trial), self.score(rival, len(trial.tested))):
                break
        return trial

    def _climb(self, structure: Structure, budget: float) -> None:
        """Until no setting's neighbours are better."""
        best, last = self.trials[structure], None
        while best is not None and best is not last:
            last = best
            for name in LADDERS:
                before = None
                while best and best is not before and not self._finished(budget):
                    before = best
                    best = self.best_of(self.space.neighbours(best.structure, name), best)

    def _complete(self) -> list[Trial]:
        return [x for x in self.trials.values() if x and x.is_complete]

    def _leader(self) -> Trial:
        """The earliest, and so the simplest, of those that are about the best."""
        least = min(map(self.score, self._complete()))
        return next(x for x in self._complete() if self.score(x) <= least + DRIVEN_SETTING)

    def _leader_or_none(self) -> Trial | None:
        return self._leader() if self._complete() else None

    def _finished(self, budget: float) -> bool:
        if not self._complete():
            return False
        trials, best = [x for x in self.trials.values() if x], self._leader()
        spent = sum(x.work for x in trials) + _COMPILATION * len({_shapes(x) for x in trials})
        squares = sum(x.sums[0].sum() for x in best.tested)
        white = sum(x.white.sum() for x in best.tested)
        exact = self.score(best) < np.log(_GOOD_ENOUGH)
        # A good model is worth less of a search than a poor one.
        budget *= 1 if self.score(best) > np.log(_NOTABLE) else _SHARE_IF_GOOD
        return spent > budget or exact or squares < (1 + _WITHIN_NOISE) * white

    def _members(self) -> list[Trial]:
        """The leader, and those that make the blend better on the held-out rows."""
        members = [self._leader()]
        score = self._blend_score(members)
        others = [x for x in self._complete() if self.score(x) < score + _MEMBER_RANGE]
        least = _NOTABLE if members[0].structure.is_linear else _GOOD
        while len(members) < _MOST_MEMBERS and score > np.log(least):
            scores = {
                x: self._blend_score([*members, x])
                for x in others
                if all(_differ(x, y) for y in members)
            }
            best = min(scores, key=scores.__getitem__, default=None)
            if best is None or scores[best] > score + _allowance(best.structure):
                break
            members, score = [*members, best], scores[best]
        return members

    def _blend_score(self, members: list[Trial]) -> float:
        return self._score(held_out_sums(members).sum(axis=(0, 2)), len(self.folds.folds))


def held_out_sums(members: Sequence[Trial]) -> Float[np.ndarray, "fold start coordinate"]:
    """The squared errors of the members' blend."""
    found, agreement = [], agreement_of(members)
    for tested in zip(*(member.tested for member in members), strict=True):
        errors = blended(np.array([x.errors for x in tested], float), agreement)
        sums = np.mean([x.sums for x in tested], axis=0)
        sums[:, : errors.shape[-1]] = (errors**2).sum(axis=1)
        found.append(sums)
    return np.array(found)


def agreement_of(members: Sequence[Trial]) -> float:
    """The squared distance within which members agree: the first one's held-out error."""
    tested = members[0].tested
    return float(sum(x.sums[0].sum() for x in tested) / sum(x.rows for x in tested)) + 1e-30


def _shapes(trial: Trial) -> tuple[Any, ...]:
    """What its programs are compiled for."""
    model = trial.untrained.model
    return model.depth, model.observables.factors.shape, *(x.shape for x in model.weights)


def _differ(first: Trial, second: Trial) -> bool:
    pairs = [(x.errors, y.errors) for x, y in zip(first.tested, second.tested, strict=True)]
    apart = sum(((x - y) ** 2).sum() for x, y in pairs)
    return bool(apart > _DIFFERENT**2 * sum((y**2).sum() for _, y in pairs))


def _allowance(structure: Structure) -> float:
    """A nonlinear member that changes little here still guards against another one's failure."""
    return -DRIVEN_SETTING if structure.is_linear else DRIVEN_SETTING / 2


def _family(structure: Structure) -> tuple[bool, ...]:
    return structure.delays > 0, structure.degree > 1, structure.units > 0
