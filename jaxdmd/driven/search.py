"""Choosing a driven model's structures by free simulation of what was held out."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..rbf.design import level_labels
from ..utils.devices import threaded
from .committee import blended
from .dictionary import Memories, untrained
from .folds import Folds
from .records import Records
from .settings import MOST_DEGREE, MOST_FILTERS, MOST_TAPS, Structure
from .tape import tape_of
from .trial import TAPE, Trial

# The values that each setting steps through, in the order in which the settings are tried.
_LADDERS: dict[str, tuple[Any, ...]] = {
    "delays": (1, 2, 3, 4, 6),
    "rank": (1, 2, 3, 4, 6, 8, 12, 16, 24),
    "param_degree": tuple(range(MOST_DEGREE + 1)),
    "tolerance": (1e-7, 1e-6, 1e-5, 1e-4, 1e-3),
    "ridge": (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0),
    "taps": (1, 2, 3, 5, 8, 16, MOST_TAPS),
    "fast_degree": (1, 2, 3),
    "degree": (2, 3, 4, MOST_DEGREE),
    "filters": (0, 3, MOST_FILTERS),
    "integral": (False, True),
    "start": (False, True),
    "units": (8, 16),
}
_NONLINEAR = ({"degree": 3}, {"degree": 2}, {"units": 8})
# A state that follows from the controls' past alone, as a cell's voltage does.
_WITHOUT_FEEDBACK = {"delays": 0, "filters": 3, "integral": True, "taps": 3}
_NONLINEAR_WITHOUT = ({"degree": 4, "fast_degree": 2}, {"degree": 5, "fast_degree": 1})

# In the logarithm of the error: what a change must gain, and how far behind a trial is dropped.
_MARGIN, _HOPELESS = 0.03, np.log(3.0)
# Nothing is left to gain below this error, or below this share of the noise's variance.
_GOOD_ENOUGH, _WITHIN_NOISE = 1e-5, 0.01
# Up to so many coordinates all are stepped at first; of more, those above this share.
_FEW, _FIRST_RANK, _MATTERS = 4, 8, 1e-3
# Multiplications for the linear models, and for all: about 20 s and 70 s on two cores.
_LINEAR_BUDGET, _BUDGET, _COMPILATION = 4e11, 1.5e12, 6e10
# A committee pays only where one model is this far off, with members nearly as good as it.
_MOST_MEMBERS, _COMMITTEE_ERROR, _MEMBER_RANGE = 4, 0.01, np.log(2.0)


class Search:
    """One setting at a time, from a linear model and from the best nonlinear ones."""

    def __init__(self, records: Records, folds: Folds, given: dict[str, Any], bar: Any) -> None:
        self.records, self.folds, self.given, self.bar = records, folds, given, bar
        self.trials: dict[Structure, Trial | None] = {}

    def committee(self, alone: bool) -> list[Trial]:
        first = self._allowed(self._first())
        self.best_of([first], None)
        if first.is_linear:
            self._climb(first, _LINEAR_BUDGET)
        linear = self._leader().structure if self._complete() else first
        seeds = [{**vars(x), **change} for x in (first, linear) for change in _NONLINEAR]
        if self.records.controls.size:
            bare = vars(first) | _WITHOUT_FEEDBACK | {"rank": min(first.rank, _FEW)}
            seeds += [bare | change for change in (*_NONLINEAR_WITHOUT, {"units": 8})]
        for pair in zip(seeds[::2], [*seeds[1::2], seeds[0]], strict=False):
            if not self._finished(_BUDGET):
                self.best_of([Structure(**x) for x in pair], self._leader_or_none())
        if not self._complete():
            raise ValueError(
                "The settings in dmd give too many monomials. Lower its rank, delays, degree or "
                "param_degree, or leave them out."
            )
        ranked = sorted(self._complete(), key=self.score)
        families = {_family(x.structure): x for x in reversed(ranked)}
        for trial in sorted(families.values(), key=self.score):
            if self.score(trial) < self.score(self._leader()) + _HOPELESS:
                self._climb(trial.structure, _BUDGET)
        return [self._leader()] if alone else self._members()

    def best_of(self, structures: Iterable[Structure], rival: Trial | None) -> Trial | None:
        """The rival, unless one of the others is clearly better."""
        wanted = list(dict.fromkeys(map(self._allowed, structures)))
        new = [x for x in wanted if x not in self.trials]
        tried = list(threaded(lambda structure: self._tried(structure, rival), new))
        self.trials |= dict(zip(new, tried, strict=True))
        self.bar.update(len(new))
        found = [x for x in map(self.trials.get, wanted) if x and x.is_complete]
        best = min(found, key=self.score, default=None)
        wins = best and (rival is None or self.score(best) < self.score(rival) - _MARGIN)
        return best if wins else rival

    def score(self, trial: Trial, folds: int | None = None) -> float:
        tested = trial.tested[:folds]
        return self._score(sum(x.sums.sum(axis=1) for x in tested), len(tested))

    def _score(self, sums: Any, folds: int) -> float:
        """The logarithm of the error beyond the noise, which all trials share."""
        complete = [x.tested[:folds] for x in self._complete()]
        noise = min((sum(x.white.sum() for x in tested) for tested in complete), default=0.0)
        rows = sum(x.errors.shape[1] for x in complete[0]) if complete else 1
        excess = np.maximum(sums - noise, 0) + 2 * _WITHIN_NOISE * noise
        return float(np.log(excess / rows + _GOOD_ENOUGH**2 / 100).mean() / 2)

    def _tried(self, structure: Structure, rival: Trial | None) -> Trial | None:
        memories = Memories(self.records, structure)
        if (model := untrained(memories)) is None:
            return None
        trial, tape = Trial(memories, model, self.folds), tape_of(memories, TAPE)
        while not trial.is_complete:
            trial.test_next_fold(tape)
            if rival and self.score(trial) > self.score(rival, len(trial.tested)) + _HOPELESS:
                break
        return trial

    def _climb(self, structure: Structure, budget: float) -> None:
        """Until no setting's neighbours are better."""
        best, last = self.trials[structure], None
        while best is not None and best is not last:
            last = best
            for name in _LADDERS:
                before = None
                while best and best is not before and not self._finished(budget):
                    before, best = best, self.best_of(self._neighbours(best.structure, name), best)

    def _neighbours(self, structure: Structure, name: str) -> list[Structure]:
        controls, records = bool(self.records.controls.size), self.records
        applies = {
            "delays": structure.delays > 0,
            "tolerance": structure.rank > _FEW,
            "ridge": not structure.is_linear,
            "fast_degree": structure.degree > 2 and structure.fast_degree < MOST_DEGREE,
            "degree": structure.degree > 1,
            "units": structure.units > 0,
            "start": len(records) > _FEW and records.starts[:, 0].std() > _COMMITTEE_ERROR,
        } | dict.fromkeys(("taps", "filters", "integral"), controls)
        if not applies.get(name, True):
            return []
        ladder, now = _LADDERS[name], getattr(structure, name)
        values = [x for x in ladder if x < now][-1:] + [x for x in ladder if x > now][:1]
        # A dead time shows only once the taps span it.
        values += [MOST_TAPS] * (name == "taps" and structure.is_linear)
        # Each further delay needs another tap.
        taps = {x: max(structure.taps + x - now, 1) for x in values if name == "delays"}
        return [
            dataclasses.replace(structure, **{"taps": taps.get(x, structure.taps), name: x})
            for x in values
        ]

    def _first(self) -> Structure:
        sizes = self.records.basis.sizes
        # Noise gives many coordinates of about the same size.
        least = max(_MATTERS, 2 * np.median(sizes) * (len(sizes) > _FIRST_RANK))
        rank = len(sizes) if len(sizes) <= _FEW else np.clip((sizes > least).sum(), 2, _FIRST_RANK)
        # One sensor seldom shows the whole state.
        delays = self.given.get("delays", 1 + (rank == 1))
        return Structure(int(rank), delays, taps=delays + 2, param_degree=2)

    def _allowed(self, structure: Structure) -> Structure:
        """With what was given, and within what the runs have."""
        structure, records = dataclasses.replace(structure, **self.given), self.records
        levels = sum(int(level_labels(column).max()) for column in records.points.T)
        without = {} if records.controls.size else {"taps": 1, "filters": 0, "integral": False}
        return dataclasses.replace(
            structure,
            rank=min(structure.rank, records.states.shape[1]),
            delays=min(structure.delays, int(records.lengths.min()) // _FEW),
            param_degree=min(structure.param_degree, levels),
            **{"taps": min(structure.taps, MOST_TAPS)} | without,  # type: ignore[arg-type]
        )

    def _complete(self) -> list[Trial]:
        return [x for x in self.trials.values() if x and x.is_complete]

    def _leader(self) -> Trial:
        """The earliest, and so the simplest, of those that are about the best."""
        least = min(map(self.score, self._complete()))
        return next(x for x in self._complete() if self.score(x) <= least + _MARGIN)

    def _leader_or_none(self) -> Trial | None:
        return self._leader() if self._complete() else None

    def _finished(self, budget: float) -> bool:
        if not self._complete():
            return False
        trials, best = [x for x in self.trials.values() if x], self._leader()
        shapes = {
            str(jax.tree.map(np.shape, x.untrained.model.observables.factors))
            + str(jax.tree.map(np.shape, (x.untrained.penalties, x.untrained.model.start)))
            for x in trials
        }
        spent = sum(x.work for x in trials) + _COMPILATION * len(shapes)
        squares, white = (
            sum(part(x).sum() for x in best.tested)
            for part in (lambda x: x.sums[0], lambda x: x.white)
        )
        exact = self.score(best) < np.log(_GOOD_ENOUGH)
        return spent > budget or exact or squares < (1 + _WITHIN_NOISE) * white

    def _members(self) -> list[Trial]:
        """The leader, and those that make the blend better on the held-out rows."""
        members = [self._leader()]
        score = self.score(members[0])
        others = [x for x in self._complete() if self.score(x) < score + _MEMBER_RANGE]
        while len(members) < _MOST_MEMBERS and score > np.log(_COMMITTEE_ERROR):
            scores = {
                x: self._score(held_out_sums([*members, x]).sum(axis=(0, 2)), len(x.tested))
                for x in others
                if x not in members
            }
            best = min(scores, key=scores.__getitem__, default=None)
            # A nonlinear member that changes little here still guards against another's failure.
            if best is None or scores[best] > score + _MARGIN * (
                -1 if best.structure.is_linear else 1 / 3
            ):
                break
            members, score = [*members, best], scores[best]
        return members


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
    return (
        float(sum(x.sums[0].sum() for x in tested) / sum(x.errors.shape[1] for x in tested)) + 1e-30
    )


def _family(structure: Structure) -> tuple[bool, ...]:
    return structure.delays > 0, structure.degree > 1, structure.units > 0
