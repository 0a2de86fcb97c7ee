"""A query of a model in continuous time: an integration over the clock's samples."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Inexact

from ...alignment import Clock
from ...alignment.clock import ON_SAMPLE
from ...identification.extrapolation import Scheme, extrapolated
from ...identification.field import Generator, Written
from ...numerics.backend import Array, from_reals, frozen, namespace, squared
from ...predictor import Point, Rollout, Times
from ...rbf import Cardinal
from ...utils.pytree import pytree, static
from ..aligned.predictor import ClockedPredictor

_NO_CONTROLS = np.zeros(0)


class IntegrationState(NamedTuple):
    mu: Point
    time: Any
    # The last of the clock's samples up to that time, and the state there.
    sample: Any
    state: Float[Array, " state"]


@pytree
class Integration(ClockedPredictor):
    """`dy/dt = field(y, mu)` from `y = sum_k w_k(mu) starts[k]`. A time between two samples takes
    a step of its own from the earlier one."""

    route: ClassVar[str] = "pooled"
    has_findings: ClassVar[bool] = True
    # A step is too small a task for one point alone.
    least_batch: ClassVar[int] = 64
    cardinal: Cardinal
    clock: Clock
    generator: Generator
    starts: Float[Array, "run state"]
    # Of each coordinate about its mean: what is missed once the state has left the data.
    spread: Inexact[Array, " rank"]
    # In place of the field's own integrator.
    scheme: Scheme | None = None
    written: Written = static(default=None)

    def start(
        self, mu: Point, time: Any, controls: Any = None, initial: Any = None
    ) -> IntegrationState:
        first = self.cardinal.weights(mu[None])[0] @ self.starts
        return self.step(IntegrationState(mu, time, jnp.array(0), first), 0.0)

    def step(self, state: IntegrationState, dt: Any, controls: Any = None) -> IntegrationState:
        time, mu = jnp.asarray(state.time + dt, float), state.mu
        sample = jnp.maximum(self._samples(mu, time[None])[0], state.sample)
        steps, advance = jnp.diff(self._times(mu)), self._advance(mu)
        later = jax.lax.fori_loop(
            state.sample, sample, lambda k, y: advance(y, steps[k]), state.state
        )
        return IntegrationState(mu, time, sample, later)

    def observe(self, state: IntegrationState) -> Inexact[Array, " rank"]:
        mu, time, sample, before = state
        return self.read_out(mu, self._advance(mu)(before, time - self._times(mu)[sample])[None])[0]

    def dynamic(self, state: IntegrationState) -> Float[Array, " state"]:
        return state.state

    def moved(self, state: IntegrationState, mu: Point, dynamic: Any) -> IntegrationState:
        return state._replace(mu=mu, state=dynamic)

    def coordinates(self, mu: Point, t: Times) -> Inexact[Array, "time rank"]:
        return namespace(self, mu, t).asarray(_rollout(self, mu, t).coordinates)

    def rollout(self, mu: Point, t: Times, scenario: Any = None) -> Rollout:
        times, samples, advance = self._times(mu), self._samples(mu, t), self._advance(mu)
        first = self.cardinal.weights(mu[None])[0] @ self.starts
        last, states = jax.lax.scan(lambda y, dt: (advance(y, dt), y), first, jnp.diff(times))
        states = jnp.concatenate([states, last[None]])
        rests = t - times[samples]
        # From a time on a sample there is no way to go, and one step has the right derivatives.
        on_samples = (jnp.abs(rests) <= ON_SAMPLE * jnp.diff(times).min()).all()
        ways = jax.vmap(self._advance(mu, short=True)), jax.vmap(advance)
        parts = states[samples], rests
        ends = ways[1](*parts) if self.scheme is None else jax.lax.cond(on_samples, *ways, *parts)
        values = self.read_out(mu, ends)
        strayed = self.strayed(states)[samples]
        errors = strayed[:, None] * self.spread[None]
        return Rollout(values, self.clock.covers(mu, t), strayed.sum() / max(len(t), 1), errors)

    def read_out(
        self, mu: Point, states: Float[Array, "time state"]
    ) -> Inexact[Array, "time rank"]:
        return like(self.generator.coordinates(mu, states, states[:, :0]), self.spread)

    def strayed(self, states: Float[Array, "time state"]) -> Any:
        """From when on a nonlinear term has been held at its limit."""
        xp, states = namespace(self, states), frozen(states)
        return xp.cumsum(self.generator.field.is_held(states)) > 0

    def working_values(self, times: int, scenario: Any = None) -> int:
        width = self.generator.field.weights.shape[1] + len(self.spread)
        return self.clock.samples * self.starts.shape[1] + times * width

    def mean_squares(self) -> Float[Array, " rank"]:
        return squared(like(self.generator.mean, self.spread)) + squared(self.spread)

    def _times(self, mu: Point) -> Float[Array, " sample"]:
        timing = self.clock.at(mu)
        return timing.start + timing.step * jnp.asarray(self.clock.phases)

    def _samples(self, mu: Point, t: Times) -> Any:
        positions = jnp.nan_to_num(frozen(self.clock.positions(mu, t)))
        return jnp.clip(jnp.floor(positions + ON_SAMPLE / 2), 0, self.clock.samples - 1).astype(int)

    def _advance(self, mu: Point, short: bool = False) -> Any:
        field = self.generator.field
        weights, substeps = field.at(mu[None])[0], 1 if short else field.substeps
        if self.scheme is not None and not short:
            return partial(extrapolated, self.scheme, field.flow, weights, written=self.written)
        rest = _NO_CONTROLS, _NO_CONTROLS, substeps
        return lambda state, dt: field.flow.advance(weights, state, dt, *rest)


_rollout = jax.jit(Integration.rollout)


def like(real: Float[Array, "*row column"], example: Any) -> Inexact[Array, "*row rank"]:
    """A complex coordinate takes two columns."""
    return from_reals(real, example.dtype.kind == "c")
