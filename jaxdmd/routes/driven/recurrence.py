"""One driven model: its memory, its observables, and the step from one time to the next."""

import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt

from ...numerics.backend import Array
from ...utils.pytree import pytree, static

# No coordinate passes this many times its rms in training, so a diverging run stays finite.
FARTHEST = 1e6
# For so many rows a run remembers that it has just begun.
ONSET = 4
# The variance that a step adds to the state, over that of the noise: the filter that reads the
# first states then averages about ten of them.
_PROCESS_NOISE = 0.01


class Drive(NamedTuple):
    """What a model remembers beside its own states. Newest first."""

    taps: Float[Array, "tap control"]
    # The first control, in the row of the run's age. A system at rest meets it as a jump.
    onset: Float[Array, "age control"]
    filtered: Float[Array, "filter control"]
    # The run's first leading coordinates, and then its parameters.
    constants: Float[Array, " constant"]

    def flat(self) -> Float[Array, " drive"]:
        return jnp.concatenate([part.ravel() for part in self])


class Memory(NamedTuple):
    history: Float[Array, "depth rank"]
    # A `Drive`, or what another kind of member keeps of the controls.
    drive: Any


class Weights(NamedTuple):
    output: Float[Array, "observable rank"]
    # The first row is the bias.
    hidden: Float[Array, "1+variable unit"]

    def flat(self) -> Float[np.ndarray, " weight"]:
        return np.concatenate([np.ravel(x) for x in self])

    def shaped(self, flat: Float[np.ndarray, "*batch weight"]) -> "Weights":
        """The inverse of `flat`, for other values."""
        parts = zip(np.split(flat, [self.output.size], axis=-1), self, strict=True)
        return Weights(*(x.reshape(*flat.shape[:-1], *like.shape) for x, like in parts))


class Start(NamedTuple):
    """The variances with which the first states are read."""

    noise: Float[Array, " rank"]
    # Of a history about its newest state, and of a step whose earlier controls are unknown.
    unrest: Float[Array, "depth*rank depth*rank"]
    blind: Float[Array, " rank"]
    blind_steps: Int[Array, ""]


