"""Multiple shooting: the training runs in segments of equal length, and their simulation."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from ...numerics.compiling import quick_jit
from .dictionary import Memories, Untrained
from .padding import padded
from .recurrence import Recurrence, Weights
from .rows import Rows

# Long segments show slow errors, and many segments cover the runs.
_SHORTEST, _LONGEST, _SEGMENTS_PER_RUN = 128, 1024, 2
# Weights are always tried this many at a time, so that there is one program to compile.
BATCH = 3


class Segments(NamedTuple):
    """Each is a stretch of one run. Without state feedback, its rows need not be adjacent."""

    rows: Int[np.ndarray, "segment step"]
    used: Bool[np.ndarray, "segment step"]
    history: Float[np.ndarray, "segment step depth rank"]
    drive: Float[np.ndarray, "segment step drive"]
    targets: Float[np.ndarray, "segment step rank"]
    points: Float[np.ndarray, "segment param"]
    # From a segment's shift to that of its initial delay states, which stay equal if it starts
    # at rest.
    shift_map: Float[np.ndarray, "segment depth depth"]

    @property
    def steps(self) -> int:
        return self.used.shape[1]

    @property
    def shifts_shape(self) -> tuple[int, ...]:
        return len(self.history), *self.history.shape[2:]

    def without(self, held_out: Bool[np.ndarray, " row"]) -> "Segments":
        return self._replace(used=self.used & ~held_out[self.rows])

    def at(self, model: Recurrence, weights: Weights, history: Any) -> Rows:
        return Rows(model, np.asarray(weights.hidden), history, self.drive, self.points)


class Attempt(NamedTuple):
    """Weights, with their simulation of the segments and its cost."""

    weights: Weights
    # Corrections to each segment's initial delay states, which were observed with noise.
    shifts: Float[np.ndarray, "segment depth rank"]
    # The delay states before each step.
    history: Float[np.ndarray, "segment step depth rank"]
    errors: Float[np.ndarray, "segment step rank"]
    squares: Float[np.ndarray, " rank"]
    cost: float
    # Which of the batch it was.
    index_in_batch: int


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


def best_attempt(
    untrained: Untrained, weights: Weights, shifts: Any, segments: Segments, horizon: int
) -> Attempt:
    """The best of a batch, by `sum_c log(mean square error of c) + sum penalty weight^2`. The
    shifts count as errors too. Every `horizon` steps the simulation is reset to the runs."""
    history, leading = _simulations(untrained.model, weights, shifts, segments, horizon)
    errors = np.where(segments.used[..., None], segments.targets - leading, 0.0)
    squares = np.einsum("bstr,bstr->br", errors, errors) + (shifts**2).sum(axis=(1, 2))
    squares = squares / segments.used.sum() + untrained.floor
    pairs = zip(untrained.penalties, weights, strict=True)
    costs = np.log(squares).sum(axis=1) + sum((p * w**2).sum(axis=(1, 2)) for p, w in pairs)
    costs = np.where(np.isnan(costs), np.inf, costs)
    best = int(np.argmin(costs))
    own = shifts[best], history[best], errors[best], squares[best], float(costs[best])
    return Attempt(Weights(*(x[best] for x in weights)), *own, best)


def retried(
    untrained: Untrained, weights: Weights, segments: Segments, horizon: int, shifts: Any = None
) -> Attempt:
    """Weights from elsewhere, on these segments."""
    shifts = np.zeros(segments.shifts_shape) if shifts is None else shifts
    weights, shifts = jax.tree.map(lambda x: np.stack([x] * BATCH), (weights, shifts))
    return best_attempt(untrained, weights, shifts, segments, horizon)


def _simulations(
    model: Recurrence, weights: Weights, shifts: Any, segments: Segments, horizon: int
) -> tuple[Any, Any]:
    """For each of the batch: the history before each step, and the leading coordinates after it."""
    if not model.depth:
        batch = [Weights(*own) for own in zip(*weights, strict=True)]
        leading = [segments.at(model, x, segments.history).leading(x.output) for x in batch]
        return [segments.history] * len(batch), np.array(leading)
    firsts = segments.history[:, 0] + segments.shift_map @ shifts
    steps = np.arange(segments.steps)
    restarts = (steps % horizon == 0) & (steps > 0)
    model = padded(dataclasses.replace(model, weights=weights, readout=model.readout[:, :0]))
    rows = segments.history, segments.drive, segments.points
    history, leading = _simulated(model, firsts, restarts, *rows)
    return np.asarray(history), np.asarray(leading)


@quick_jit
def _simulated(model: Recurrence, firsts: Any, restarts: Any, *rows: Any) -> Any:
    def segment(weights: Weights, first: Any, observed: Any, drives: Any, point: Any) -> Any:
        of_params = model.of_params(point)

        def advance(history: Any, row: Any) -> Any:
            restart, seen, drive = row
            history = jnp.where(restart, seen, history)
            leading = model.step(weights, history, drive, of_params)[0]
            return jnp.concatenate([leading[None], history[:-1]]), (history, leading)

        return jax.lax.scan(advance, first, (restarts, observed, drives))[1]

    of_segments = jax.vmap(segment, (None, 0, 0, 0, 0))
    return jax.vmap(lambda weights, first: of_segments(weights, first, *rows))(
        model.weights, firsts
    )
