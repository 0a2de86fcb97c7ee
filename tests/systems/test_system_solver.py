import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_banded

from jaxdmd.systems import System
from jaxdmd.systems.linear import tridiagonal_solver
from jaxdmd.systems.rodas import Rodas4


class Forced(System):
    """Nonlinear and driven, with the solution sin(t)."""

    stiffness: float = 2.0

    def initial_state(self):
        return jnp.zeros(1)

    def rhs(self, t, y):
        return self.stiffness * (jnp.exp(jnp.sin(t)) - jnp.exp(y)) + jnp.cos(t)


def test_rodas_has_order_four_and_its_estimate_order_three():
    term, system = diffrax.ODETerm(lambda t, y, s: s.rhs(t, y)), Forced()

    @jax.jit
    def one_step(dt):
        start = jnp.sin(jnp.ones(1))
        y, estimate, *_ = Rodas4().step(term, 1.0, 1 + dt, start, system, None, False)
        return jnp.abs(jnp.concatenate([y - jnp.sin(1 + dt), estimate]))

    np.testing.assert_allclose(np.log2(one_step(0.01) / one_step(0.005)), [5, 4], atol=0.15)


solve_bands = jax.jit(lambda bands, b: tridiagonal_solver(*bands)(b))


@pytest.mark.parametrize("rows", [5, 1027])
@given(seed=st.integers(0, 2**31), margin=st.floats(1e-6, 10))
def test_tridiagonal_solver_matches_lapack(rows, seed, margin):
    lower, upper, b = np.random.default_rng(seed).normal(size=(3, rows))
    lower[0] = upper[-1] = 0
    diagonal = np.abs(lower) + np.abs(upper) + margin
    truth = solve_banded((1, 1), [np.roll(upper, 1), diagonal, np.roll(lower, -1)], b)
    np.testing.assert_allclose(solve_bands((lower, diagonal, upper), b), truth, rtol=1e-8)
