"""A fitted linear model in feature space, and the ways to step it forward."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Inexact

from ..numerics.backend import Array, iterate, namespace
from ..utils.pytree import pytree, static

# NumPy takes this many steps in one product, as its time goes to the interpreter.
_BLOCK = 16


def embed(
    states: Inexact[Array, "time channel"], delays: int, lag: int
) -> Inexact[Array, "later stacked"]:
    """Each state beside its `delays - 1` predecessors, `lag` steps apart, newest first."""
    span = (delays - 1) * lag
    parts = [states[span - back : len(states) - back] for back in range(0, span + 1, lag)]
    return namespace(states).concatenate(parts, axis=1)


@pytree
class Encoder:
    """From states to the features in which the dynamics are linear."""

    delays: int = static()
    lag: int = static()
    lift: Callable[[Any], Any] | None
    directions: Inexact[Array, "lifted rank"]
    offset: Inexact[Array, " rank"]

    def __call__(self, states: Inexact[Array, "time channel"]) -> Inexact[Array, "later rank"]:
        stacked = embed(states, self.delays, self.lag)
        lifted = stacked if self.lift is None else self.lift(stacked)
        return lifted @ self.directions + self.offset[None]


@pytree
class Stepper:
    """With features `z` as rows: the next features are `z @ operator`, the state is
    `z @ readout`, and the next state is `z @ advance`."""

    encoder: Encoder
    operator: Inexact[Array, "rank rank"]
    readout: Inexact[Array, "rank channel"]
    advance: Inexact[Array, "rank channel"]
    last: Inexact[Array, " rank"]
    # The last states, newest first, as far back as the delays reach.
    history: Inexact[Array, "back channel"]
    relift: bool = static(default=False)

    def forecast(self, steps: int) -> Inexact[Array, "steps channel"]:
        if self.relift:
            return self._relifted(steps)
        states = _powers(self.last, self.operator, steps + 1)[:-1] @ self.advance
        return states if self.history.dtype.kind == "c" else states.real

    def _relifted(self, steps: int) -> Inexact[Array, "steps channel"]:
        """Each predicted state is lifted anew."""
        xp, encoder, lift = namespace(self), self.encoder, self.encoder.lift
        assert lift is not None
        weights, offset = encoder.directions @ self.advance, encoder.offset[None] @ self.advance

        def step(history: Any) -> tuple[Any, Any]:
            state = lift(history[:: encoder.lag].reshape(1, -1)) @ weights + offset
            state = state if history.dtype.kind == "c" else state.real
            return xp.concatenate([state, history[:-1]]), state[0]

        return iterate(xp, step, self.history, steps)


def _powers(
    start: Inexact[Array, " rank"], operator: Inexact[Array, "rank rank"], count: int
) -> Inexact[Array, "count rank"]:
    """`start @ operator^k` from `k = 0`. Without eigenvectors, it always has a derivative."""
    xp = namespace(start, operator)
    if xp is not np or count <= 4 * _BLOCK:
        return iterate(xp, lambda z: (z @ operator, z), start, count)
    with np.errstate(over="ignore", invalid="ignore"):
        leap = np.linalg.matrix_power(operator, _BLOCK)
    first = _powers(start, operator, _BLOCK)
    blocks = iterate(np, lambda z: (z @ leap, z), first, -(-count // _BLOCK))
    return blocks.reshape(-1, len(start))[:count]
