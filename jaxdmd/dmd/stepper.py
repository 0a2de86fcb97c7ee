"""A fitted linear model in feature space, and the ways to step it forward."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Inexact, Int

from ..numerics.backend import Array, iterate, namespace
from ..numerics.programs import Program
from ..utils.pytree import pytree, static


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
        if not self.relift:
            states = powers(self.last, self.operator, steps=steps)[:-1] @ self.advance
            return states if self.history.dtype.kind == "c" else states.real
        encoder = self.encoder
        weights, offset = encoder.directions @ self.advance, encoder.offset @ self.advance
        taps = delay_taps(encoder.delays, encoder.lag, *[self.history.shape[1]] * 2)
        return relifted(encoder.lift, weights, offset, self.history, taps, steps=steps)


@Program
def powers(
    start: Inexact[Array, " rank"], operator: Inexact[Array, "rank rank"], *, steps: int
) -> Inexact[Array, "steps+1 rank"]:
    """They need no eigenvectors, and so have a derivative everywhere."""
    return iterate(namespace(start, operator), lambda z: (z @ operator, z), start, steps + 1)


def delay_taps(delays: int, lag: int, channels: int, width: int) -> Int[np.ndarray, " stacked"]:
    """Where a stacked state lies in a flattened history, whose rows are `width` long."""
    return np.add.outer(lag * width * np.arange(delays), np.arange(channels)).ravel()


@Program
def relifted(
    lift: Callable[[Any], Any],
    weights: Inexact[Array, "lifted channel"],
    offset: Inexact[Array, " channel"],
    history: Inexact[Array, "back channel"],
    taps: Int[Array, " stacked"],
    *,
    steps: int,
) -> Inexact[Array, "steps channel"]:
    """Each next state is `lift(stacked state) @ weights + offset`."""
    xp = namespace(lift, weights, history)

    def step(history: Any) -> tuple[Any, Any]:
        state = lift(history.ravel()[taps][None]) @ weights + offset[None]
        state = state if history.dtype.kind == "c" else state.real
        return xp.concatenate([state, history[:-1]]), state[0]

    return iterate(xp, step, history, steps)
