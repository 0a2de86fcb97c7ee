"""One shape factor a parameter, by gradient descent on the leave-one-out error."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..numerics.compiling import quick_jit
from ..selection.margins import by_chance
from ..utils.checks import require_x64, whole_number
from .interpolant import RBF, checked_data
from .kernels import SHAPED
from .scoring import FORMS, Form, Problem, Rival, score
from .search import choose_rbf, choose_shape, largest_shapes
from .targets import Targets, compress, thinned

# The loss has several minima. A fresh descent starts with long steps, which may find a lower one.
_DESCENTS, _STEPS = 2, 100


def tune_rbf(
    points: ArrayLike,
    values: ArrayLike,
    rbf: RBF | None = None,
    *,
    optimizer: Any = None,
    steps: int = 200,
) -> RBF:
    """The RBF with the least leave-one-out error on `values`, `(p, ...)`, at `points`.

    The shape factors, one a parameter, are tuned on Rippa's closed form, by any optax
    `optimizer` (Adam by default) on their logarithms. A given `rbf` is the starting point and
    keeps its other settings; without one, those are chosen too.
    """
    require_x64()
    x, y = checked_data(points, values)
    y = y.reshape(len(y), -1)
    size = np.linalg.norm(y - y.mean(axis=0)) / len(y) ** 0.5 or 1.0
    targets = thinned(compress(x, [y], np.full(len(y), size)))
    start = choose_rbf(targets).rbf if rbf is None else rbf
    if start.shape is None:
        start = choose_shape(start, targets)
    return _descend(start, targets, optimizer, whole_number("steps", steps))


def tune_shapes(rbf: RBF, targets: Targets) -> RBF:
    """`rbf` with tuned shape factors, where they earn their extra freedom."""
    points, before = targets.points, score(rbf, targets)
    varying = int((np.ptp(points, axis=0) > 0).sum())
    # On one parameter, the grid of the search is already finer than validation can resolve.
    if varying < 2 or len(points) < 3 * varying or before < np.log(1e-9):
        return rbf
    tuned = rbf
    for _ in range(_DESCENTS):
        tuned = _descend(tuned, targets, None, _STEPS)
    if "none" not in np.ravel(tuned.scale).tolist():
        tuned = dataclasses.replace(tuned, shape=np.minimum(tuned.shape, largest_shapes(points)))
    return tuned if score(tuned, targets) < before - by_chance(len(points)) else rbf


def _descend(rbf: RBF, targets: Targets, optimizer: Any, steps: int) -> RBF:
    rival = Rival.of(rbf, targets.points)
    # One compilation serves the shaped kernels, all tails, and neighbouring numbers of points.
    forms = FORMS[: len(SHAPED)] if rbf.kernel in SHAPED else (rival.form,)
    problem = Problem.of(rival, targets, forms)
    with jax.core.eval_context():
        path = _path(problem, forms=forms, optimizer=optimizer, steps=steps)
        logs, losses = map(np.asarray, path)
    best = logs[np.argmin(np.where(np.isfinite(losses), losses, np.inf))]
    return dataclasses.replace(rbf, shape=np.asarray(rbf.shape) * np.exp(best))


@quick_jit
def _path(problem: Problem, *, forms: tuple[Form, ...], optimizer: Any, steps: int) -> Any:
    """The logarithm of the factor on the shapes at each step, and its loss."""
    import optax

    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(0.25, steps), b1=0.7, b2=0.9)

    def objective(logs: Any) -> Any:
        kernel = problem.kernel._replace(shape=problem.kernel.shape * jnp.exp(logs))
        return problem._replace(kernel=kernel).loss(forms=forms)

    def step(carry: Any, _: None) -> Any:
        logs, state = carry
        value, gradient = jax.value_and_grad(objective)(logs)
        updates, state = optax.with_extra_args_support(optimizer).update(
            jnp.nan_to_num(gradient), state, logs, value=value, grad=gradient, value_fn=objective
        )
        return (jnp.clip(optax.apply_updates(logs, updates), -5, 5), state), (logs, value)

    logs = jnp.zeros_like(problem.kernel.shape)
    return jax.lax.scan(step, (logs, optimizer.init(logs)), length=steps)[1]
