"""Nonlinear least squares by Levenberg and Marquardt's method."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .backend import Array, namespace, repeat_while

FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-12
# The damping's factors after a step that lowers the cost, and after one that does not.
_IF_BETTER, _IF_WORSE = 0.2, 10.0
# `minimise` has few steps, so after a failure it goes straight to a damping that has an effect.
_EFFECTIVE_DAMPING = 0.1


class Linearised(NamedTuple):
    """For residuals `r` with the Jacobian `J`: `r.T @ r`, `J.T @ J` and `-J.T @ r`."""

    cost: Float[Array, ""]
    normal: Float[Array, "unknown unknown"]
    descent: Float[Array, " unknown"]


def next_damping(damping: Any, better: Any, least_if_worse: float = 0.0) -> Any:
    """Marquardt's rule, for a damping that multiplies the diagonal of the normal matrix."""
    xp = namespace(damping, better)
    lower = xp.maximum(_IF_BETTER * damping, _LEAST_DAMPING)
    return xp.where(better, lower, xp.maximum(_IF_WORSE * damping, least_if_worse))


def minimise(
    xp: Any,
    linearised: Callable[[Float[Array, " unknown"]], Linearised],
    start: Float[Array, " unknown"],
    most_steps: int,
    is_worth_trying: Callable[[Float[Array, " unknown"], Float[Array, ""]], Any],
    longest_step: float = np.inf,
) -> tuple[Float[Array, " unknown"], Float[Array, ""]]:
    """The best unknowns and their cost. It ends once `is_worth_trying(step, cost)` is false.

    Unlike SciPy's, this loop can be compiled and vmapped. It has no reverse derivative.
    """
    identity = np.eye(len(start))

    def advance(state: Any) -> Any:
        count, damping, step, unknowns, best = state
        trial = linearised(unknowns + step)
        better = trial.cost < best.cost
        best = Linearised(*(xp.where(better, *pair) for pair in zip(trial, best, strict=True)))
        unknowns = xp.where(better, unknowns + step, unknowns)
        damping = next_damping(damping, better, _EFFECTIVE_DAMPING)
        # The small ridge keeps an unknown that has no effect where it is.
        step = xp.linalg.solve(
            best.normal + identity * (damping * best.normal + 1e-9), best.descent
        )
        return count + 1, damping, xp.clip(step, -longest_step, longest_step), unknowns, best

    def unfinished(state: Any) -> Any:
        count, _, step, _, best = state
        return (count == 0) | ((count <= most_steps) & is_worth_trying(step, best.cost))

    # The first round takes no step, so that `linearised` is compiled only once.
    first = 0, FIRST_DAMPING, 0 * start, start, Linearised(np.array(np.inf), identity, 0 * start)
    *_, unknowns, best = repeat_while(xp, unfinished, advance, first)
    return unknowns, best.cost
