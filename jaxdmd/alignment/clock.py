"""The map from physical time to a position in the model's table, at any parameter."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, namespace
from ..utils.pytree import pytree, static
from .curves import Curve
from .warp import Warp, positions_on

# Room for the rounding of a user's own grid: a share of the range, which covers float32, and a
# share of the last time.
_RANGE_SLACK, _TIME_SLACK = 1e-7, 1e-15
# A position this close to a sample is on it.
ON_SAMPLE = 1e-6


class Timing(NamedTuple):
    """A clock's readings at each of some points."""

    start: Any
    step: Any
    # The valid times.
    first: Any
    last: Any


@pytree
class Clock:
    """Sample `i` of the table falls at the time `start(mu) + i * step(mu)`. With a `grid`, its
    entry takes the place of `i`; and with a `warp`, that product is the warped time."""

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
    start_tolerance: Any = 0.0
    # The first valid time, where the table starts before the runs do.
    first_valid: Any = None
    grid: Float[Array, " sample"] | None = None
    warp: Warp | None = None

    @property
    def is_even(self) -> bool:
        return self.grid is None and self.warp is None

    @property
    def phases(self) -> Any:
        """Of the samples, in steps."""
        return np.arange(float(self.samples)) if self.grid is None else self.grid

    def timing(self, mus: Float[Array, "query param"]) -> Timing:
        xp = namespace(self, mus)
        start, step, last = self.start(mus), self.step(mus), self.until(mus)
        # The table covers the training range and a margin; these bounds act only beyond that.
        if not self.fixed_end:
            last = start + xp.minimum(last, self.span(mus, step))
        elif self.is_even:
            step = xp.maximum(step, (last - start) / (self.samples - 1 + ON_SAMPLE))
        if self.first_valid is None:
            return Timing(start, step, start - self.start_tolerance * step, last)
        return Timing(start, step, xp.maximum(start, self.first_valid), last)

    def at(self, mu: Float[Array, " param"]) -> Timing:
        return Timing(*(value[0] for value in self.timing(mu[None])))

    def time_range(self, mu: Float[Array, " param"]) -> tuple[Any, Any]:
        timing = self.at(mu)
        return timing.first, timing.last

    def positions(self, mu: Float[Array, " param"], t: Float[Array, " time"]) -> Any:
        """Where the times fall in the table, counted in samples."""
        return self.all_positions(mu[None], t[None])[0]

    def all_positions(self, mus: Float[Array, "query param"], t: Float[Array, "query time"]) -> Any:
        timing = self.timing(mus)
        elapsed = t - timing.start[:, None]
        warped = elapsed if self.warp is None else self.warp.forward(mus, elapsed)
        return self.of_phases(warped / timing.step[:, None])

    def of_phases(self, phases: Any) -> Any:
        """The positions of phases. An uneven table cannot be stretched, so its ends are held."""
        if self.is_even:
            return phases
        last = self.samples - 1 if self.grid is None else self.grid[-1]
        xp = namespace(self, phases)
        phases = xp.where(phases > last + ON_SAMPLE, last, phases)
        return (
            phases
            if self.grid is None
            else positions_on(self.grid, xp.where(phases < 0, 0, phases))
        )

    def span(self, mus: Float[Array, "query param"], step: Float[Array, " query"]) -> Any:
        """The time from the first sample to the last."""
        warped = step * (self.samples - 1 if self.grid is None else self.grid[-1])
        return warped if self.warp is None else self.warp.backward(mus, warped[:, None])[:, 0]

    def sample_times(self, mus: Float[np.ndarray, "query param"]) -> Any:
        """The time of each sample at each point, `(query, samples)`."""
        timing = self.timing(mus)
        warped = np.outer(timing.step, self.phases)
        return timing.start[:, None] + (
            warped if self.warp is None else self.warp.backward(mus, warped)
        )

    def covers(self, mu: Float[Array, " param"], t: Float[Array, " time"]) -> Any:
        """Whether each time is valid."""
        start, _, first, last = self.at(mu)
        slack = _RANGE_SLACK * (last - start) + _TIME_SLACK * abs(last)
        return (t >= first - slack) & (t <= last + slack)
