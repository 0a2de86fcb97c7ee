"""One kernel DMD for all runs, with the parameters as inputs. A query simulates it."""

import dataclasses
from collections.abc import Iterator
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from ...alignment import Alignment
from ...dmd import AbstractDMD, KernelDMD
from ...dmd.pooled import PooledRegression, squared_distances
from ...encoding.cleaning import Cleaned
from ...forecasting.spectral import spectral_variant
from ...forecasting.task import ForecastTask
from ...numerics.backend import rms
from ...rbf import RBF, Cardinal
from ...rbf.design import Folds
from ...rbf.interpolant import spline
from ...rbf.scaling import fit_scaling, natural_scales
from ...rbf.search import completed
from ...rbf.targets import compress, thinned
from ...selection import margins
from ...utils.caching import cached_property
from ..aligned.candidate import AbstractCandidate
from ..aligned.dynamics import DynamicsCandidate, OwnRuns, plainest, tasks_of
from ..aligned.held_out import Table
from ..aligned.route import AlignedRoute
from ..contract import RouteUnsuitable
from .pooling import Pool, Trial
from .search import Search
from .simulation import Simulation

_DEFAULT = KernelDMD(affine=True, relift=True, landmarks=300)
# A state has left the data if it is this many times further from them than any run is from the
# others, and by at least this share of the rms amplitude.
_REACH, _LEAST_REACH = 1.2, 0.25


