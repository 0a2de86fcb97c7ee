"""The shared Levenberg-Marquardt loop, by NumPy and compiled."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_close

from jaxdmd.numerics.least_squares import Linearised, minimise


def in_rosenbrocks_valley(xp, start, steps=200, longest=np.inf):
    def linearised(unknowns):
        # The third unknown has no effect.
        x, y, _ = unknowns
        residuals = xp.array([10 * (y - x**2), 1 - x])
        jacobian = xp.array([[-20 * x, 10, 0], [-1, 0, 0]])
        return Linearised(residuals @ residuals, jacobian.T @ jacobian, -jacobian.T @ residuals)

    return minimise(xp, linearised, start, steps, lambda step, _: step @ step > 1e-24, longest)


STARTS = np.array([[-1.2, 1.0, 5.0], [3.0, -2.0, 5.0], [1.0, 1.0, 5.0]])


def test_it_finds_the_minimum_by_numpy_and_in_a_compiled_batch():
    batched = jax.jit(jax.vmap(lambda start: in_rosenbrocks_valley(jnp, start)[0]))(STARTS)
    for found in ([in_rosenbrocks_valley(np, start)[0] for start in STARTS], batched):
        assert_close(found, np.tile([1.0, 1.0, 5.0], (3, 1)), 1e-9)


def test_no_step_raises_the_cost_or_is_too_long():
    points, costs = zip(
        *(in_rosenbrocks_valley(np, STARTS[0], k, 0.3) for k in range(20)), strict=True
    )
    assert costs[0] == pytest.approx(24.2) and costs[-1] < 1
    assert (np.diff(costs) <= 0).all()
    assert np.abs(np.diff(points, axis=0)).max() == pytest.approx(0.3)
