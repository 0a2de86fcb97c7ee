"""A parametric vector field, and its integration."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..numerics.backend import Array, namespace
from ..rbf.scaling import oriented, signs_of
from ..utils.pytree import pytree, static

# The factors of each term, for a compiler that is to know them.
Written = tuple[tuple[int, ...], ...] | None

# No state passes this many times its rms, so a diverging run stays finite.
FARTHEST = 1e6
# A switch turns over within about this share of its state's rms.
_SWITCH_WIDTH = 0.02
# This far below the runs, a logarithm or a reciprocal of a parameter is held.
_FAR_BELOW = 16
# A nonlinear term is held beyond this share of the runs' range outside it.
_ROOM = 0.5


def limits_of(
    values: Float[np.ndarray, "row variable"], widening: Any = 1.0
) -> Float[np.ndarray, "2 variable"]:
    low, high = values.min(axis=0), values.max(axis=0)
    room = _ROOM * widening * (high - low)
    return np.array([low - room, high + room])


def products(values: Float[Array, "*row value"], factors: Int[Array, "order product"]) -> Any:
    return functools.reduce(operator.mul, (values[..., row] for row in factors))


@pytree
class Terms:
    """Products of entries of `[1, 0, v, limited v, sin x, cos x, sign x]`, where `v` holds the
    standardised states and controls, and `x = v * scales + means` the states in their own units."""

    factors: Int[Array, "order term"]
    # Beyond these a nonlinear monomial is constant, as a polynomial would run away.
    limits: Float[Array, "2 variable"]
    scales: Float[Array, " state"]
    means: Float[Array, " state"]
    # Whether the last three kinds of entry are there.
    transcendental: bool = static()

    def __call__(self, variables: Float[Array, "*row variable"]) -> Float[Array, "*row term"]:
        return products(self.entries(variables), self.factors)

    def entries(self, variables: Float[Array, "*row variable"]) -> Float[Array, "*row entry"]:
        xp = namespace(self, variables)

        def wide(values: Any) -> Any:
            return xp.broadcast_to(values, (*variables.shape[:-1], len(values)))

        limited = xp.clip(variables, wide(self.limits[0]), wide(self.limits[1]))
        entries = [wide(np.array([1.0, 0.0])), variables, limited]
        if self.transcendental:
            own = variables[..., : len(self.scales)] * wide(self.scales) + wide(self.means)
            entries += [xp.sin(own), xp.cos(own), xp.tanh(own / wide(_SWITCH_WIDTH * self.scales))]
        return xp.concatenate(entries, axis=-1)


@pytree
class Coefficients:
    """Products of entries of `[1, mu, log mu, 1 / mu]`, each from -1 to 1 over the runs."""

    factors: Int[Array, "order coefficient"]
    # Negative for a parameter that is mirrored.
    least: Float[Array, " param"]
    centres: Float[Array, " 3*param"]
    inverse_widths: Float[Array, " 3*param"]

    @classmethod
    def over(cls, mus: Float[np.ndarray, "run param"]) -> "Coefficients":
        """The constant alone, with the scales of these runs."""
        nearest = oriented(mus).min(axis=0)
        least = signs_of(mus) * np.where(nearest > 0, nearest / _FAR_BELOW, 1.0)
        values = _on_three_scales(mus, least)
        low, high = values.min(axis=0), values.max(axis=0)
        widths = np.where(high > low, (high - low) / 2, np.inf)
        return cls(np.zeros((1, 1), int), least, (low + high) / 2, 1 / widths)

    def __call__(self, mus: Float[Array, "point param"]) -> Any:
        """`(point, coefficient)`."""
        xp = namespace(self, mus)
        unit = (_on_three_scales(mus, self.least) - self.centres[None]) * self.inverse_widths[None]
        return products(xp.concatenate([xp.ones((len(mus), 1)), unit], axis=1), self.factors)


def _on_three_scales(mus: Any, least: Any) -> Any:
    xp = namespace(mus, least)
    mus = mus * xp.sign(least)[None]
    positive = xp.maximum(mus, xp.abs(least)[None])
    return xp.concatenate([mus, xp.log(positive), 1 / positive], axis=1)


@pytree
class Flow:
    """`dy/dt = gains (terms(y, u) @ weights)` at one parameter point. In a system of second order
    that gives the second half of the state, which is the rate of the first."""

    terms: Terms
    gains: Float[Array, " output"]

    def slope(
        self,
        weights: Float[Array, "term output"],
        state: Any,
        control: Any,
        written: Written = None,
    ) -> Any:
        terms, hidden = self.terms, len(state) - len(self.gains)
        rates = (state * terms.scales + terms.means)[len(state) - hidden :] / terms.scales[:hidden]
        entries = terms.entries(jnp.concatenate([state, control]))
        if written is None:
            return jnp.concatenate(
                [rates, self.gains * (products(entries, terms.factors) @ weights)]
            )
        each, rows = list(entries), zip(written, weights, strict=True)
        learned = sum(math.prod([each[k] for k in factors], start=row) for factors, row in rows)
        return jnp.concatenate([rates, self.gains * learned])

    def advance(
        self, weights: Any, state: Any, dt: Any, before: Any, after: Any, substeps: Any
    ) -> Float[Array, " state"]:
        """Over `dt`, in which the controls go linearly from `before` to `after`."""
        later = runge_kutta(
            lambda y, share: self.slope(weights, y, before + share * (after - before)),
            state,
            dt,
            substeps,
        )
        return jnp.clip(later, -FARTHEST, FARTHEST)


@pytree
class VectorField:
    """A flow whose weights are `sum_j coefficients(mu)[j] weights[j]`."""

    flow: Flow
    coefficients: Coefficients
    weights: Float[Array, "coefficient term output"]
    # Of the integrator, in each of the runs' usual steps.
    substeps: int = static()

    def at(self, mus: Float[Array, "point param"]) -> Any:
        """The weights at each point, `(point, term, output)`."""
        return namespace(self, mus).tensordot(self.coefficients(mus), self.weights, axes=1)

    def is_held(self, variables: Float[Array, "row variable"]) -> Any:
        """Whether a term that has some weight is held at its limit."""
        xp, terms, count = namespace(self, variables), self.flow.terms, variables.shape[1]
        limited = 2 + count + np.arange(count)[:, None, None]
        has_weight = (self.weights != 0).any(axis=(0, 2))[None]
        matters = ((terms.factors[None] == limited).any(axis=1) & has_weight).any(axis=1)
        outside = ~(xp.clip(variables, terms.limits[:1], terms.limits[1:]) == variables)
        return (outside & matters[None]).any(axis=1)

    def with_weights(self, weights: Any) -> "VectorField":
        return dataclasses.replace(self, weights=weights)


@pytree
class Generator:
    """A vector field whose state is `(coordinates - mean) @ encoder`, and then any hidden rates."""

    field: VectorField
    mean: Float[Array, " coordinate"]
    encoder: Float[Array, "coordinate output"]
    decoder: Float[Array, "output coordinate"]
    # What the state does not hold of the coordinates is read off the field's terms.
    rest_coefficients: Coefficients | None
    rest: Float[Array, "coefficient term coordinate"] | None

    def coordinates(
        self,
        mu: Float[Array, " param"],
        states: Float[Array, "time state"],
        controls: Float[Array, "time control"],
    ) -> Float[Array, "time coordinate"]:
        xp = namespace(self, mu, states, controls)
        found = self.mean[None] + states[:, : len(self.decoder)] @ self.decoder
        if self.rest_coefficients is None:
            return found
        rest = xp.tensordot(self.rest_coefficients(mu[None])[0], self.rest, axes=1)
        return found + self.field.flow.terms(xp.concatenate([states, controls], axis=1)) @ rest


def runge_kutta(slope: Callable[[Any, Any], Any], state: Any, dt: Any, substeps: Any) -> Any:
    """The classical scheme of fourth order. `slope` takes a state and the share of `dt` that has
    passed. The stages are a loop, so that it is compiled once."""
    step = dt / substeps
    nodes, shares = jnp.array([0.0, 0.5, 0.5, 1.0]), jnp.array([1.0, 2.0, 2.0, 1.0]) / 6

    def substep(index: Any, start: Any) -> Any:
        def stage(carry: Any, row: Any) -> Any:
            (end, last), (node, share) = carry, row
            rate = slope(start + node * step * last, (index + node) / substeps)
            return (end + share * step * rate, rate), None

        return jax.lax.scan(stage, (start, jnp.zeros_like(start)), (nodes, shares))[0][0]

    return jax.lax.fori_loop(0, substeps, substep, state)
