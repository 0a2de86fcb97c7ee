"""The map from physical time to a position in the model's table, at any parameter."""

import dataclasses
from typing import Any

from jaxtyping import Float

from ._backend import Array, namespace
from ._pytree import pytree, static
from .rbf import Cardinal
from .rbf.scaling import Scaling, monomials

CLOCKS = ("physical", "window", "estimated")


@pytree
class Polynomial:
    scaling: Scaling
    degree: int = static()

    def weights(self, mus: Float[Array, "query param"]) -> Float[Array, "query term"]:
        return monomials(self.scaling(mus), self.degree)


@pytree
class Curve:
    """A number that depends on the parameter: `basis.weights(mu) @ values`, or a constant.

    That product is the number's `power` (1, -1, or 0 for the logarithm), so that a period, a
    frequency and a power law can each be exact.
    """

    values: Float[Array, "..."]
    basis: Cardinal | Polynomial | None = None
    power: int = static(default=1)
    # Bounds on the power, which keep a positive number positive far from the data.
    bounds: Float[Array, " 2"] | None = None
    # Turns a cardinal's power function into the relative variance of the number.
    uncertainty: Any = None
    factor: Any = 1.0

    def __call__(self, mus: Float[Array, "query param"]) -> Any:
        xp = namespace(self, mus)
        if self.basis is None:
            return xp.broadcast_to(self.factor * self.values, (len(mus),))
        values = self.basis.weights(mus) @ self.values
        if self.bounds is not None:
            values = xp.clip(values, self.bounds[0], self.bounds[1])
        return self.factor * (xp.exp(values) if self.power == 0 else values**self.power)

    def times(self, factor: float) -> "Curve":
        return dataclasses.replace(self, factor=self.factor * factor)


@pytree
class Clock:
    """Sample `i` of the table falls at the time `start(mu) + i * step(mu)`."""

    kind: str = static()
    samples: int = static()
    # How many snapshots a typical training run has.
    observed: int = static()
    fixed_end: bool = static()
    start: Curve
    step: Curve
    # The length of the training runs.
    window: Curve
    # The last time to be predicted with `fixed_end`, or else its distance from the start.
    until: Curve
    # How far, in steps, the valid range begins before an uncertain start.
    lead: Any = 0.0
    # The first valid time, where the table starts before the runs do.
    opens: Any = None

    def timing(self, mus: Float[Array, "query param"]) -> tuple[Any, Any, Any]:
        """The start, the step and the last valid time."""
        xp = namespace(self, mus)
        start, step, until = self.start(mus), self.step(mus), self.until(mus)
        # The table covers the training range and a margin; these bounds act only beyond that.
        if self.fixed_end:
            return start, xp.maximum(step, (until - start) / (self.samples - 1 + 1e-6)), until
        return start, step, start + xp.minimum(until, step * (self.samples - 1))

    def first_time(self, start: Any, step: Any) -> Any:
        if self.opens is None:
            return start - self.lead * step
        return namespace(self, start).maximum(start, self.opens)

    def time_range(self, mu: Float[Array, " param"]) -> tuple[Any, Any]:
        start, step, until = self.timing(mu[None])
        return self.first_time(start, step)[0], until[0]

    def positions(self, mu: Float[Array, " param"], t: Float[Array, " time"]) -> tuple[Any, Any]:
        """The position of each time, and whether it is valid."""
        xp = namespace(self, mu, t)
        start, step, until = (value[0] for value in self.timing(mu[None]))
        # Room for the rounding of a user's own grid, also in float32.
        slack = 1e-7 * (until - start) + 1e-15 * xp.abs(until)
        valid = (t >= self.first_time(start, step) - slack) & (t <= until + slack)
        return (t - start) / step, valid
