"""The map from physical time to a position in the model's table, at any parameter."""

from typing import Any, NamedTuple

from jaxtyping import Float

from ..utils.backend import Array, namespace
from ..utils.pytree import pytree, static
from .curves import Curve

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
    start_tolerance: Any = 0.0
    # The first valid time, where the table starts before the runs do.
    first_valid: Any = None

    def timing(self, mus: Float[Array, "query param"]) -> Timing:
        xp = namespace(self, mus)
        start, step, last = self.start(mus), self.step(mus), self.until(mus)
        # The table covers the training range and a margin; these bounds act only beyond that.
        if self.fixed_end:
            step = xp.maximum(step, (last - start) / (self.samples - 1 + ON_SAMPLE))
        else:
            last = start + xp.minimum(last, step * (self.samples - 1))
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
        timing = self.at(mu)
        return (t - timing.start) / timing.step

    def covers(self, mu: Float[Array, " param"], t: Float[Array, " time"]) -> Any:
        """Whether each time is valid."""
        start, _, first, last = self.at(mu)
        slack = _RANGE_SLACK * (last - start) + _TIME_SLACK * abs(last)
        return (t >= first - slack) & (t <= last + slack)
