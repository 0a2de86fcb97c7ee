"""The runs as one set of steps between states, and the trial of one model on them."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from ...dmd import KernelDMD
from ...dmd.pooled import PooledRegression
from ...forecasting.task import ForecastTask
from ...numerics.backend import as_reals
from ...rbf.loss import typical
from ...selection import margins
from ...selection.race import race_of
from ...utils.caching import cached_property

# States are padded to this many coordinates, and a search reads out this many of the runs'.
STATE, _READ_OUT = 8, 24
# The regression sees about this many steps, or this many a run if that is more.
_ROWS, _ROWS_PER_RUN = 4095, 24
# From the accuracy of a good solver to that of a noisy sensor.
_RIDGES = np.geomspace(1e-12, 1e-2, 6)
# A simulation stays within this many rms amplitudes of the box around the data.
_ROOM = 1.0


class Trial(NamedTuple):
    # The logarithm of the typical relative error of held-out runs.
    score: float
    dmd: KernelDMD
    # Of half a parameter's range, against the rms amplitude of the states.
    weight: float
    ridge: float


class Rows(NamedTuple):
    """The steps that the regression sees."""

    runs: Int[np.ndarray, " row"]
    times: Int[np.ndarray, " row"]


class _Embedding(NamedTuple):
    states: list[Float[np.ndarray, "time state"]]
    # A distance of 1 between states, in the runs' coordinates.
    unit: float


@dataclasses.dataclass(frozen=True)
class Pool:
    """States are the leading principal components of `delays` snapshots, with an rms of 1."""

    tasks: list[ForecastTask]
    # The parameters, in [-1, 1].
    inputs: Float[np.ndarray, "run param"]
    dmd: KernelDMD

    @cached_property
    def centre(self) -> Float[np.ndarray, " column"]:
        return np.mean([as_reals(task.smooth).mean(axis=0) for task in self.tasks], axis=0)

    @cached_property
    def centred(self) -> list[Float[np.ndarray, "time column"]]:
        return [as_reals(task.smooth) - self.centre[None] for task in self.tasks]

    @cached_property
    def _embedding(self) -> _Embedding:
        delays, lag, rank = self.dmd.delays, self.dmd.lag, self.dmd.rank or STATE
        stacks = [
            np.hstack([run[k * lag : len(run) - (delays - 1 - k) * lag] for k in range(delays)])
            for run in self.centred
        ]
        values, vectors = np.linalg.eigh(sum(x.T @ x / len(x) for x in stacks) / len(stacks))
        scale = float(np.sqrt(values[-rank:].sum())) or 1.0
        leading = vectors[:, ::-1][:, :rank] / scale
        leading = np.pad(leading, ((0, 0), (0, max(rank, STATE) - leading.shape[1])))
        return _Embedding([stack @ leading for stack in stacks], scale / delays**0.5)

    @property
    def states(self) -> list[Float[np.ndarray, "time state"]]:
        return self._embedding.states

    @property
    def size(self) -> int:
        return self.states[0].shape[1]

    @cached_property
    def rows(self) -> Rows:
        most = max(_ROWS // len(self.tasks), _ROWS_PER_RUN)
        times = [_thinned_steps(len(run) - 1, most) for run in self.states]
        return Rows(np.repeat(np.arange(len(times)), list(map(len, times))), np.concatenate(times))

    @cached_property
    def targets(self) -> Float[np.ndarray, "row target"]:
        """The step of the state, and then the run itself."""
        return self._at_rows(
            [
                np.hstack([np.diff(x, axis=0), y[: len(x) - 1]])
                for x, y in zip(self.states, self.centred, strict=True)
            ]
        )

    def points(self, states: np.ndarray) -> Float[np.ndarray, "run point"]:
        return np.hstack([states, self.inputs])

    def regression(self, weight: float) -> PooledRegression:
        states = self._at_rows(self.states)
        points = np.hstack([states, self.inputs[self.rows.runs]])
        weights = np.repeat([1.0, weight], [self.size, self.inputs.shape[1]])
        limits = np.array([states.min(axis=0) - _ROOM, states.max(axis=0) + _ROOM])
        # The rms distance between two states is the root of 2.
        width = 2**0.5 * self.dmd.relative_width
        with jax.core.eval_context():
            return PooledRegression.of(points, weights / width, limits, self.dmd.landmarks)

    def trial(self, weight: float, folds: list[np.ndarray], probes: list[int]) -> Trial:
        """Simulates each probe's whole window without its fold, at every ridge. One-step errors
        would not show a model that drifts off the data."""
        regression, size, errors = self.regression(weight), self.size, []
        starts = self.points(np.array([run[0] for run in self.states]))
        for probe in probes:
            fold, truth = next(x for x in folds if probe in x), self.states[probe]
            rows = np.flatnonzero(np.isin(self.rows.runs, fold))
            with jax.core.eval_context():
                targets = self.targets[:, : size + _READ_OUT]
                coefficients, misfits = regression.without(rows, targets, _RIDGES)
                own = np.tile(starts[probe], (len(_RIDGES), 1))
                runs = regression.simulate(coefficients[..., :size], own, len(truth))
            drift = ((runs[..., :size] - truth[None]) ** 2).sum(axis=2).mean(axis=1)
            squares = drift * self._embedding.unit**2 + misfits[:, size:].sum(axis=1) / len(rows)
            errors.append(np.nan_to_num(squares**0.5 / self.tasks[probe].size, nan=1e9))
        scores = np.array([typical(x[None]) for x in np.transpose(errors)])
        # A larger ridge is the simpler model.
        best = race_of(range(len(scores))[::-1], scores[::-1], margins.SETTING)
        return Trial(float(scores[best]), self.dmd, weight, float(_RIDGES[best]))

    def _at_rows(self, runs: list[np.ndarray]) -> np.ndarray:
        owners, times = self.rows
        return np.vstack([run[times[owners == index]] for index, run in enumerate(runs)])


def _thinned_steps(steps: int, most: int) -> Int[np.ndarray, " row"]:
    """Ever further apart. A start-up passes quickly, so the first steps are all kept."""
    count = min(most, steps)
    skipped = np.linspace(0, 1, count) ** 2 * (steps - count)
    return np.arange(count) + np.round(skipped).astype(int)
