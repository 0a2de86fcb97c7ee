"""A query of the pooled route: a simulation on the clock's samples."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Inexact

from ...alignment import Clock
from ...dmd.pooled import Dictionary, squared_distances
from ...numerics.backend import Array, frozen, namespace, squared
from ...numerics.sampling import TAPS, resample
from ...predictor import Point, Rollout, Times
from ...rbf import Cardinal
from ...rbf.scaling import Scaling
from ...utils.pytree import pytree, static
from ..aligned.predictor import ClockedPredictor


class SimulationState(NamedTuple):
    mu: Point
    time: Any
    # The first of the samples that a look-up at this time needs, and the point there.
    sample: Any
    point: Float[Array, " point"]


@pytree
class Simulation(ClockedPredictor):
    """`z[j + 1] = z[j] + dictionary(z[j], mu) @ increments` from `z[0] = sum_k w_k(mu) starts[k]`,
    and `x = centre + dictionary(z, mu) @ readout`."""

    route: ClassVar[str] = "pooled"
    has_findings: ClassVar[bool] = True
    # A step is too small a task for one point alone.
    least_batch: ClassVar[int] = 16
    cardinal: Cardinal
    clock: Clock
    scaling: Scaling
    dictionary: Dictionary
    starts: Float[Array, "run state"]
    increments: Float[Array, "feature state"]
    centre: Inexact[Array, " rank"]
    readout: Inexact[Array, "feature rank"]
    # Of each coordinate about the centre: what is missed once the state has left the data.
    spread: Inexact[Array, " rank"]
    # The distance from the nearest landmark at which it has.
    reach: float = static()

    def start(
        self, mu: Point, time: Any, controls: Any = None, initial: Any = None
    ) -> SimulationState:
        return self.step(SimulationState(mu, time, jnp.array(0), self._first_point(mu)), 0.0)

    def step(self, state: SimulationState, dt: Any, controls: Any = None) -> SimulationState:
        time = jnp.asarray(state.time + dt, float)
        left = jnp.floor(self.clock.positions(state.mu, time[None])[0]).astype(int)
        sample = jnp.clip(left - (TAPS // 2 - 1), state.sample, self.clock.samples - TAPS)
        point = jax.lax.fori_loop(
            state.sample, sample, lambda _, point: self._points(point, 2)[1], state.point
        )
        return SimulationState(state.mu, time, sample, point)

    def observe(self, state: SimulationState) -> Inexact[Array, " rank"]:
        positions = self.clock.positions(state.mu, state.time[None]) - state.sample
        return self.read_out(self._points(state.point, TAPS), positions)[0][0]

    def dynamic(self, state: SimulationState) -> Float[Array, " state"]:
        return state.point[: self.starts.shape[1]]

    def moved(self, state: SimulationState, mu: Point, dynamic: Any) -> SimulationState:
        return state._replace(mu=mu, point=self._point(dynamic, mu))

    def coordinates(self, mu: Point, t: Times) -> Inexact[Array, "time rank"]:
        return self.rollout(mu, t).coordinates

    def rollout(self, mu: Point, t: Times, scenario: Any = None) -> Rollout:
        points = self._points(self._first_point(mu), self.clock.samples)
        values, strayed = self.read_out(points, self.clock.positions(mu, t))
        share = (strayed != 0).any(axis=1).sum() / max(len(t), 1)
        return Rollout(values, self.clock.covers(mu, t), share, strayed)

    def read_out(
        self, points: Float[Array, "sample point"], positions: Times
    ) -> tuple[Inexact[Array, "time rank"], Inexact[Array, "time rank"]]:
        """The coordinates, and their error once the state has left the data."""
        xp, size = namespace(self, points, positions), self.increments.shape[1]
        motion = self.dictionary(resample(points, positions)) @ self.readout
        gaps = squared_distances(frozen(points)[:, :size], self.dictionary.landmarks[:, :size])
        outside = gaps.min(axis=1) > self.reach**2
        strayed = outside.any() & (positions > xp.argmax(outside) - 1)
        return self.centre[None] + motion, strayed[:, None] * (motion + self.spread[None])

    def working_values(self, times: int, scenario: Any = None) -> int:
        return (self.clock.samples + times) * len(self.increments) + times * len(self.centre)

    def mean_squares(self) -> Float[Array, " rank"]:
        return squared(self.centre) + squared(self.spread)

    def _first_point(self, mu: Point) -> Float[Array, " point"]:
        return self._point(self.cardinal.weights(mu[None])[0] @ self.starts, mu)

    def _point(self, state: Float[Array, " state"], mu: Point) -> Float[Array, " point"]:
        return namespace(self, state, mu).concatenate([state, 2 * self.scaling(mu[None])[0] - 1])

    def _points(self, first: Float[Array, " point"], count: int) -> Float[Array, "count point"]:
        later = self.dictionary.simulate(self.increments, first, count - 1)
        return namespace(first, later).concatenate([first[None], later])
