"""One structure, trained without each fold and judged by its free simulation of that fold."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ...numerics.compiling import quick_jit
from .dictionary import Memories, Untrained
from .folds import Folds, Piece
from .pruning import pruned
from .recurrence import Recurrence, Weights
from .refinement import curvature, refine
from .regression import Completed, completed, first_attempt, regressions
from .settings import Structure
from .shooting import Attempt, Segments, retried, segments_of

# The number of training rows in the search, and for the final model.
SEARCH_ROWS, _FINAL_ROWS = 2**13, 2**14
# An iteration of refinement holds a derivative for each row, coordinate and weight, and works on
# each with every weight. Beyond this much work it is left out, which also bounds the memory.
_MOST_AN_ITERATION = 6e9
# The most work and iterations that one refinement takes.
_REFINEMENT_WORK, _MOST_ITERATIONS = 2e10, 80
# An entry that is computed on its own costs about this many in a product of matrices.
_ELEMENTWISE = 300
# Beyond this, the gain of the feedback is an instability.
_MOST_GAIN = 100.0
# Held-out errors are kept row by row for this many coordinates.
_LEADING = 16
# Refining so many weights is not worth its cost, if the regression misses only this variance.
_MANY_WEIGHTS, _CLOSE = 128, 1e-5
# From a simulation that misses this share of the variance, refinement starts on short horizons.
_POOR_FIT, _SHORT_HORIZON = 0.1, 24
# A held-out piece is simulated from its first state alone, and from up to this many.
_MOST_KNOWN = 12
# A simulation that is this many times the runs' size off has failed, however far it goes.
_FAILED = 10.0
# In a sum of squares over a run: a factor that matters, and a sum that does not.
_MUCH_WORSE, _SLIGHT = 1.5, 0.02


class Tested(NamedTuple):
    model: Recurrence
    # The first axis is the start: from several states, and for whole runs also from one.
    # Errors are shares of the runs' variation, and are kept only for the leading coordinates.
    errors: Float[np.ndarray, "start row leading"]
    sums: Float[np.ndarray, "start coordinate"]
    # The part of those sums of squares that is white noise.
    white: Float[np.ndarray, " coordinate"]

    @property
    def rows(self) -> int:
        return self.errors.shape[1]


@dataclasses.dataclass(eq=False)
class Trial:
    """A structure with its tests so far, one a fold."""

    memories: Memories
    untrained: Untrained
    folds: Folds
    tested: list[Tested] = dataclasses.field(default_factory=list)
    # In multiplications, so that a search keeps to the same budget on any machine.
    work: float = 0.0

    @property
    def structure(self) -> Structure:
        return self.memories.structure

    @property
    def is_complete(self) -> bool:
        return len(self.tested) == len(self.folds.folds)

    def test_next_fold(self, segments: Segments) -> None:
        fold = self.folds.folds[len(self.tested)]
        model = self._trained(segments.without(fold.held_out), None).model
        errors, counted = self._errors(
            model, fold.pieces, self._variances, len(self._variances) > 1
        )
        errors = errors * self.memories.records.basis.sizes[None, None, None]
        steps = np.diff(errors[0], axis=1)[counted[:, 1:] & counted[:, :-1]]
        errors = errors[:, counted]
        sums = (errors**2).sum(axis=1)
        white = np.minimum((steps**2).sum(axis=0) / 2, sums[0])
        self.tested.append(Tested(model, errors[..., :_LEADING].astype(np.float32), sums, white))

    def final(self) -> Completed:
        """On all runs, from scratch or from the best fold's weights, whichever starts better."""
        best = min(self.tested, key=lambda x: x.sums.sum() / x.rows)
        size = int(np.clip(_MOST_AN_ITERATION // (2 * self._work_a_row), SEARCH_ROWS, _FINAL_ROWS))
        return self._trained(
            segments_of(self.memories, size, self.memories.records.edges), best.model.weights
        )

    def needs_history(self, model: Recurrence) -> bool:
        """Whether the runs are simulated much worse from their first state than from several."""
        if self.structure.delays < 2:
            return False
        edges, variances = self.memories.records.edges, self._variances
        starts = list(map(Piece, edges, edges[1:]))[: len(self.folds.folds[0].pieces)]

        def squares(given: np.ndarray) -> float:
            errors, counted = self._errors(model, starts, given, True)
            return ((errors[0][counted] * self.memories.records.basis.sizes) ** 2).sum()

        informed, alone = squares(variances), squares(np.full_like(variances, np.inf))
        return bool(alone > _MUCH_WORSE * informed + _SLIGHT * len(starts))

    @property
    def _variances(self) -> Float[np.ndarray, "start known"]:
        """For the Kalman filter: all first states known, and for whole runs also only one."""
        lengths = [end - first for fold in self.folds.folds for first, end in fold.pieces]
        known = int(np.clip(np.median(lengths) // 4, 1, _MOST_KNOWN))
        variances = np.zeros((1 + (self.folds.kind != "stretches"), known))
        variances[1:] = np.inf
        return variances

    @property
    def _weight_count(self) -> int:
        return sum(x.size for x in self.untrained.penalties)

    @property
    def _work_a_row(self) -> int:
        count = self._weight_count
        return self.structure.rank * count * (count + _ELEMENTWISE)

    def _trained(self, segments: Segments, warm: Weights | None) -> Completed:
        """Regression, refinement and pruning. Refinement starts from `warm` if that is better."""
        untrained, count, steps = self.untrained, self._weight_count, segments.steps
        rest = self.memories.records.states[:, untrained.model.rank :][segments.rows]
        segments, observables = jax.device_put(segments), len(untrained.model.readout)
        batches = regressions(untrained, segments)
        first = first_attempt(untrained, batches, segments)
        an_iteration = segments.used.size * self._work_a_row
        self.work += 4 * segments.used.size * observables * (observables + _ELEMENTWISE)
        most = int(min(_REFINEMENT_WORK // an_iteration, _MOST_ITERATIONS))
        sizes = self.memories.records.basis.sizes[: untrained.model.rank]
        needless = count > _MANY_WEIGHTS and np.asarray(first.squares) @ sizes**2 < _CLOSE
        if needless or an_iteration > _MOST_AN_ITERATION:
            return completed(untrained, first, segments, rest)
        untrained = _for_its_gain(untrained, first, segments)
        if warm is None and untrained.model.depth and float(first.squares[0]) > _POOR_FIT:
            short = retried(untrained, first.weights, segments, _SHORT_HORIZON)
            short, iterations = refine(untrained, short, segments, _SHORT_HORIZON, most // 2)
            warm, self.work = short.weights, self.work + an_iteration * iterations
        if untrained is not self.untrained:
            # The new penalties change each regression's cost, and perhaps which is best.
            first = first_attempt(untrained, batches, segments)
        starts = [first] if warm is None else [first, retried(untrained, warm, segments, steps)]
        start = min(starts, key=lambda x: float(x.cost))
        best, iterations = refine(untrained, start, segments, steps, most)
        # Without feedback nothing can run away, and the penalty does as well.
        best, pruning = pruned(untrained, best, segments) if untrained.model.depth else (best, 0)
        self.work += an_iteration * (iterations + pruning)
        return completed(untrained, best, segments, rest)

    def _errors(
        self, model: Recurrence, chosen: list[Piece], variances: np.ndarray, whole: bool
    ) -> tuple[Float[np.ndarray, "start piece row coordinate"], Bool[np.ndarray, "piece row"]]:
        """Of free simulations of the chosen pieces, and which of their rows count."""
        records, every = self.memories.records, [x.pieces for x in self.folds.folds]
        lengths = [end - first for pieces in every for first, end in pieces]
        known = variances.shape[1]
        # All folds get one shape.
        pieces = np.resize(chosen, (max(map(len, every)), 2))
        rows = pieces[:, :1] + np.arange(max(lengths))
        counted, rows = rows < pieces[:, 1:], np.minimum(rows, pieces[:, 1:] - 1)
        counted &= records.observed[rows]
        # A start from one state is most wrong at once, so then the first rows count too.
        counted[len(chosen) :] = counted[:, : 1 if whole else known] = False
        owners = records.owners[rows[:, 0]]
        # The first state and the integral are a run's own. A query knows nothing else from before.
        found = _held_out(
            model,
            variances[: None if model.depth else 1],
            records.states[rows[:, :known]],
            records.controls[rows],
            records.scaled[owners],
            records.starts[owners],
            self.memories.filtered[rows[:, 0], -1],
        )
        self.work += found.size / found.shape[-1] * len(model.readout) * _ELEMENTWISE
        errors = np.nan_to_num(np.asarray(found) - records.states[rows][None], nan=_FAILED)
        errors = np.clip(errors, -_FAILED, _FAILED)
        return np.broadcast_to(errors, (len(variances), *errors.shape[1:])), counted


def _for_its_gain(untrained: Untrained, first: Attempt, segments: Segments) -> Untrained:
    """Feedback amplifies a term's effect, most where the steps are short. So that one ridge suits
    all systems, a nonlinear term is penalised for its effect on the simulation."""
    model, count = untrained.model, len(untrained.nonlinear)
    nonlinear = np.pad(untrained.nonlinear, (0, len(model.readout) - count), constant_values=1)
    if not (model.depth and nonlinear.any()):
        return untrained
    penalties = untrained.penalties.output
    effects = np.diag(curvature(untrained, first, segments))[: penalties.size].reshape(
        penalties.shape
    )
    gains = (effects - penalties) * np.asarray(first.squares)[None]
    gains = np.clip(np.nan_to_num(gains, nan=np.inf), 1, _MOST_GAIN**2)
    output = penalties * np.where(nonlinear[:, None], gains, 1)
    return untrained._replace(penalties=untrained.penalties._replace(output=output))


@quick_jit
def _held_out(model: Recurrence, variances: Any, *pieces: Any) -> Any:
    def one(
        variances: Any, states: Any, controls: Any, point: Any, start: Any, integral: Any
    ) -> Any:
        of_params, known = model.observables.of_params(point), len(states)
        memory = model.opening(states[0], controls[0], point)
        drive = model.opening(start, controls[0], point).drive
        memory = memory._replace(
            drive=drive._replace(filtered=jnp.asarray(drive.filtered).at[-1].set(integral))
        )
        memory, _, first = model.read(memory, states, variances, controls[:known], of_params)
        later = jax.lax.scan(lambda x, u: model.advance(x, u, of_params), memory, controls[known:])
        return jnp.concatenate([first, later[1]])

    return jax.vmap(lambda variances: jax.vmap(lambda *x: one(variances, *x))(*pieces))(variances)