@dataclasses.dataclass(frozen=True)
class PooledCandidate(DynamicsCandidate):
    local_errors: ClassVar[bool] = True
    given_rbf: RBF | None
    search: Search
    # Without it, the candidate has the settings of the search's first round.
    thorough: bool = True

    @cached_property
    def tasks(self) -> list[ForecastTask]:
        return self.search.tasks

    def lower_bounds(self) -> Iterator[float]:
        yield float(np.exp(self.search.first_round.score - margins.GAIN_OF_SEARCH))
        yield dataclasses.replace(self, thorough=False)._error_of_new_states()

    def _error_of_new_states(self) -> float:
        """Runs may keep reaching states that none had before, as a front does, and no settings
        mend that. It shows in three ways at once: a simulation keeps to the data in the window,
        it leaves them in the forecast, and the model misses the ends that it has not seen."""
        lost = [
            0.0 if strayed[: len(task.smooth)].any() else rms(strayed) / task.size
            for strayed, task in zip(self._own.strayed, self.tasks, strict=True)
        ]
        if not np.median(lost):
            return 0.0
        missed = [
            rms((early[: len(task.smooth)] - task.smooth)[-task.held_back :]) / task.size
            for early, task in zip(self.without_ends(), self.tasks, strict=True)
        ]
        return float(min(np.median(lost), np.median(missed)))

    @cached_property
    def settings(self) -> tuple[RBF, AbstractDMD]:
        params = self.cleaned.runs.params
        targets = thinned(compress(params, [self._starts], np.ones(len(params))))
        return completed(self.given_rbf, targets, self.thorough), self._best.dmd

    @cached_property
    def cardinal(self) -> Cardinal:
        """For the error estimate. The RBF gives only the start, and says nothing of how smooth
        the model's error is, so a plain spline stands for that."""
        return spline(self.cleaned.runs.params)

    @cached_property
    def predictor(self) -> Simulation:
        pool, params = self._pool, self.cleaned.runs.params
        (coefficients,), size = self._coefficients([np.zeros(0, int)]), pool.size
        dictionary = jax.tree.map(np.asarray, self._regression.dictionary)
        spread = np.mean([(run**2).mean(axis=0) for run in pool.centred], axis=0) ** 0.5
        return Simulation(
            cardinal=self.weights,
            clock=self.clock,
            scaling=fit_scaling(params, natural_scales(params)),
            dictionary=dictionary,
            starts=self._starts,
            increments=coefficients[:, :size],
            centre=self._like_runs(pool.centre),
            readout=self._like_runs(coefficients[:, size:]),
            spread=self._like_runs(spread),
            reach=_reach(pool, dictionary.landmarks[:, :size]),
        )

    def spectral(self) -> AbstractDMD:
        errors = self.held_out(self.cleaned.runs.design.singles).window
        return spectral_variant(self.cleaned.runs, errors, self.cleaned.noise_level)

    def with_all(self) -> OwnRuns:
        model, params = self.predictor, self.cleaned.runs.params
        steps = np.broadcast_to(model.increments, (len(params), *model.increments.shape))
        runs = self._simulated(steps, np.asarray(self.weights.weights(params)) @ self._starts)
        positions = np.arange(self.clock.samples, dtype=float)
        values, strayed = zip(*(model.read_out(run, positions) for run in runs), strict=True)
        return OwnRuns(np.array(values), np.array(strayed))

    def without(self, folds: Folds) -> Table:
        owners, groups = self._pool.rows.runs, folds.groups
        found = self._coefficients([np.flatnonzero(np.isin(owners, group)) for group in groups])
        fold_of = {run: fold for fold, group in enumerate(groups) for run in group.tolist()}
        return self._runs(
            [found[fold_of[run]] for run in sorted(fold_of)],
            self.weights.test(folds).predicted(self._starts),
        )

    def without_ends(self) -> Table:
        owners, times = self._pool.rows
        kept = [
            len(x) - 1 - y.held_back for x, y in zip(self._pool.states, self.tasks, strict=True)
        ]
        early = self._coefficients([np.flatnonzero(times >= np.array(kept)[owners])])
        return self._runs(early * len(kept), self._starts)

    def _coefficients(self, left_out: list[np.ndarray]) -> list[np.ndarray]:
        targets, ridge = self._pool.targets, np.array([self._best.ridge])
        with jax.core.eval_context():
            return [self._regression.without(rows, targets, ridge)[0][0] for rows in left_out]

    def _runs(self, coefficients: list[np.ndarray], starts: np.ndarray) -> Table:
        pool, dictionary = self._pool, self.predictor.dictionary
        runs = self._simulated(np.array([x[:, : pool.size] for x in coefficients]), starts)
        values = [
            dictionary(x) @ y[:, pool.size :] for x, y in zip(runs, coefficients, strict=True)
        ]
        return self._like_runs(np.array(values) + pool.centre[None, None])

    def _simulated(self, steps: np.ndarray, starts: np.ndarray) -> np.ndarray:
        with jax.core.eval_context():
            return self._regression.simulate(steps, self._pool.points(starts), self.clock.samples)

    def _like_runs(self, real: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(real).view(self.cleaned.raw[0].dtype)

    @cached_property
    def _starts(self) -> Float[np.ndarray, "run state"]:
        return np.array([run[0] for run in self._pool.states])

    @cached_property
    def _pool(self) -> Pool:
        return self.search.pool(self._best.dmd)

    @cached_property
    def _regression(self) -> PooledRegression:
        return self._pool.regression(self._best.weight)

    @property
    def _best(self) -> Trial:
        return self.search.best if self.thorough else self.search.first_round


class Pooled(AlignedRoute):
    name = "pooled"
    predictor = Simulation

    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        dmd = _DEFAULT if self.settings.dmd is None else self.settings.dmd
        plain = isinstance(dmd, KernelDMD) and dmd.kernel == "gaussian" and dmd.width is None
        if (
            not isinstance(dmd, KernelDMD)
            or not plain
            or dmd.tolerance
            or dmd.skip
            or dmd.stabilize
            or dmd.balance
        ):
            raise RouteUnsuitable(
                "its dmd must be a Gaussian KernelDMD that sets no more than rank, relative_width, "
                f"delays, lag and landmarks, and not {dmd!r}"
            )
        alignment = plainest(alignments)
        search = Search(cleaned.runs, tasks_of(cleaned, alignment), dmd, self.settings.progress)
        return [PooledCandidate(cleaned, alignment, self.settings.rbf, search)]


def _reach(pool: Pool, landmarks: np.ndarray) -> float:
    owners, times = pool.rows
    states = np.array([pool.states[run][time] for run, time in zip(owners, times, strict=True)])
    of_landmarks = owners[squared_distances(landmarks, states).argmin(axis=1)]
    gaps = np.where(
        owners[:, None] == of_landmarks[None], np.inf, squared_distances(states, landmarks)
    )
    farthest = [gaps[owners == run].min(axis=1).max() for run in range(len(pool.states))]
    return max(_REACH * float(np.sqrt(max(*farthest, 0))), _LEAST_REACH)
