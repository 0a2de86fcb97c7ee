"""Choosing a driven model's structures by free simulation of what was held out."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...numerics.threads import threaded
from ...selection.margins import DRIVEN_SETTING, GAIN_OF_SEARCH
from ...selection.race import is_hopeless, race_of
from .dictionary import Memories, untrained
from .folds import Folds
from .padding import padded
from .records import Records
from .settings import Structure
from .space import LADDERS, Space
from .standings import GOOD, NOTABLE, Standings
from .trial import Trial

# For each round of nonlinear starts, the error below which it is left out.
_WORTH_A_ROUND = 0.0, GOOD, NOTABLE, NOTABLE
# The search keeps this share of its budget once the error is no longer notable, and again once it
# is good.
_SHARE_IF_GOOD = 0.55
# In multiplications: for the linear models and for all, which is at most about 10 s and 50 s; and
# what each new shape of a model is charged, as it must be compiled.
_LINEAR_BUDGET, _BUDGET, _COMPILATION = 1.5e11, 7e11, 4e10


class Search:
    """One setting at a time, from a linear model and from the best nonlinear ones."""

    def __init__(
        self, records: Records, folds: Folds, given: dict[str, Any], standings: Standings, bar: Any
    ) -> None:
        self.records, self.folds, self.standings, self.bar = records, folds, standings, bar
        self.score = standings.score
        self.space = Space(records, given)
        self.trials: dict[Structure, Trial | None] = {}

    def run(self) -> None:
        """Its trials join the standings."""
        first = self.space.allowed(self.space.first())
        self.best_of([first], None)
        if first.is_linear and self._complete():
            self._climb(first, _LINEAR_BUDGET)
        linear = self._leader().structure if self._complete() else first
        for seeds, least in zip(self.space.nonlinear(linear), _WORTH_A_ROUND, strict=True):
            if not self.standings.trials or self._is_worth_a_round(least):
                self.best_of(seeds, self._leader() if self._complete() else None)
        if not self.standings.trials:
            raise ValueError(
                "The settings in dmd give too many monomials. Lower its rank, delays, degree or "
                "param_degree, or leave them out."
            )
        ranked = sorted(self._complete(), key=self.score)
        # The best of each family climbs, as the leader may be in the wrong one.
        families = {_family(x.structure): x for x in reversed(ranked)}
        for trial in sorted(families.values(), key=self.score):
            if not is_hopeless(self.score(trial), self.score(self.standings.leader())):
                self._climb(trial.structure, _BUDGET)

    def best_of(self, structures: Iterable[Structure], rival: Trial | None) -> Trial | None:
        """The rival, unless one of the others is clearly better."""
        wanted = list(dict.fromkeys(map(self.space.allowed, structures)))
        new = [x for x in wanted if x not in self.trials]
        tried = list(threaded(lambda structure: self._tried(structure, rival), new))
        self.trials |= dict(zip(new, tried, strict=True))
        self.standings.trials += [x for x in tried if x and x.is_complete]
        self.bar.update(len(new))
        found = [x for x in map(self.trials.get, wanted) if x and x.is_complete]
        if not found:
            return rival
        best = [x for x in (rival, race_of(found, map(self.score, found))) if x is not None]
        return race_of(best, map(self.score, best), DRIVEN_SETTING)

    def _tried(self, structure: Structure, rival: Trial | None) -> Trial | None:
        memories = Memories(self.records, structure)
        if (model := untrained(memories)) is None:
            return None
        trial = Trial(self.records, self.folds, memories, model)

        def is_lost() -> bool:
            if rival and is_hopeless(self.score(trial), self.score(rival, len(trial.tested))):
                return True
            return self._is_far_behind(trial)

        trial.test_until(is_lost)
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
        return self.standings.leader(self._complete())

    def _is_far_behind(self, trial: Trial) -> bool:
        """Behind the leader among all kinds of model, by more than a search could gain."""
        if not self.standings.trials:
            return False
        best = self.score(self.standings.leader(), len(trial.tested))
        return self.score(trial) > best + GAIN_OF_SEARCH

    def _is_worth_a_round(self, least: float) -> bool:
        """Of new starts. The first round needs no sign of promise, as it is to give one."""
        if not least:
            return not self._finished(np.inf)
        is_poor = self.score(self.standings.leader()) > np.log(least)
        tried = [x for x in self.trials.values() if x]
        is_lost = bool(tried) and all(map(self._is_far_behind, tried))
        return is_poor and not (is_lost or self._finished(_BUDGET))

    def _finished(self, budget: float) -> bool:
        if not self._complete():
            return self.standings.is_settled
        trials, best = [x for x in self.trials.values() if x], self._leader()
        spent = sum(x.work for x in trials) + _COMPILATION * len({_shapes(x) for x in trials})
        # A good model is worth less of a search than a poor one.
        budget *= _SHARE_IF_GOOD ** (self.score(best) < np.log([NOTABLE, GOOD])).sum()
        # So is a family that lies far behind another.
        budget /= 1 + is_hopeless(self.score(best), self.score(self.standings.leader()))
        return spent > budget or self.standings.is_settled


def _shapes(trial: Trial) -> tuple[Any, ...]:
    """What its programs are compiled for."""
    model = padded(trial.untrained.model)
    return model.depth, model.observables.factors.shape, *(x.shape for x in model.weights)


def _family(structure: Structure) -> tuple[bool, ...]:
    return structure.delays > 0, structure.degree > 1, structure.units > 0
