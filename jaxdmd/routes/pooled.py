"""One kernel DMD for all runs, with the parameters as inputs. A query simulates it."""

import dataclasses
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ..alignment import Alignment, Clock
from ..cleaning import Cleaned
from ..dmd import AbstractDMD, KernelDMD
from ..dmd.pooled import Dictionary, Regression, squared_distances
from ..forecasting.backtest import spread_out
from ..forecasting.spectral import spectral_variant
from ..rbf import RBF, Cardinal
from ..rbf.design import Folds, unit_points
from ..rbf.interpolant import spline
from ..rbf.scaling import Scaling, fit_scaling, natural_scales
from ..rbf.search import completed
from ..rbf.targets import compress, thinned
from ..utils.backend import Array, frozen, namespace, squared
from ..utils.progress import progress_bar
from ..utils.pytree import pytree, static
from ..utils.sampling import resample
from ..utils.threads import threaded
from .contract import AbstractCandidate, AbstractPredictor, AbstractRoute, Unsuitable
from .evidence import DynamicsCandidate, Table, plainest
from .pooling import STATE, Pool, Trial, as_real

_DEFAULT = KernelDMD(affine=True, relift=True, landmarks=300)
# The first of each is where the search starts.
_RANKS, _WIDTHS, _WEIGHTS = (
    (2, 3, 1, 4, 6, STATE),
    (1.0, 0.5, 2.0, 0.25, 4.0),
    (0.5, 0.0, 0.15, 1.5),
)
# Runs of so few coordinates may hide a part of the state, which this many delays bring out.
_FEW, _DELAYS = 3, 4
_PROBES = 4
# In the logarithm of the error, what a later setting must gain.
_MARGIN = 0.1
# The rest of the search may well make the first settings this many times better.
_HOPE = 10
# A state has left the data if it is this many times further from them than any run is from the
# others, and by at least this share of the rms amplitude.
_REACH, _LEAST_REACH = 1.2, 0.25


@pytree
class Simulation(AbstractPredictor):
    """`z[j + 1] = z[j] + dictionary(z[j], mu) @ step` from `z[0] = sum_k w_k(mu) starts[k]`, and
    `x = centre + dictionary(z, mu) @ readout`."""

    route: ClassVar[str] = "pooled"
    # A step is too small a task for one point alone.
    least_batch: ClassVar[int] = 16
    cardinal: Cardinal
    clock: Clock
    scaling: Scaling
    dictionary: Dictionary
    starts: Float[Array, "run state"]
    step: Float[Array, "feature state"]
    centre: Inexact[Array, " rank"]
    readout: Inexact[Array, "feature rank"]
    # Of each coordinate about the centre: what is missed once the state has left the data.
    spread: Inexact[Array, " rank"]
    # The distance from the nearest landmark at which it has.
    reach: float = static()

    def coordinates(
        self, mu: Float[Array, " param"], t: Float[Array, " time"]
    ) -> Inexact[Array, "time rank"]:
        return self.guarded(mu, t)[0]

    def guarded(self, mu: Float[Array, " param"], t: Float[Array, " time"]) -> tuple[Any, Any]:
        xp, size = namespace(self, mu, t), self.step.shape[1]
        state = self.cardinal.weights(mu[None])[0] @ self.starts
        start = xp.concatenate([state, 2 * self.scaling(mu[None])[0] - 1])
        later = self.dictionary.simulate(self.step, start, self.clock.samples - 1)
        points, positions = xp.concatenate([start[None], later]), self.clock.positions(mu, t)
        motion = self.dictionary(resample(points, positions)) @ self.readout
        gaps = squared_distances(frozen(points)[:, :size], self.dictionary.landmarks[:, :size])
        outside = gaps.min(axis=1) > self.reach**2
        strayed = outside.any() & (positions > xp.argmax(outside) - 1)
        return self.centre[None] + motion, strayed[:, None] * (motion + self.spread[None])

    def working_values(self, times: int) -> int:
        return (self.clock.samples + times) * len(self.step) + times * len(self.centre)

    def mean_squares(self) -> Float[Array, " rank"]:
        return squared(self.centre) + squared(self.spread)


