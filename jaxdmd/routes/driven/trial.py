"""One structure, trained without each fold and judged by its free simulation of that fold."""

import dataclasses
from collections.abc import Callable
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...numerics.compiling import quick_jit
from ...numerics.threads import threaded
from .dictionary import MOST_MONOMIALS, Memories, Untrained
from .free_runs import free_runs
from .padding import padded
from .pruning import pruned
from .recurrence import Recurrence, Weights
from .refinement import curvature, refine
from .regression import completed, first_attempt, regressions
from .settings import Structure
from .shooting import Attempt, Segments, retried, segments_of
from .testing import AbstractTrial, Completed

# The number of training rows in the search, and for the final model.
_SEARCH_ROWS, _FINAL_ROWS = 2**13, 2**14
# An iteration of refinement holds a derivative for each row, coordinate and weight, and works on
# each with every weight. Beyond this much work it is left out, which also bounds the memory.
_MOST_AN_ITERATION = 6e9
# The most work and iterations that one refinement takes.
_REFINEMENT_WORK, _MOST_ITERATIONS = 2e10, 80
# An entry that is computed on its own costs about this many in a product of matrices.
_ELEMENTWISE = 300
# In rows times monomials: a held-out simulation that takes far less than its compilation.
_AMPLE_WORK = 2**21
# Beyond this, the gain of the feedback is an instability.
_MOST_GAIN = 100.0
# Refining so many weights is not worth its cost, if the regression misses only this variance.
_MANY_WEIGHTS, _CLOSE = 128, 1e-5
# From a simulation that misses this share of the variance, refinement starts on short horizons.
_POOR_FIT, _SHORT_HORIZON = 0.1, 24
# In the logarithm of the error, for each decade of a weaker ridge: among many free models one is
# lucky.
_PRICE_OF_FREEDOM = 0.04


@dataclasses.dataclass(eq=False)
class Trial(AbstractTrial):
    memories: Memories
    untrained: Untrained
    # In multiplications, so that a search keeps to the same budget on any machine.
    work: float = 0.0

    @property
    def structure(self) -> Structure:
        return self.memories.structure

    @property
    def dmds(self) -> tuple[Any, ...]:
        return (self.structure.public(),)

    @property
    def delays(self) -> int:
        return self.structure.delays

    @property
    def is_linear(self) -> bool:
        return self.structure.is_linear

    @property
    def integrates(self) -> bool:
        return self.structure.integral

    @property
    def price(self) -> float:
        return 0.0 if self.is_linear else -_PRICE_OF_FREEDOM * np.log10(self.structure.ridge)

    def test_until(self, is_lost: Callable[[], bool]) -> None:
        """Fold by fold. Most losers fail the first, so only the others are trained side by side."""
        segments = segments_of(self.memories, _SEARCH_ROWS, self.folds.edges)
        first, *others = (segments.without(fold.held_out) for fold in self.folds.folds)
        for trained, work in chain([self._trained(first)], threaded(self._trained, others)):
            self.work += work
            self.test(trained.model)
            if is_lost():
                return

    def final(self) -> Completed:
        """On all runs, from scratch or from the best fold's weights, whichever starts better."""
        best = min(self.tested, key=lambda x: x.sums.sum() / x.rows)
        size = int(np.clip(_MOST_AN_ITERATION // (2 * self._work_a_row), _SEARCH_ROWS, _FINAL_ROWS))
        segments = segments_of(self.memories, size, self.memories.records.edges)
        return self._trained(segments, best.model.weights)[0]

    @property
    def _weight_count(self) -> int:
        return sum(x.size for x in self.untrained.penalties)

    @property
    def _work_a_row(self) -> int:
        count = self._weight_count
        return self.structure.rank * count * (count + _ELEMENTWISE)

    def _trained(self, segments: Segments, warm: Weights | None = None) -> tuple[Completed, float]:
        """Regression, refinement and pruning, with their work. Refinement starts from `warm` if
        that is better."""
        untrained, count, steps = self.untrained, self._weight_count, segments.steps
        rest = self.memories.records.states[:, untrained.model.rank :][segments.rows]
        observables = len(untrained.model.readout)
        batches = regressions(untrained, segments)
        first = first_attempt(untrained, batches, segments)
        an_iteration = segments.used.size * self._work_a_row
        work = 4 * segments.used.size * observables * (observables + _ELEMENTWISE)
        most = int(min(_REFINEMENT_WORK // an_iteration, _MOST_ITERATIONS))
        sizes = self.memories.records.basis.sizes[: untrained.model.rank]
        needless = count > _MANY_WEIGHTS and first.squares @ sizes**2 < _CLOSE
        if needless or an_iteration > _MOST_AN_ITERATION:
            return completed(untrained, first, segments, rest), work
        untrained = _for_its_gain(untrained, first, segments)
        if warm is None and untrained.model.depth and first.squares[0] > _POOR_FIT:
            short = retried(untrained, first.weights, segments, _SHORT_HORIZON)
            short, iterations = refine(untrained, short, segments, _SHORT_HORIZON, most // 2)
            warm, work = short.weights, work + an_iteration * iterations
        if untrained is not self.untrained:
            # The new penalties change each regression's cost, and perhaps which is best.
            first = first_attempt(untrained, batches, segments)
        starts = [first] if warm is None else [first, retried(untrained, warm, segments, steps)]
        start = min(starts, key=lambda x: x.cost)
        best, iterations = refine(untrained, start, segments, steps, most)
        # Without feedback nothing can run away, and the penalty does as well.
        best, pruning = pruned(untrained, best, segments) if untrained.model.depth else (best, 0)
        work += an_iteration * (iterations + pruning)
        return completed(untrained, best, segments, rest), work

    def simulated(self, model: Recurrence, rows: np.ndarray, variances: np.ndarray) -> Any:
        records, known = self.records, variances.shape[1]
        owners = records.owners[rows[:, 0]]
        states, controls = records.states[rows[:, :known]], records.controls[rows]
        points, reader = records.scaled[owners], jax.device_put(padded(model, MOST_MONOMIALS))

        def begin(variances: np.ndarray, k: int) -> Any:
            earlier = records.starts[owners[k]], self.memories.filtered[rows[k, 0], -1]
            return _read(reader, states[k], variances, controls[k, :known], points[k], *earlier)

        simulator = padded(model, min(_AMPLE_WORK // rows.size + 1, MOST_MONOMIALS))
        found = free_runs(
            simulator, begin, variances[: None if model.depth else 1], controls, points
        )
        self.work += found.size / found.shape[-1] * len(model.readout) * _ELEMENTWISE
        return found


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
    gains = (effects - penalties) * first.squares[None]
    gains = np.clip(np.nan_to_num(gains, nan=np.inf), 1, _MOST_GAIN**2)
    output = penalties * np.where(nonlinear[:, None], gains, 1)
    return untrained._replace(penalties=untrained.penalties._replace(output=output))


@quick_jit
def _read(
    model: Recurrence,
    states: Any,
    variances: Any,
    controls: Any,
    point: Any,
    start: Any,
    integral: Any,
) -> Any:
    """The `start` and the `integral` are the whole run's. A query knows no more of the past."""
    drive = model.opening(start, controls[0], point).drive
    drive = drive._replace(filtered=jnp.asarray(drive.filtered).at[-1].set(integral))
    memory = model.opening(states[0], controls[0], point)._replace(drive=drive)
    memory, _, first = model.read(memory, states, variances, controls, model.of_params(point))
    return memory, first
