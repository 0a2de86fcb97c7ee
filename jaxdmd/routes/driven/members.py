"""The members of a committee whose state is a vector of their own, which a Kalman filter reads."""

import abc
import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...identification.field import FARTHEST, Generator
from ...identification.state_space import StateSpace
from ...numerics.backend import Array
from ...utils.pytree import pytree, static
from .recurrence import Memory, Reading


class Sensors(NamedTuple):
    """What the filter takes from a given state: `coordinates @ matrix`, with its variances."""

    matrix: Float[Array, "coordinate sensor"]
    noise: Float[Array, " sensor"]
    # The rms change in a step.
    increments: Float[Array, " sensor"]
    # Of the member's own state: the covariance at the start, and what a step adds.
    unrest: Float[Array, "state state"]
    drift: Float[Array, " state"]


class FilteredMember(abc.ABC):
    """Its memory's history is one row: its state."""

    sensors: Sensors
    # From a query's point to the parameters in their own units, as `point @ [0] + [1]`.
    unscaling: tuple[Any, Any]

    @abc.abstractmethod
    def at(self, mu: Float[Array, " param"]) -> Any:
        """Its weights there."""

    @abc.abstractmethod
    def opening(self, first: Float[Array, " coordinate"], control: Any) -> Memory: ...

    @abc.abstractmethod
    def transition(self, memory: Memory, control: Any, of_params: Any) -> Memory: ...

    @abc.abstractmethod
    def output(self, memory: Memory, of_params: Any) -> Float[Array, " coordinate"]: ...

    @property
    @abc.abstractmethod
    def learned(self) -> Any:
        """The arrays in which the models of the folds differ."""

    @abc.abstractmethod
    def with_learned(self, learned: Any) -> Self: ...

    @abc.abstractmethod
    def linearised(self, control: Any, of_params: Any) -> tuple[Any, Any]:
        """Of a free motion as a row: the maps to the next one, and to the next coordinates."""

    def of_params(self, point: Float[Array, " 2*param"]) -> Any:
        return self.at(point @ self.unscaling[0] + self.unscaling[1])

    def at_point(self, memory: Memory, point: Float[Array, " 2*param"]) -> Memory:
        return memory

    def advance(self, memory: Memory, control: Any, of_params: Any) -> tuple[Memory, Any]:
        memory = self.transition(memory, control, of_params)
        return memory, self.output(memory, of_params)

    def begin(
        self, states: Any, variances: Any, controls: Any, point: Any, of_params: Any
    ) -> Reading:
        """Through the first states. A row's variance is in units of a typical step's, and infinite
        if the state is not known."""
        sensors = self.sensors

        def corrected(memory: Memory, spread: Any, given: Any, variance: Any) -> Any:
            def seen(state: Any) -> Any:
                return self.output(memory._replace(history=state[None]), of_params) @ sensors.matrix

            known, state = jnp.isfinite(variance), memory.history[0]
            noise = sensors.noise + jnp.where(known, variance, 0) * sensors.increments**2

            def observe(belief: Any, sensor: Any) -> Any:
                (change, spread), (slopes, missed, noise) = belief, sensor
                joint = spread @ slopes
                gain = known * joint / (jnp.abs(slopes @ joint) + noise)
                return (
                    change + gain * (missed - slopes @ change),
                    spread - jnp.outer(gain, joint),
                ), None

            rows = jax.jacrev(seen)(state), given @ sensors.matrix - seen(state), noise
            (change, spread), _ = jax.lax.scan(observe, (0 * state, spread), rows)
            memory = memory._replace(history=(state + change)[None])
            return (memory, spread), self.output(memory, of_params)

        def read(carry: Any, row: Any) -> Any:
            (memory, spread), (given, variance, control) = carry, row

            def moved(state: Any) -> Any:
                return self.transition(memory._replace(history=state[None]), control, of_params)

            later, linear = jax.linearize(moved, memory.history[0])
            times_slopes = jax.vmap(lambda x: linear(x).history[0])
            spread = times_slopes(times_slopes(spread).T) + jnp.diag(sensors.drift)
            spread = jnp.clip((spread + spread.T) / 2, -FARTHEST, FARTHEST)
            return corrected(later, spread, given, variance)

        memory = self.opening(states[0], controls[0])
        carry, first = corrected(memory, sensors.unrest, states[0], jnp.zeros(()))
        if len(states) == 1:
            return Reading(carry[0], carry[1], first[None])
        carry, later = jax.lax.scan(read, carry, (states[1:], variances[1:], controls[1:]))
        return Reading(carry[0], carry[1], jnp.concatenate([first[None], later]))