@dataclasses.dataclass(frozen=True)
class PooledCandidate(DynamicsCandidate):
    local_errors: ClassVar[bool] = True
    given_rbf: RBF | None
    given: KernelDMD
    progress: bool | None

    def least_error(self) -> float:
        return float(np.exp(self._first_round.score)) / _HOPE

    @cached_property
    def settings(self) -> tuple[RBF, AbstractDMD]:
        params = self.cleaned.runs.params
        targets = thinned(compress(params, [self._starts], np.ones(len(params))))
        return completed(self.given_rbf, targets, thorough=True), self._best.dmd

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
            step=coefficients[:, :size],
            centre=self._like_runs(pool.centre),
            readout=self._like_runs(coefficients[:, size:]),
            spread=self._like_runs(spread),
            reach=_reach(pool, dictionary.landmarks[:, :size]),
        )

    def spectral(self) -> AbstractDMD:
        errors = self.held_out(self.cleaned.runs.design.singles).window
        return spectral_variant(self.cleaned.runs, errors, self.cleaned.noise_level)

    def without(self, folds: Folds) -> Table:
        owners, groups = self._pool.rows[0], folds.groups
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
        steps = np.array([x[:, : pool.size] for x in coefficients])
        with jax.core.eval_context():
            runs = self._regression.simulate(steps, pool.points(starts), self.clock.samples)
        values = [
            dictionary(x) @ y[:, pool.size :] for x, y in zip(runs, coefficients, strict=True)
        ]
        return self._like_runs(np.array(values) + pool.centre[None, None])

    def _like_runs(self, real: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(real).view(self.cleaned.raw[0].dtype)

    @cached_property
    def _starts(self) -> Float[np.ndarray, "run state"]:
        return np.array([run[0] for run in self._pool.states])

    @cached_property
    def _pool(self) -> Pool:
        return self._pool_of(self._best.dmd)

    @cached_property
    def _regression(self) -> Regression:
        return self._pool.regression(self._best.weight)

    def _pool_of(self, dmd: KernelDMD) -> Pool:
        return Pool(self.tasks, 2 * unit_points(self.cleaned.runs.params) - 1, dmd)

    @cached_property
    def _trials(self) -> dict[tuple[str, float], Trial]:
        return {}

    def _winner(self, rivals: list[tuple[KernelDMD, float]]) -> Trial:
        """The first, unless another is clearly better."""
        runs, best = self.cleaned.runs, None
        tests = runs.design.singles.groups, spread_out(runs.params, _PROBES)
        keys = [(repr(dmd), weight) for dmd, weight in rivals]
        new = {key: x for key, x in zip(keys, rivals, strict=True) if key not in self._trials}
        trials = threaded(lambda x: self._pool_of(x[0]).trial(x[1], *tests), new.values())
        shown = progress_bar(trials, "Pooled models", self.progress, len(new))
        self._trials.update(zip(new, shown, strict=True))
        for trial in map(self._trials.__getitem__, keys):
            if best is None or trial.score < best.score - _MARGIN:
                best = trial
        assert best is not None
        return best

    def _embeddings(self, ranks: tuple[int, ...], width: float) -> list[KernelDMD]:
        given = dataclasses.replace(self.given, relative_width=self.given.relative_width or width)
        if given.rank is not None:
            return [given]
        columns, variants = as_real(self.tasks[0].smooth).shape[1], [given]
        if columns <= _FEW and given.delays == 1:
            lag = _lag([as_real(task.smooth) for task in self.tasks])
            variants.append(dataclasses.replace(given, delays=_DELAYS, lag=lag))
        return [
            dataclasses.replace(dmd, rank=rank)
            for dmd in variants
            for rank in dict.fromkeys(min(rank, columns * dmd.delays) for rank in ranks)
        ]

    @cached_property
    def _first_round(self) -> Trial:
        return self._winner([(x, _WEIGHTS[0]) for x in self._embeddings(_RANKS[:2], _WIDTHS[0])])

    @cached_property
    def _best(self) -> Trial:
        """One setting at a time. The weight comes last, so that `dmd` alone gives the same."""
        best = self._winner([(self._first_round.dmd, weight) for weight in _WEIGHTS])
        rivals = [best.dmd, *self._embeddings(_RANKS, _WIDTHS[0])]
        best = self._winner([(dmd, best.weight) for dmd in rivals])
        if self.given.relative_width is None:
            rivals = [dataclasses.replace(best.dmd, relative_width=width) for width in _WIDTHS]
            best = self._winner([(dmd, best.weight) for dmd in rivals])
        return self._winner([(best.dmd, weight) for weight in _WEIGHTS])


class Pooled(AbstractRoute):
    predictor = Simulation

    def candidates(self, cleaned: Cleaned, alignments: list[Alignment]) -> list[AbstractCandidate]:
        dmd = _DEFAULT if self.dmd is None else self.dmd
        plain = isinstance(dmd, KernelDMD) and dmd.kernel == "gaussian" and dmd.width is None
        if (
            not isinstance(dmd, KernelDMD)
            or not plain
            or dmd.tolerance
            or dmd.skip
            or dmd.stabilize
            or dmd.balance
        ):
            raise Unsuitable(
                "its dmd must be a Gaussian KernelDMD that sets no more than rank, relative_width, "
                f"delays, lag and landmarks, and not {dmd!r}"
            )
        return [PooledCandidate(cleaned, plainest(alignments), self.rbf, dmd, self.progress)]

    def train(
        self, cleaned: Cleaned, alignment: Alignment, rbf: RBF, dmd: AbstractDMD
    ) -> Simulation:
        raise Unsuitable(
            "it chooses its ridge by validation, which a JAX transformation does not allow"
        )


def _lag(runs: list[np.ndarray]) -> int:
    """So that the delays span the time in which the runs lose their correlation."""
    length = min(map(len, runs))
    spectra = [np.fft.rfft(x[:length] - x[:length].mean(axis=0), 2 * length, axis=0) for x in runs]
    correlation = np.fft.irfft(sum(squared(x).sum(axis=1) for x in spectra))[: length // 8 + 1]
    span = np.argmax(np.append(correlation, 0) <= 0)
    return max(int(span) // (_DELAYS - 1), 1)


def _reach(pool: Pool, landmarks: np.ndarray) -> float:
    owners, times = pool.rows
    states = np.array([pool.states[run][time] for run, time in zip(owners, times, strict=True)])
    of_landmarks = owners[squared_distances(landmarks, states).argmin(axis=1)]
    gaps = np.where(
        owners[:, None] == of_landmarks[None], np.inf, squared_distances(states, landmarks)
    )
    farthest = [gaps[owners == run].min(axis=1).max() for run in range(len(pool.states))]
    return max(_REACH * float(np.sqrt(max(*farthest, 0))), _LEAST_REACH)
