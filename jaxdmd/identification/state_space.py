"""A model with hidden linear states: filters of the controls, and a polynomial that reads them."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ..numerics.backend import Array, namespace
from ..utils.pytree import pytree, static
from .field import Coefficients, products


class Past(NamedTuple):
    """What is known of the controls: the latest, newest first, and their integral."""

    recent: Float[Array, "age control"]
    integral: Float[Array, " control"]


@pytree
class Inputs:
    """What the filters take: powers of each standardised control, after its dead time."""

    centres: Float[Array, " control"]
    scales: Float[Array, " control"]
    # Beyond these a higher power is constant.
    limits: Float[Array, "2 control"]
    # Whether a control was 0 before a run. If not, it was at its first value.
    rests_at_zero: Bool[Array, " control"]
    dead_times: tuple[int, ...] = static()
    degrees: tuple[int, ...] = static()
    taps: int = static()
    # Whether a last input steps to 1 as a run starts, for a transient that all runs share.
    transient: bool = static()

    @property
    def count(self) -> int:
        return sum(self.degrees) + self.transient

    def __call__(self, controls: Float[Array, "time control"]) -> Float[Array, "time input"]:
        xp = namespace(self, controls)
        unit = (controls - self.centres[None]) / self.scales[None]
        limited = xp.clip(unit, self.limits[:1], self.limits[1:])
        powers = [
            limited[:, [k]] ** n for k, most in enumerate(self.degrees) for n in range(2, most + 1)
        ]
        return xp.concatenate([unit, *powers, xp.ones((len(unit), int(self.transient)))], axis=1)

    def before(self, first: Float[Array, " control"]) -> Float[Array, " control"]:
        return namespace(self, first).where(self.rests_at_zero, 0.0, first)

    def at_rest(self, first: Float[Array, " control"]) -> Float[Array, " input"]:
        """The inputs before a run."""
        inputs = self(self.before(first)[None])[0]
        return inputs * (np.arange(len(inputs)) < len(inputs) - self.transient)

    def opening(self, first: Float[Array, " control"]) -> Past:
        earlier = jnp.tile(self.before(first), (max(self.dead_times) + self.taps - 1, 1))
        return Past(jnp.concatenate([first[None], earlier]), jnp.zeros_like(first))

    def advance(self, past: Past, control: Float[Array, " control"]) -> Past:
        integral = past.integral + (control + past.recent[0]) / 2
        return Past(jnp.concatenate([control[None], past.recent[:-1]]), integral)

    def tapped(self, past: Past) -> Float[Array, "tap input"]:
        ages: Int[np.ndarray, "tap control"] = np.add.outer(np.arange(self.taps), self.dead_times)
        return self(past.recent[ages, np.arange(len(self.dead_times))[None]])


@pytree
class Readings:
    """Products of entries of `[1, tapped inputs, z, polynomials]`. Those are Legendre's, in each
    control's integral and in each output of a linear model."""

    factors: Int[Array, "2 term"]
    # From the tapped inputs, `z` and the integrals to the polynomials' arguments, from -1 to 1.
    mixing: Float[Array, "variable argument"]
    offset: Float[Array, " argument"]
    degree: int = static()

    def __call__(self, linear: Float[Array, "row entry"], integrals: Any) -> Any:
        xp = namespace(self, linear, integrals)
        x = xp.concatenate([linear, integrals], axis=1) @ self.mixing + self.offset[None]
        held = xp.clip(x, -1, 1)
        values, slopes = [xp.ones_like(x), held], [0 * x, xp.ones_like(x)]
        for n in range(1, self.degree):
            slopes.append(slopes[-2] + (2 * n + 1) * values[-1])
            values.append(((2 * n + 1) * held * values[-1] - n * values[-2]) / (n + 1))
        # A polynomial would run away beyond the runs, so it goes on as its tangent.
        polynomials = [a + b * (x - held) for a, b in zip(values[1:], slopes[1:], strict=True)]
        entries = xp.concatenate([xp.ones((len(x), 1)), linear, *polynomials], axis=1)
        return products(entries, self.factors)


@pytree
class StateSpace:
    """`z' = transition @ z + inflow v` for each input `v`. The coordinates are a linear map of the
    readings, with weights that depend on the parameters."""

    inputs: Inputs
    transition: Float[Array, "hidden hidden"]
    inflow: Float[Array, " hidden"]
    # The hidden states under a constant input of 1, and just after a jump to it.
    steady: Float[Array, " hidden"]
    onset: Float[Array, " hidden"]
    readings: Readings
    coefficients: Coefficients
    weights: Float[Array, "coefficient term coordinate"]

    def opening(self, control: Float[Array, " control"]) -> tuple[Any, Past]:
        past, rest = self.inputs.opening(control), self.inputs.at_rest(control)[None]
        jump = self.inputs.tapped(past)[:1] - rest
        return self.steady[:, None] * rest + self.onset[:, None] * jump, past

    def advance(self, hidden: Float[Array, "hidden input"], past: Past) -> Any:
        """`past` has the new control already."""
        return self.transition @ hidden + self.inflow[:, None] * self.inputs.tapped(past)[:1]

    def values(self, hidden: Float[Array, "hidden input"], past: Past) -> Float[Array, " term"]:
        linear = jnp.concatenate([self.inputs.tapped(past).ravel(), hidden.ravel()])
        return self.readings(linear[None], past.integral[None])[0]
