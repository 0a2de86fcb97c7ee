"""Choosing a driven model's structures by free simulation of what was held out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..rbf.design import level_labels
from ..utils.devices import threaded
from .committee import blended
from .dictionary import Memories, untrained
from .folds import Folds, point_groups
from .records import Records
from .settings import MOST_DEGREE, MOST_FILTERS, MOST_TAPS, Structure
from .tape import tape_of
from .trial import TAPE, Trial

# The values that each setting steps through, in the order in which the settings are tried.
_LADDERS: dict[str, tuple[Any, ...]] = {
    "ridge": (1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0),
    "param_degree": tuple(range(MOST_DEGREE + 1)),
    "log_params": (False, True),
    "at_rest": (False, True),
    "delays": (1, 2, 3, 4, 6),
    "rank": (1, 2, 3, 4, 6, 8, 10, 12, 16, 24),
    "tolerance": (1e-7, 1e-6, 1e-5, 1e-4, 1e-3),
    "taps": (1, 2, 3, 5, 8, 16, MOST_TAPS),
    "affine": (False, True),
    "fast_degree": (1, 2, 3),
    "degree": (2, 3, 4, MOST_DEGREE),
    "filters": (0, 3, MOST_FILTERS),
    "integral": (False, True),
    "start": (False, True),
    "units": (8, 16),
}
_NONLINEAR: tuple[dict[str, Any], ...] = (
    {"degree": 3, "affine": True},
    {"degree": 3},
    {"degree": 2},
    {"units": 8, "ridge": 0.01},
)
# A few states have room for a high degree, and a field is most often quadratic.
_OF_FEW: dict[str, Any] = {"degree": MOST_DEGREE, "affine": True}
_OF_MANY: dict[str, Any] = {"degree": 2, "affine": True}
# A state that follows from the controls' past alone, as a cell's voltage does.
_WITHOUT_FEEDBACK: dict[str, Any] = {
    "delays": 0,
    "filters": 3,
    "integral": True,
    "taps": 3,
    "param_degree": 2,
}
_NONLINEAR_WITHOUT: tuple[dict[str, Any], ...] = (
    {"degree": 5, "fast_degree": 1, "ridge": 0.1},
    {"degree": 4, "fast_degree": 2, "ridge": 0.1},
    {"units": 8, "ridge": 0.01},
)
# For short or noisy runs, which a polynomial under the first ridge fits too closely.
_STRONG_RIDGE = 100.0
# Starts that differ by less than this share of the variation may differ by noise alone.
_VARIED = 0.1

# In the logarithm of the error: what a change must gain, and how far behind a trial is dropped.
_MARGIN, _HOPELESS = 0.07, np.log(3.0)
# The same for each decade of a weaker ridge, as among many free models one is lucky.
_PRICE_OF_FREEDOM = 0.04
# Nothing is left to gain below this error, or below this share of the noise's variance.
_GOOD_ENOUGH, _WITHIN_NOISE = 1e-5, 0.01
# Up to so many coordinates all are stepped at first; of more, those above this share.
_FEW, _FIRST_RANK, _MATTERS = 4, 12, 1e-4
# Monomials of more coordinates are too many, and so many need a tolerance.
_NONLINEAR_RANK, _FIRST_TOLERANCE = 6, 1e-5
_GOOD, _SHARE_IF_GOOD = 1e-3, 0.6
# Multiplications for the linear models, and for all: about 20 s and 70 s on two cores.
_LINEAR_BUDGET, _BUDGET, _COMPILATION = 1.5e11, 7e11, 4e10
# An error that is worth a wider search, and a committee of members nearly as good as the best.
_NOTABLE = 0.01
# Their errors must differ by this share.
_DIFFERENT = 0.3
_MOST_MEMBERS, _MEMBER_RANGE = 4, np.log(2.0)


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
        for index, seeds in enumerate(self._seeds(first, linear)):
            if not self._finished(_BUDGET if index else np.inf):
                self.best_of(seeds, self._leader_or_none())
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

    def _seeds(self, first: Structure, linear: Structure) -> Iterator[list[Structure]]:
        """Rounds of nonlinear structures. The later ones are for runs that are still missed."""
        first, linear = (replace(x, rank=min(x.rank, _NONLINEAR_RANK)) for x in (first, linear))
        first = replace(first, param_degree=min(first.param_degree, max(linear.param_degree, 1)))
        fitting = _OF_FEW if first.rank * first.delays < _FEW else _OF_MANY
        yield [replace(first, **change) for change in (fitting, *_NONLINEAR)]
        if self._complete() and self.score(self._leader()) < np.log(_NOTABLE):
            return
        if self.records.controls.size:
            bare = replace(first, **_WITHOUT_FEEDBACK, rank=min(first.rank, _FEW))
            yield [replace(bare, **change) for change in _NONLINEAR_WITHOUT]
        yield [replace(first, **change, ridge=_STRONG_RIDGE) for change in _NONLINEAR[:3]]
        yield [replace(linear, **change) for change in _NONLINEAR]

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
        price = (
            _PRICE_OF_FREEDOM * np.log10(trial.structure.ridge) * (not trial.structure.is_linear)
        )
        return self._score(sum(x.sums.sum(axis=1) for x in tested), len(tested)) - price

    def _score(self, sums: Any, folds: int) -> float:
        """The logarithm of the error beyond the noise, which all trials share."""
        complete = [x.tested[:folds] for x in self._complete()]
        noise = min((sum(x.white.sum() for x in tested) for tested in complete), default=0.0)
        rows = sum(x.errors.shape[1] for x in complete[0]) if complete else 1
        excess = np.maximum(sums - noise, 0) + 2 * _WITHIN_NOISE * noise
        # Most queries give one state, so that start counts twice.
        logs = np.log(excess / rows + _GOOD_ENOUGH**2 / 100) / 2
        return float((logs.sum() + logs[-1]) / (len(logs) + 1))

    def _tried(self, structure: Structure, rival: Trial | None) -> Trial | None:
        memories = Memories(self.records, structure)
        if (model := untrained(memories)) is None:
            return None
        trial, tape = Trial(memories, model, self.folds), tape_of(memories, TAPE, self.folds.edges)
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
            "log_params": "log" in records.scalings[1].scales and len(records) > 2,
            "at_rest": structure.delays > 1 and len(records) > 1,
            "tolerance": structure.rank > _FEW,
            "ridge": not structure.is_linear,
            "fast_degree": structure.degree > 2 and structure.fast_degree < MOST_DEGREE,
            "affine": controls and structure.degree > 1 and structure.delays > 0,
            "degree": structure.degree > 1,
            "units": structure.units > 0,
            "start": len(records) > _FEW and self._starts_vary(),
        } | dict.fromkeys(("taps", "filters", "integral"), controls)
        if not applies.get(name, True):
            return []
        ladder, now = _LADDERS[name], getattr(structure, name)
        values = [x for x in ladder if x < now][-1:] + [x for x in ladder if x > now][:1]
        # A dead time shows only once the taps span it.
        values += [MOST_TAPS] * (name == "taps" and structure.is_linear)
        found = [replace(structure, **{name: x}) for x in values]
        if name == "delays":
            # Each further delay needs another tap.
            return [replace(x, taps=max(x.taps + x.delays - now, 1)) for x in found]
        return found

    def _first(self) -> Structure:
        sizes = self.records.basis.sizes
        # Noise gives many coordinates of about the same size.
        least = max(_MATTERS, 2 * np.median(sizes) * (len(sizes) > 2 * _FIRST_RANK))
        rank = len(sizes) if len(sizes) <= _FEW else np.clip((sizes > least).sum(), 2, _FIRST_RANK)
        # One sensor seldom shows the whole state.
        delays = self.given.get("delays", 1 + (rank == 1))
        return Structure(
            int(rank),
            delays,
            taps=delays + 2,
            # Runs that all begin alike have most often been left alone before.
            at_rest=len(self.records) > 1 and not self._starts_vary(),
            param_degree=1 + (len(point_groups(self.records.params)) > _FEW),
            log_params="log" in self.records.scaling.scales,
            tolerance=_FIRST_TOLERANCE if rank > _FEW else Structure.tolerance,
        )

    def _starts_vary(self) -> bool:
        return bool(self.records.starts.var(axis=0) @ self.records.basis.sizes**2 > _VARIED**2)

    def _allowed(self, structure: Structure) -> Structure:
        """With what was given, and within what the runs have."""
        structure, records = replace(structure, **self.given), self.records
        levels = sum(int(level_labels(column).max()) for column in records.points.T)
        without = (
            {}
            if records.controls.size
            else {"taps": 1, "filters": 0, "integral": False, "affine": False}
        )
        return replace(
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
    return (
        float(sum(x.sums[0].sum() for x in tested) / sum(x.errors.shape[1] for x in tested)) + 1e-30
    )


def _differ(first: Trial, second: Trial) -> bool:
    pairs = [(x.errors, y.errors) for x, y in zip(first.tested, second.tested, strict=True)]
    apart = sum(((x - y) ** 2).sum() for x, y in pairs)
    return bool(apart > _DIFFERENT**2 * sum((y**2).sum() for _, y in pairs))


def _allowance(structure: Structure) -> float:
    """A nonlinear member that changes little here still guards against another one's failure."""
    return -_MARGIN if structure.is_linear else _MARGIN / 2


def _family(structure: Structure) -> tuple[bool, ...]:
    return structure.delays > 0, structure.degree > 1, structure.units > 0
