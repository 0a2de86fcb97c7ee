"""Bounded least squares between a model and observations, from many starts in one batch."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..model import Model
from ..numerics.least_squares import FIRST_DAMPING, next_damping
from .box import Box

# The values and derivatives that one compiled call may return.
_BATCH_VALUES = 2**22
_MOST_BATCH = 16
_ITERATIONS = 100
# A start has settled once a step changes its cost by less than this share, or is this short.
_LEAST_GAIN, _LEAST_STEP = 1e-10, 1e-11


class Minima(NamedTuple):
    """Where the starts ended, best first. A cost is infinite where a time is not valid."""

    unit: Float[np.ndarray, "start free"]
    costs: Float[np.ndarray, " start"]
    settled: Bool[np.ndarray, " start"]


@eqx.filter_jit
def _linearised(model: Model, points: Any, t: Any) -> tuple[Any, Any]:
    def twice(mu: Any) -> tuple[Any, Any]:
        return (model.predict(mu, t),) * 2

    return jax.vmap(jax.jacfwd(twice, has_aux=True))(points)


@dataclasses.dataclass(frozen=True)
class Misfit:
    """Observations in real columns: one a channel, or all real parts and then all imaginary."""

    model: Model
    box: Box
    t: Float[np.ndarray, " time"]
    values: Float[np.ndarray, "time column"]
    # The rows are then repeats.
    steady: bool

    @property
    def owners(self) -> Int[np.ndarray, " column"]:
        """Which columns share a level of noise: those of a steady field, and otherwise none."""
        count, columns = self.model.channels, np.arange(self.values.shape[1])
        if not self.steady:
            return columns
        return self.model._labels.groups(count).owners[columns % count] + columns // count * count

    @property
    def seen(self) -> Bool[np.ndarray, "time column"]:
        return ~np.isnan(self.values)

    def columns(self, deviations: Any) -> Float[np.ndarray, "time column"]:
        """Standard deviations of the channels, shared out between their parts."""
        parts = self.values.shape[1] // self.model.channels
        return np.where(self.seen, np.tile(deviations, parts) / parts**0.5, 0.0)

    def surrogate_error(self, unit: Float[np.ndarray, " free"]) -> Float[np.ndarray, "time column"]:
        return self.columns(self.model.error_estimate(self.box.from_unit(unit[None])[0], self.t))

    def linearise(
        self, unit: Float[np.ndarray, "point free"]
    ) -> Iterator[tuple[Float[np.ndarray, "time column"], Float[np.ndarray, "time column free"]]]:
        """At each point, observed minus predicted, and the prediction's derivative in the cube."""
        points, seen = self.box.from_unit(unit), self.seen
        size = np.clip(_BATCH_VALUES // (self.values.size * (points.shape[1] + 1)), 1, _MOST_BATCH)
        if self.model._surrogate.predictor.factorises:
            size = 1
        for first in range(0, len(points), size):
            batch = points[first : first + size]
            # Batches of one size are compiled once.
            filled = np.resize(batch, (size, points.shape[1]))
            slopes, values = map(np.asarray, _linearised(self.model, filled, self.t))
            if np.iscomplexobj(values):
                slopes, values = (np.concatenate([x.real, x.imag], 2) for x in (slopes, values))
            for point, value, slope in zip(batch, values, slopes, strict=False):
                jacobian = slope[..., self.box.free] * self.box.slopes(point)
                yield np.where(seen, self.values - value, 0.0), jacobian * seen[..., None]

    def minimise(
        self, starts: Float[np.ndarray, "start free"], weights: Float[np.ndarray, "time column"]
    ) -> Minima:
        """Levenberg-Marquardt, projected onto the cube. Optimistix's has no bounds, and a change
        of variables that imposes them stalls where the optimum lies on one."""
        unit, damping = starts.copy(), np.full(len(starts), FIRST_DAMPING)
        costs, descents, curvatures = self._normal_equations(unit, weights)
        moving = np.isfinite(costs)
        for _ in range(_ITERATIONS):
            rows = np.flatnonzero(moving)
            if not len(rows):
                break
            trial = _step(unit[rows], descents[rows], curvatures[rows], damping[rows])
            found = self._normal_equations(trial, weights)
            gain = costs[rows] - found[0]
            negligible = np.abs(gain) <= _LEAST_GAIN * costs[rows]
            moving[rows] = ~negligible & (np.abs(trial - unit[rows]).max(axis=1) > _LEAST_STEP)
            better = gain > 0
            damping[rows] = next_damping(damping[rows], better)
            for old, new in zip((unit, costs, descents, curvatures), (trial, *found), strict=True):
                old[rows[better]] = new[better]
        order = np.argsort(costs)
        return Minima(unit[order], costs[order], ~moving[order])

    def _normal_equations(self, unit: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """The costs, the directions of descent and the curvatures, each with a row a point."""
        rows = []
        for residuals, jacobian in self.linearise(unit):
            r, j = (residuals * weights).ravel(), (jacobian * weights[..., None])
            j = j.reshape(len(r), -1)
            rows.append((r @ r if np.isfinite(r @ r + j.sum()) else np.inf, r @ j, j.T @ j))
        return [np.array(column) for column in zip(*rows, strict=True)]


def _step(
    unit: Float[np.ndarray, "start free"],
    descents: Float[np.ndarray, "start free"],
    curvatures: Float[np.ndarray, "start free free"],
    damping: Float[np.ndarray, " start"],
) -> Float[np.ndarray, "start free"]:
    # A parameter that presses against its bound is held, so that the others can slide along it.
    loose = ~(((unit <= 0) & (descents < 0)) | ((unit >= 1) & (descents > 0)))
    diagonal = np.diagonal(curvatures, axis1=1, axis2=2)
    ridge = damping[:, None] * (diagonal + 1e-9 * diagonal.max(axis=1, keepdims=True)) + 1e-200
    system = curvatures * loose[:, None] * loose[..., None]
    system = system + ridge[..., None] * np.eye(unit.shape[1])
    return np.clip(unit + np.linalg.solve(system, (descents * loose)[..., None])[..., 0], 0, 1)
