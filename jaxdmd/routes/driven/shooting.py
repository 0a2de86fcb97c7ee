"""Multiple shooting: the training runs in segments of equal length, and their simulation."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...numerics.backend import Array
from ...numerics.compiling import quick_jit
from .dictionary import Memories, Untrained
from .recurrence import Recurrence, Weights

# Long segments show slow errors, and many segments cover the runs.
_SHORTEST, _LONGEST, _SEGMENTS_PER_RUN = 128, 1024, 2
# Weights are always tried this many at a time, so that there is one program to compile.
BATCH = 3


class Segments(NamedTuple):
    """Each is a stretch of one run. Without state feedback, its rows need not be adjacent."""

    rows: Int[Array, "segment step"]
    used: Bool[Array, "segment step"]
    history: Float[Array, "segment step depth rank"]
    drive: Float[Array, "segment step drive"]
    targets: Float[Array, "segment step rank"]
    points: Float[Array, "segment param"]
    # From a segment's shift to that of its initial delay states, which stay equal if it starts
    # at rest.
    shift_map: Float[Array, "segment depth depth"]

    @property
    def steps(self) -> int:
        return self.used.shape[1]

    @property
    def shifts_shape(self) -> tuple[int, ...]:
        return len(self.history), *self.history.shape[2:]

    def without(self, held_out: Bool[np.ndarray, " row"]) -> "Segments":
        return self._replace(used=self.used & ~held_out[self.rows])


class Attempt(NamedTuple):
    """Weights, with their simulation of the segments and its cost."""

    weights: Weights
    # Corrections to each segment's initial delay states, which were observed with noise.
    shifts: Float[Array, "segment depth rank"]
    # The delay states before each step.
    history: Float[Array, "segment step depth rank"]
    errors: Float[Array, "segment step rank"]
    squares: Float[Array, " rank"]
    cost: Float[Array, ""]
    # Which of the batch it was.
    index_in_batch: Int[Array, ""]


def segments_of(memories: Memories, size: int, edges: Int[np.ndarray, " edge"]) -> Segments:
    """About `size` rows, spread over the stretches between the edges."""
    records, delays = memories.records, memories.structure.delays
    lengths, firsts = np.diff(edges), edges[:-1]
    # Without feedback the rows are thinned out; with it, the segments are.
    stride = 1 if delays else math.ceil(lengths.sum() / size)
    lengths = -(-lengths // stride)
    most = _LONGEST
    if lengths.sum() > size:
        most = int(np.clip(size // (_SEGMENTS_PER_RUN * len(lengths)), _SHORTEST, _LONGEST))
    # A typical stretch is cut into segments of equal length.
    typical = int(np.quantile(lengths, 0.75, method="higher"))
    steps = math.ceil(typical / math.ceil(typical / most))
    begins = np.concatenate(
        [
            first + stride * np.arange(0, length, steps)
            for first, length in zip(firsts, lengths, strict=True)
        ]
    )
    if delays and len(begins) > (count := max(size // steps, 1)) and lengths.sum() > size:
        begins = begins[((np.arange(count) + 0.5) * len(begins) / count).astype(int)]
    owners = records.owners[begins]
    # A segment starts at rest, or from a history that was observed with the controls of its time.
    at_rest = memories.structure.at_rest & (begins == records.edges[owners])
    unseen = np.where(at_rest, min(delays, 1), delays + bool(delays and records.controls.size))
    free = np.eye(memories.depth)
    rows = np.maximum(begins, records.edges[owners] + unseen)[:, None] + stride * np.arange(steps)
    stretch_ends = edges[np.searchsorted(edges, begins, "right")]
    ends = np.minimum(stretch_ends, begins + stride * steps)[:, None]
    inside, rows = rows < ends, np.minimum(rows, ends - 1)
    return Segments(
        rows,
        inside & records.observed[rows],
        memories.history(rows),
        memories.drive(rows),
        records.states[:, : memories.structure.rank][rows],
        records.scaled[owners],
        np.where(at_rest[:, None, None], free[:1][None], free[None]),
    )


def over_rows(function: Any, model: Recurrence, history: Any, segments: Segments) -> Any:
    """`function(history, drive, of_params)` at every row."""
    of_params = jax.vmap(model.observables.of_params)(segments.points)
    return jax.vmap(jax.vmap(function, (0, 0, None)))(history, segments.drive, of_params)


def restarts(steps: int, horizon: Any) -> Bool[Array, " step"]:
    """Where a simulation is reset to the observed states."""
    return (jnp.arange(steps) % horizon == 0) & (jnp.arange(steps) > 0)


@quick_jit
def best_attempt(
    untrained: Untrained, weights: Weights, shifts: Any, segments: Segments, horizon: Any
) -> Attempt:
    """The best of a batch, by `sum_c log(mean square error of c) + sum penalty weight^2`. The
    shifts count as errors too."""

    def attempt(weights: Weights, shifts: Any, index: Any) -> Attempt:
        history, leading = _simulate(untrained.model, weights, segments, shifts, horizon)
        errors = jnp.where(segments.used[..., None], segments.targets - leading, 0.0)
        squares = (errors**2).sum(axis=(0, 1)) + (shifts**2).sum(axis=(0, 1))
        squares = squares / segments.used.sum() + untrained.floor
        penalty = sum((p * w**2).sum() for p, w in zip(untrained.penalties, weights, strict=True))
        cost = jnp.log(squares).sum() + penalty
        cost = jnp.where(jnp.isnan(cost), jnp.inf, cost)
        return Attempt(weights, shifts, history, errors, squares, cost, index)

    found = jax.vmap(attempt)(weights, shifts, jnp.arange(BATCH))
    return jax.tree.map(lambda x: x[jnp.argmin(found.cost)], found)


def retried(
    untrained: Untrained, weights: Weights, segments: Segments, horizon: int, shifts: Any = None
) -> Attempt:
    """Weights from elsewhere, on these segments."""
    shifts = np.zeros(segments.shifts_shape) if shifts is None else shifts
    batch = jax.tree.map(lambda x: np.stack([np.asarray(x)] * BATCH), (weights, shifts))
    return best_attempt(untrained, *batch, segments, horizon)


def _simulate(
    model: Recurrence, weights: Weights, segments: Segments, shifts: Any, horizon: Any
) -> Any:
    if not model.depth:
        leading = over_rows(
            lambda *x: model.step(weights, *x)[0], model, segments.history, segments
        )
        return segments.history, leading

    def segment(first: Any, observed: Any, drives: Any, point: Any) -> Any:
        of_params = model.observables.of_params(point)

        def advance(history: Any, row: Any) -> Any:
            restart, seen, drive = row
            history = jnp.where(restart, seen, history)
            leading = model.step(weights, history, drive, of_params)[0]
            return jnp.concatenate([leading[None], history[:-1]]), (history, leading)

        return jax.lax.scan(advance, first, (restarts(segments.steps, horizon), observed, drives))[
            1
        ]

    return jax.vmap(segment)(
        segments.history[:, 0] + segments.shift_map @ shifts,
        segments.history,
        segments.drive,
        segments.points,
    )
