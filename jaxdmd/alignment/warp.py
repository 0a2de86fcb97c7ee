"""Maps of time that are not linear: a warp that aligns events, and a grid that is graded."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..numerics.backend import Array, frozen, namespace
from ..numerics.sampling import look_up, pad
from ..utils.pytree import pytree
from .curves import Curve

# From one sample to the next, a graded grid's spacing grows by at most this share.
_GRADING = 0.1
# It has at most this many times the samples of the longest run, beside those of the even grid and
# those that twelve decades take at that grading.
_MOST_SAMPLES, _FOR_DECADES = 3, 300
# Each step gains about two digits.
_INVERSIONS = 5
# The share of the window that is left after an event which is predicted beyond it.
_LEAST_GAP = 1e-3


@pytree
class Warp:
    """Stretches the time between one event and the next to the same length at every parameter.
    After the last event, time runs on as it is."""

    # From the start to the first event, and from each to the next.
    gaps: tuple[Curve, ...]
    lengths: Float[Array, " gap"]
    # If the end of the window counts as one more event, the time until then.
    window: Curve | None = None

    def at(self, mus: Float[Array, "query param"]) -> Float[Array, "query gap"]:
        xp, gaps = namespace(self, mus), [gap(mus) for gap in self.gaps]
        if self.window is not None:
            window = self.window(mus)
            gaps.append(xp.maximum(window - sum(gaps), _LEAST_GAP * window))
        return xp.stack(gaps, axis=1)

    def forward(self, mus: Float[Array, "query param"], elapsed: Float[Array, "query time"]) -> Any:
        return remap(elapsed, self.at(mus), self.lengths[None])

    def backward(self, mus: Float[Array, "query param"], warped: Float[Array, "query time"]) -> Any:
        return remap(warped, self.lengths[None], self.at(mus))


def remap(
    times: Float[Array, "query time"],
    old: Float[Array, "#query gap"],
    new: Float[Array, "#query gap"],
) -> Float[Array, "query time"]:
    """The piecewise linear map that takes gaps of the `old` lengths to the `new` ones."""
    xp = namespace(times, old, new)
    begins = (xp.cumsum(old, axis=1) - old)[:, None]
    passed = xp.clip((times[..., None] - begins) / old[:, None], 0, 1)
    return times + (passed * (new - old)[:, None]).sum(axis=2)


def graded_grid(
    runs: list[Float[np.ndarray, " time"]], last: float
) -> Float[np.ndarray, " sample"]:
    """Phases from 0 to `last`, nowhere further apart than 1 or than those of any run."""
    middles = np.concatenate([[0, last], *((x[1:] + x[:-1]) / 2 for x in runs)])
    gaps = np.concatenate([[1, 1], *map(np.diff, runs)])
    order = np.argsort(middles)[(np.sort(middles) >= 0) & (np.sort(middles) <= last)]
    middles, gaps = middles[order], np.minimum(gaps[order], 1)
    while True:
        rise = _GRADING * middles
        after = np.minimum.accumulate(gaps - rise) + rise
        before = np.minimum.accumulate((gaps + rise)[::-1])[::-1] - rise
        phases, budget = [0.0], last + _FOR_DECADES + _MOST_SAMPLES * max(map(len, runs))
        while phases[-1] < last and len(phases) < budget:
            right = min(int(np.searchsorted(middles, phases[-1], "right")), len(middles) - 1)
            from_left = after[right - 1] + _GRADING * (phases[-1] - middles[right - 1])
            from_right = before[right] + _GRADING * (middles[right] - phases[-1])
            phases.append(phases[-1] + min(from_left, from_right, 1))
        if phases[-1] >= last or gaps.min() == 1:
            return np.array(phases) * (last / phases[-1])
        # The runs are fine at different times, too many to follow them all.
        gaps = np.minimum(2 * gaps, 1)


def positions_on(grid: Float[Array, " sample"], phases: Any) -> Any:
    """Where a look-up in `grid` gives `phases`, so that one in the table is as smooth as it."""
    xp, flat = namespace(grid, phases), phases.ravel()
    indices, padded = xp.arange(len(grid), dtype=float), pad(grid[:, None])
    positions = frozen(xp.interp(flat, grid, indices))
    spacing = frozen(xp.interp(positions, indices, xp.gradient(grid)))
    for _ in range(_INVERSIONS):
        positions = positions + (flat - look_up(padded, positions)[:, 0]) / spacing
    return positions.reshape(phases.shape)
