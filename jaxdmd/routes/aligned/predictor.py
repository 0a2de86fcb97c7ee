"""Predictors whose runs follow from their parameters, and whose time is read off a clock."""

import abc
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ...alignment import Clock
from ...dmd import AbstractDMD, Dynamics
from ...encoding.decoder import Decoder
from ...numerics.backend import Array, adjoint, namespace
from ...predictor import AbstractPredictor, Point, Rollout, Scenario, State, Times


class Moment(NamedTuple):
    """All the state that a closed form needs."""

    mu: Point
    time: Any


class ClockedPredictor(AbstractPredictor):
    clock: Clock

    @abc.abstractmethod
    def coordinates(self, mu: Point, t: Times) -> Inexact[Array, "time rank"]:
        """The run at times that the clock covers; by NumPy where nothing is traced."""

    def start(self, mu: Point, time: Any, controls: Any = None, initial: Any = None) -> State:
        return Moment(mu, namespace(mu, time).asarray(time, float))

    def step(self, state: State, dt: Any, controls: Any = None) -> State:
        return Moment(state.mu, state.time + dt)

    def observe(self, state: State) -> Inexact[Array, " rank"]:
        return self.coordinates(state.mu, state.time[None])[0]

    def moved(self, state: State, mu: Point, dynamic: Any) -> State:
        return state._replace(mu=mu)

    def rollout(self, mu: Point, t: Times, scenario: Scenario | None = None) -> Rollout:
        return Rollout(self.coordinates(mu, t), self.clock.covers(mu, t))

    def time_range(self, mu: Point, scenario: Scenario | None = None) -> tuple[Any, Any]:
        return self.clock.time_range(mu)

    def sampling(self, points: Float[np.ndarray, "point param"]) -> tuple[Any, Any, Any]:
        timing = jax.tree.map(np.asarray, self.clock).timing(points)
        return np.maximum(timing.start, timing.first), timing.step, timing.last

    @property
    def clock_kind(self) -> str:
        return self.clock.kind

    def spectral_times(self, mu: Point) -> Times:
        """As if the run at `mu` had been observed like the others."""
        first, step = self._window(mu)
        return first + step * namespace(self, mu).arange(self.clock.observed)

    @property
    def blocks(self) -> list[slice]:
        """The coordinates that `decoded` may mix."""
        return [slice(None)]

    def window(self, mu: Point) -> Inexact[Array, "time rank"]:
        return self.coordinates(mu, self.spectral_times(mu))

    def rounded(self, tolerance: float, params: Float[np.ndarray, "run param"]) -> Self:
        """On the host: in fewer digits, which miss less than this share of a run's variation."""
        return self

    def spectrum(self, mu: Point, dmd: AbstractDMD, decoder: Decoder) -> Dynamics:
        run, (first, step) = self.window(mu), self._window(mu)
        if decoder.transport is not None:
            return dmd._analyse(namespace(run, dmd).asarray(decoder(run), float), step, first)
        scales = decoder.scales
        encoder = None if scales is None else adjoint(decoder.matrix / scales[None] ** 2)
        return dmd._analyse(run, step, first)._decoded(decoder.matrix, encoder)

    def _window(self, mu: Point) -> tuple[Any, Any]:
        """Its first time, and its step."""
        xp, clock = namespace(self, mu), self.clock
        timing = clock.at(mu)
        first = xp.maximum(timing.start, timing.first)
        end = timing.start + clock.span(mu[None], timing.step[None])[0]
        return first, xp.minimum(clock.window(mu[None])[0], end - first) / (clock.observed - 1)
