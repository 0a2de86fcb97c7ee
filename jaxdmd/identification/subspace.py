"""Choosing a model with hidden states, one setting at a time. Each candidate is a direct solve."""

import dataclasses
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..numerics.threads import threaded
from ..selection import margins
from ..selection.race import race_of
from ..utils.caching import cached_property
from ..utils.checks import Unsuitable
from .hidden_fit import LEADING, MOST_TERMS, Solved, hidden_fit
from .pieces import Run
from .poles import dead_times, delayed, ladder, observability, poles_of
from .settings import SubspaceDMD

# The values that each setting steps through. A search first leaps to every other one, and to 3.
_LADDERS: dict[str, tuple[Any, ...]] = {
    "rank": (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 44, 60),
    "integral_degree": (0, 1, 2, 3, 4),
    "degrees": (1, 2, 3, 4, 5),
    "transient": (False, True),
    "output_degree": (1, 3),
}
# Of up to so many controls, each has a degree of its own. So many parameters shape the poles.
_FEW = 4
# In the logarithm: below this error, more poles would only fit the rounding.
_EXACT = np.log(1e-5)


@dataclasses.dataclass(frozen=True, eq=False)
class Search:
    """For what `given` leaves out."""

    # On one even step, in coordinates whose norm measures an error.
    runs: list[Run]
    folds: list[list[int]]
    # Whether each is a run from its start, and not a stretch of one.
    whole: bool
    given: SubspaceDMD

    def best(self) -> list[Solved]:
        """The winner, and any from a free start. Only a query can tell which is better, since the
        second also fits the start of a held-out run."""
        settings = {name: values[0] for name, values in _LADDERS.items()}
        settings |= {"degrees": (1,) * self._controls, "at_rest": self.whole}
        best = self._climbed([SubspaceDMD(**settings, dead_times=x) for x in self._dead_times])
        if not best.dmd.at_rest or self.given.at_rest or best.dmd.integral_degree:
            return [best]
        free = self._winner([replace(best.dmd, at_rest=False, transient=False)])
        gains = max(free.fit.score, _EXACT) < best.fit.score - margins.SETTING
        return [best, free] if gains else [best]

    def without_output_polynomial(self, solved: Solved) -> list[Solved]:
        """It is the first to go wrong beyond the runs, and their own fit flatters it."""
        if solved.dmd.output_degree == 1 or self.given.output_degree:
            return []
        return [self._winner([replace(solved.dmd, output_degree=1)])]

    @property
    def _controls(self) -> int:
        return self.runs[0].controls.shape[1]

    def _climbed(self, starts: list[SubspaceDMD]) -> Solved:
        best, last = self._winner(starts), None
        while best is not last:
            leaps, last = last is None, best
            for name in _LADDERS:
                if best.fit.score < _EXACT:
                    return best
                best = self._winner([best.dmd, *self._neighbours(best.dmd, name, leaps)])
            shifted = (replace(best.dmd, dead_times=x) for x in self._dead_times)
            best = self._winner([best.dmd, *shifted])
        return best

    def _neighbours(self, dmd: Any, name: str, leaps: bool) -> list[SubspaceDMD]:
        def near(now: Any) -> list[Any]:
            place = _LADDERS[name].index(now) if now in _LADDERS[name] else 0
            steps = (
                x
                for k, x in enumerate(_LADDERS[name])
                if abs(k - place) == 1 or not k or (leaps and (k % 2 == 0 or x == 3))
            )
            return list(steps)

        # A free start would hide both.
        if not dmd.at_rest and name in ("integral_degree", "transient"):
            return []
        if name != "degrees":
            return [replace(dmd, **{name: x}) for x in near(getattr(dmd, name))]
        count, now = self._controls, dmd.degrees
        if count > _FEW:
            return [replace(dmd, degrees=(x,) * count) for x in near(now[0])]
        changed = ((*now[:k], x, *now[k + 1 :]) for k in range(count) for x in near(now[k]))
        return [replace(dmd, degrees=x) for x in changed]

    def _winner(self, rivals: list[SubspaceDMD]) -> Solved:
        if not (found := [x for x in threaded(self._solved, dict.fromkeys(rivals)) if x]):
            raise Unsuitable(
                f"dmd={self.given!r} gives more than {MOST_TERMS} terms, or more poles than runs "
                "of this length show. Lower its rank or its degrees, or leave them out."
            )
        return race_of(found, [max(x.fit.score, _EXACT) for x in found], margins.COEFFICIENTS)

    def _solved(self, dmd: SubspaceDMD) -> Solved | None:
        dmd = SubspaceDMD(**dmd._given() | {"param_degree": None} | self.given._given())
        if dmd not in self._known:
            poles = self._poles(dmd)
            self._known[dmd] = (
                None if poles is None else hidden_fit(self.runs, self.folds, dmd, poles)
            )
        return self._known[dmd]

    @cached_property
    def _known(self) -> dict[SubspaceDMD, Solved | None]:
        return {}

    @cached_property
    def _dead_times(self) -> list[tuple[int, ...]]:
        none = (0,) * self._controls
        return [none] if self.given.dead_times else [none, *dead_times(self._leading(none))]

    @cached_property
    def _directions(self) -> Any:
        return lru_cache(lambda shifts: observability(_with_parameters(self._leading(shifts))))

    def _leading(self, shifts: tuple[int, ...]) -> list[Run]:
        """With standardised controls, after their dead times."""
        stacked = np.vstack([run.controls for run in self.runs])
        mean, scale = stacked.mean(axis=0), stacked.std(axis=0)
        controls = [delayed(x.controls, x.controls[0], np.array(shifts)) for x in self.runs]
        return [
            run._replace(states=run.states[:, :LEADING], controls=(own - mean) / scale)
            for run, own in zip(self.runs, controls, strict=True)
        ]

    def _poles(self, dmd: SubspaceDMD) -> np.ndarray | None:
        if not dmd.rank:
            return ladder(int(np.median([len(run.times) for run in self.runs])))
        lags, outputs, _ = (directions := self._directions(dmd.dead_times)).shape
        return poles_of(directions, dmd.rank) if dmd.rank <= (lags - 1) * outputs else None


def _with_parameters(runs: list[Run]) -> list[Run]:
    """Each control also times each parameter, so that runs whose gains differ are one system."""
    mus = np.array([run.mu for run in runs])
    varied = mus[:, np.ptp(mus, axis=0) > 0][:, :_FEW]
    factors = np.column_stack([np.ones(len(runs)), (varied - varied.mean(0)) / varied.std(0)])
    pairs = zip(runs, factors, strict=True)
    return [run._replace(controls=np.kron(own[None], run.controls)) for run, own in pairs]