@pytree
class FlowMember(FilteredMember):
    """A vector field, integrated over each step. Its drive is the last control."""

    generator: Generator
    sensors: Sensors
    unscaling: tuple[Any, Any]
    step: float = static()

    def at(self, mu: Float[Array, " param"]) -> Any:
        return mu, self.generator.field.at(mu[None])[0]

    def opening(self, first: Float[Array, " coordinate"], control: Any) -> Memory:
        """Any hidden rates are zero."""
        seen = (first - self.generator.mean) @ self.generator.encoder
        return Memory(jnp.pad(seen, (0, len(self.sensors.drift) - len(seen)))[None], control)

    def transition(self, memory: Memory, control: Any, of_params: Any) -> Memory:
        field, (_, weights) = self.generator.field, of_params
        signals = self.step, memory.drive, control, field.substeps
        return Memory(field.flow.advance(weights, memory.history[0], *signals)[None], control)

    def output(self, memory: Memory, of_params: Any) -> Float[Array, " coordinate"]:
        return self.generator.coordinates(of_params[0], memory.history, memory.drive[None])[0]

    @property
    def learned(self) -> Any:
        return self.generator.field.weights, self.generator.rest

    def with_learned(self, learned: Any) -> Self:
        field = self.generator.field.with_weights(learned[0])
        generator = dataclasses.replace(self.generator, field=field, rest=learned[1])
        return dataclasses.replace(self, generator=generator)

    def linearised(self, control: Any, of_params: Any) -> tuple[Any, Any]:
        def step(state: Any) -> Any:
            memory, output = self.advance(Memory(state[None], control), control, of_params)
            return memory.history[0], output

        operator, advance = jax.jacfwd(step)(jnp.zeros(len(self.sensors.drift)))
        return operator.T, advance.T


@pytree
class HiddenMember(FilteredMember):
    """The sum of some models with hidden states, such as one for each field."""

    models: tuple[StateSpace, ...]
    sensors: Sensors
    unscaling: tuple[Any, Any]

    def at(self, mu: Float[Array, " param"]) -> Any:
        return [jnp.tensordot(x.coefficients(mu[None])[0], x.weights, 1) for x in self.models]

    def opening(self, first: Float[Array, " coordinate"], control: Any) -> Memory:
        return _joined([model.opening(control) for model in self.models])

    def transition(self, memory: Memory, control: Any, of_params: Any) -> Memory:
        later = []
        for model, hidden, past in self._parts(memory):
            past = model.inputs.advance(past, control)
            later.append((model.advance(hidden, past), past))
        return _joined(later)

    def output(self, memory: Memory, of_params: Any) -> Float[Array, " coordinate"]:
        parts = zip(self._parts(memory), of_params, strict=True)
        return jnp.stack([model.values(*own) @ x for (model, *own), x in parts]).sum(axis=0)

    @property
    def learned(self) -> Any:
        return tuple(model.weights for model in self.models)

    def with_learned(self, learned: Any) -> Self:
        pairs = zip(self.models, learned, strict=True)
        models = tuple(dataclasses.replace(model, weights=weights) for model, weights in pairs)
        return dataclasses.replace(self, models=models)

    def linearised(self, control: Any, of_params: Any) -> tuple[Any, Any]:
        """All inputs share the poles, so their hidden states move together here."""
        memory = self.opening(jnp.zeros(0), control)

        def output(history: Any) -> Any:
            return self.output(memory._replace(history=history), of_params)

        slopes = jax.jacrev(output)(memory.history)[:, 0]
        parts = [
            x.T.reshape(len(model.inflow), -1, len(slopes)).sum(axis=1)
            for model, x in zip(self.models, jnp.split(slopes, self._edges, axis=1), strict=True)
        ]
        operator = jax.scipy.linalg.block_diag(*(model.transition.T for model in self.models))
        return operator, operator @ jnp.concatenate(parts)

    @property
    def _edges(self) -> np.ndarray:
        return np.cumsum([len(x.inflow) * x.inputs.count for x in self.models])[:-1]

    def _parts(self, memory: Memory) -> list[tuple[StateSpace, Any, Any]]:
        parts = zip(
            self.models, jnp.split(memory.history[0], self._edges), memory.drive, strict=True
        )
        return [(model, x.reshape(len(model.inflow), -1), past) for model, x, past in parts]


def _joined(parts: list[tuple[Any, Any]]) -> Memory:
    hidden, pasts = zip(*parts, strict=True)
    return Memory(jnp.concatenate([x.ravel() for x in hidden])[None], pasts)
