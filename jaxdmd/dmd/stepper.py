"""A fitted linear model in feature space, and the ways to step it forward."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Inexact

from ..utils.backend import Array, iterate, namespace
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
        return self.of_stacked(embed(states, self.delays, self.lag))

    def of_stacked(self, stacked: Inexact[Array, "time stacked"]) -> Inexact[Array, "time rank"]:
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
        xp = namespace(self)
        if not self.relift:
            # Powers of the operator need no eigenvectors, and so have a derivative everywhere.
            features = iterate(xp, lambda z: (z @ self.operator, z), self.last, steps)
            return self._like_data(features @ self.advance)

        def step(history: Any) -> tuple[Any, Any]:
            features = self.encoder.of_stacked(history[:: self.encoder.lag].reshape(1, -1))
            state = self._like_data(features @ self.advance)
            return xp.concatenate([state, history[:-1]]) if len(history) > 1 else state, state[0]

        return iterate(xp, step, self.history, steps)

    def _like_data(self, states: Any) -> Any:
        return states if self.history.dtype.kind == "c" else states.real