@pytree
class Filters:
    """`filtered' = decays filtered + gains control`. The last is the integral."""

    decays: Float[Array, " filter"]
    gains: Float[Array, " filter"]
    taps: int = static()

    def opening(self, control: Float[Array, " control"], constants: Any) -> Drive:
        filtered = jnp.zeros((len(self.decays), len(control)))
        onset = jnp.eye(ONSET, 1) * control[None]
        return Drive(jnp.tile(control, (self.taps, 1)), onset, filtered, constants)

    def unflattened(self, flat: Any, constants: int) -> Drive:
        """The inverse of `Drive.flat`, given the number of its constants."""
        rows, size = self.taps + ONSET + len(self.decays), len(flat) - constants
        signals, onset_end = flat[:size].reshape(rows, size // rows), self.taps + ONSET
        return Drive(
            signals[: self.taps], signals[self.taps : onset_end], signals[onset_end:], flat[size:]
        )

    def advance(self, drive: Drive, control: Float[Array, " control"]) -> Drive:
        mean = (control + drive.taps[0]) / 2
        filtered = self.decays[:, None] * drive.filtered + self.gains[:, None] * mean[None]
        onset = _pushed(drive.onset, jnp.zeros_like(control))
        return Drive(_pushed(drive.taps, control), onset, filtered, drive.constants)


@pytree
class Observables:
    """Monomials in the variables `v = [history, drive] @ mixing + offset`, each times one in the
    parameters, and tanh units of `v`."""

    mixing: Float[Array, "memory variable"]
    offset: Float[Array, " variable"]
    # Beyond these a nonlinear observable is constant, as a polynomial would run away.
    limits: Float[Array, "2 variable"]
    # The factors of each monomial among `[1, v, limited v]`, and among `[1, 0, parameters]`.
    factors: UInt[Array, "order monomial"]
    param_factors: UInt[Array, "param_order monomial"]

    def of_params(self, point: Float[Array, " param"]) -> Float[Array, " monomial"]:
        return _products(jnp.concatenate([jnp.array([1.0, 0.0]), point]), self.param_factors)

    def __call__(
        self, hidden: Any, history: Any, drive: Float[Array, " drive"], of_params: Any
    ) -> Float[Array, " observable"]:
        variables = jnp.concatenate([history.ravel(), drive]) @ self.mixing + self.offset
        limited = jnp.clip(variables, self.limits[0], self.limits[1])
        monomials = _products(jnp.concatenate([jnp.ones(1), variables, limited]), self.factors)
        return jnp.concatenate([monomials * of_params, jnp.tanh(hidden[0] + limited @ hidden[1:])])


@pytree
class Recurrence:
    """`y[j] = y[j - 1] + increments (observables @ output)` for the leading coordinates, or
    without feedback the last term alone. The others are `observables @ readout`."""

    filters: Filters
    observables: Observables
    increments: Float[Array, " rank"]
    weights: Weights
    readout: Float[Array, "observable rest"]
    start: Start
    depth: int = static()

    @property
    def rank(self) -> int:
        return self.increments.shape[-1]

    @property
    def learned(self) -> Any:
        """The arrays in which the models of the folds differ."""
        return self.weights, self.readout

    def with_learned(self, learned: Any) -> "Recurrence":
        return dataclasses.replace(self, weights=learned[0], readout=learned[1])

    def of_params(self, point: Float[Array, " param"]) -> Float[Array, " monomial"]:
        return self.observables.of_params(point)

    def at_point(self, memory: Memory, point: Float[Array, " param"]) -> Memory:
        """As if its run had had these parameters."""
        constants = jnp.concatenate([memory.drive.constants[: self.rank], point])
        return memory._replace(drive=memory.drive._replace(constants=constants))

    def begin(
        self, states: Any, variances: Any, controls: Any, point: Any, of_params: Any
    ) -> "Reading":
        memory = self.opening(states[0], controls[0], point)
        return self.read(memory, states, variances, controls, of_params)

    def step(
        self, weights: Weights, history: Any, drive: Float[Array, " drive"], of_params: Any
    ) -> tuple[Float[Array, " rank"], Float[Array, " observable"]]:
        values = self.observables(weights.hidden, history, drive, of_params)
        leading = self.increments * (values @ weights.output) + history[:1].sum(axis=0)
        return jnp.clip(leading, -FARTHEST, FARTHEST), values

    def advance(
        self, memory: Memory, control: Float[Array, " control"], of_params: Any
    ) -> tuple[Memory, Float[Array, " coordinate"]]:
        drive = self.filters.advance(memory.drive, control)
        leading, values = self.step(self.weights, memory.history, drive.flat(), of_params)
        state = jnp.concatenate([leading, values @ self.readout])
        return Memory(_pushed(memory.history, leading), drive), state

    def opening(self, first: Float[Array, " coordinate"], control: Any, point: Any) -> Memory:
        """As if the run had been at rest before its first state."""
        leading = first[: self.rank]
        drive = self.filters.opening(control, jnp.concatenate([leading, point]))
        return Memory(jnp.tile(leading, (self.depth, 1)), drive)

    def read(
        self,
        memory: Memory,
        states: Float[Array, "known coordinate"],
        variances: Float[Array, " known"],
        controls: Float[Array, "known control"],
        of_params: Any,
    ) -> "Reading":
        """From the opening through the first states, by an extended Kalman filter. A row's
        variance is in units of a typical step's, and infinite if the state is not known."""
        rank, size, start = self.rank, self.depth * self.rank, self.start
        leading, values = self.step(self.weights, memory.history, memory.drive.flat(), of_params)
        first = jnp.concatenate([memory.history[0] if size else leading, values @ self.readout])
        spread = start.unrest + jnp.kron(jnp.ones((self.depth,) * 2), jnp.diag(start.noise))

        def correct(carry: Any, row: Any) -> Any:
            (memory, spread), (index, given, variance, control) = carry, row

            def advanced(history: Any) -> Any:
                found = self.advance(memory._replace(history=history), control, of_params)
                return found[0].history, found

            if not size:
                memory, state = advanced(memory.history)[1]
                return (memory, spread), state
            slopes, (memory, state) = jax.jacfwd(advanced, has_aux=True)(memory.history)
            slopes, known = slopes.reshape(size, size), jnp.isfinite(variance)
            added = _PROCESS_NOISE * start.noise + start.blind * (index < start.blind_steps)
            spread = slopes @ spread @ slopes.T + jnp.diag(jnp.pad(added, (0, size - rank)))
            noise = start.noise + jnp.where(known, variance, 0) * self.increments**2

            def observe(entry: Any, belief: Any) -> Any:
                flat, spread = belief
                gain = known * spread[entry] / (jnp.abs(spread[entry, entry]) + noise[entry])
                flat = flat + gain * (given[entry] - flat[entry])
                return flat, spread - jnp.outer(gain, spread[entry])

            spread = jnp.clip((spread + spread.T) / 2, -FARTHEST, FARTHEST)
            flat, spread = jax.lax.fori_loop(0, rank, observe, (memory.history.ravel(), spread))
            memory = memory._replace(history=flat.reshape(-1, rank))
            return (memory, spread), state.at[:rank].set(flat[:rank])

        if len(states) == 1:
            blind = jnp.pad(start.blind, (0, max(size - rank, 0)))[:size]
            return Reading(memory, spread + jnp.diag(blind), first[None])
        rows = jnp.arange(len(states) - 1), states[1:], variances[1:], controls[1:]
        (memory, spread), later = jax.lax.scan(correct, (memory, spread), rows)
        return Reading(memory, spread, jnp.concatenate([first[None], later]))


class Reading(NamedTuple):
    memory: Memory
    # The covariance of its history.
    spread: Float[Array, "depth*rank depth*rank"]
    states: Float[Array, "known coordinate"]


def _pushed(rows: Any, newest: Any) -> Any:
    return jnp.concatenate([newest[None], rows])[: len(rows)]


def _products(values: Float[Array, " value"], factors: UInt[Array, "order product"]) -> Any:
    return functools.reduce(
        operator.mul, jnp.asarray(values).at[factors].get(mode="promise_in_bounds")
    )
