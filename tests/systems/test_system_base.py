import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accelerator import as_accelerator
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from jaxdmd.systems import Battery, Ferrocyanide, FitzHughNagumo, System, batch

T = np.linspace(0, 2, 5)
TRACES = []


class Riccati(System):
    """y' = -rate y^2, with the solution start / (1 + rate start t). It blows up if rate < 0."""

    rate: float = 1.0
    start: float = 1.0

    def initial_state(self):
        return jnp.array([self.start])

    def rhs(self, t, y):
        TRACES.append(t)
        return -self.rate * y**2

    def derived(self, t, y):
        return {"twice": 2 * y[0], "elapsed": t * self.rate}


def exact(mu, t):
    return mu[1] / (1 + mu[0] * mu[1] * t)


@given(st.floats(0, 1e4), st.floats(0.1, 10), st.lists(st.floats(0, 5), min_size=5, max_size=5))
def test_any_sorted_times_give_the_solution_from_zero(rate, start, times):
    t = np.sort(times)
    states = Riccati().simulate([rate, start], t)
    np.testing.assert_allclose(states[:, 0], exact([rate, start], t), rtol=1e-5, atol=1e-7)


def test_new_values_do_not_recompile():
    Riccati().simulate([1.0, 1.0], T)
    TRACES.clear()
    Riccati(rate=3.0, rtol=1e-7).simulate([2, 3], T + 1)
    assert not TRACES


def test_robertson_matches_scipy_over_ten_decades():
    class Robertson(System):
        slow: float = 0.04

        def initial_state(self):
            return jnp.array([1, 0, 0])

        def rhs(self, t, y):
            net, fast = self.slow * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
            return jnp.array([-net, net - fast, fast])

    def rhs(t, y):
        return np.array([[-1, 0], [1, -1], [0, 1]]) @ [
            0.04 * y[0] - 1e4 * y[1] * y[2],
            3e7 * y[1] ** 2,
        ]

    t, system = np.logspace(-4, 6, 6), Robertson(atol=1e-14)
    truth = solve_ivp(rhs, (0, t[-1]), [1, 0, 0], "LSODA", t, rtol=1e-11, atol=1e-18).y.T
    np.testing.assert_allclose(system.output(0.04, t, system.simulate(0.04, t)), truth, rtol=2e-5)
    assert system.output_names == ("state",)


@pytest.mark.slow
def test_derivatives_in_both_modes_and_in_time():
    def solve(mu, t):
        return Riccati().simulate(mu, t)[:, 0]

    mu, t = jnp.array([0.7, 1.5]), jnp.asarray(T + 0.1)
    truth = jax.jacfwd(exact, argnums=(0, 1))(mu, t)
    for mode in (jax.jacfwd, jax.jacrev):
        for ours, theirs in zip(mode(solve, argnums=(0, 1))(mu, t), truth, strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_gradient_with_respect_to_a_constant_outside_mu():
    system = Riccati(start=jnp.array(2.0), vary="rate")
    gradient = eqx.filter_grad(lambda s: s.simulate(0.5, T)[-1, 0])(system)
    assert gradient.start == pytest.approx(1 / 9, rel=1e-4)


def test_a_failed_solve_names_its_parameter():
    with pytest.raises(RuntimeError, match=r"rate = -0.8, start = 1, before t = 1.5"):
        Riccati().simulate([-0.8, 1], T)
    with pytest.raises(RuntimeError, match=r"rate = -0.8, start = 1"):
        Riccati().snapshots([[1, 1], [-0.8, 1]], T)


def test_the_step_limit_is_reported():
    with pytest.raises(RuntimeError, match="max_steps=2 "):
        Riccati(max_steps=2).simulate([1, 1], T)


def test_failures_and_bad_times_are_nan_under_a_transformation():
    mus, times = jnp.array([[1, 1], [-0.8, 1], [1, 1]]), jnp.array([T, T, T[[0, 2, 1, 3, 4]]])
    states = jax.vmap(Riccati().simulate)(mus, times)[..., 0]
    np.testing.assert_allclose(states[0], exact([1, 1], T), rtol=1e-5)
    np.testing.assert_array_equal(np.isnan(states[1:]), [[0, 0, 0, 1, 1], [0, 0, 1, 1, 1]])


def test_snapshots_append_the_derived_channels(capsys):
    system, params = Riccati(), np.array([[1.0, 2.0], [3.0, 1.0]])
    data = system.snapshots(params, T, progress=True)
    assert "Riccati" in capsys.readouterr().err
    assert data.param_names == ("rate", "start")
    assert data.fields == {"state": slice(0, 1), "twice": slice(1, 2), "elapsed": slice(2, 3)}
    for mu, run in zip(params, data.states, strict=True):
        truth = np.column_stack([exact(mu, T), 2 * exact(mu, T), T * mu[0]])
        np.testing.assert_allclose(run, truth, rtol=1e-5)
        np.testing.assert_allclose(system.output(mu, T, run[:, :1]), run[:, 1:])
    predicted = np.arange(15.0).reshape(5, 3)
    np.testing.assert_array_equal(system.output([1, 1], T, predicted), predicted[:, 1:])


def test_snapshots_take_one_time_vector_a_run():
    params, times = [[1.0, 2.0], [3.0, 1.0]], [T[:3] + 1, 2 * T]
    data = Riccati().snapshots(params, times)
    for run, (mu, t) in enumerate(zip(params, times, strict=True)):
        np.testing.assert_array_equal(data.run_times(run), t)
        np.testing.assert_allclose(data.run_states(run)[:, 0], exact(mu, t), rtol=1e-5)


def test_an_accelerator_solves_the_runs_in_equal_batches(monkeypatch):
    params, sizes, solve = np.outer(np.linspace(1, 2, 5), [1, 2]), [], batch._solve_batch
    monkeypatch.setattr(batch, "_BATCH_BYTES", 4 * 8 * 3 * len(T))
    monkeypatch.setattr(batch, "_solve_batch", lambda *x: sizes.append(len(x[2][0])) or solve(*x))
    with as_accelerator():
        data = Riccati().snapshots(params, T)
    assert sizes == [3, 3]
    np.testing.assert_allclose(data.states[..., 0], [exact(mu, T) for mu in params], rtol=1e-5)


def test_vary_orders_mu():
    system = dataclasses.replace(Riccati(), vary=["start", "rate"])
    assert system.output([5, 3], T, np.ones((5, 1)))[-1, 1] == 6


class Lopsided(Riccati):
    def rhs(self, t, y):
        return jnp.zeros(2)


class Large(Riccati):
    def initial_state(self):
        return jnp.ones(5000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Riccati().simulate(1.0, T), "varies 2 constant.*rate, start"),
        (lambda: Riccati().simulate([1, np.nan], T), "NaN"),
        (lambda: Riccati().simulate([1, 1j], T), "real numbers"),
        (lambda: Riccati().simulate([1, 1], 2.0), "vector of times"),
        (lambda: Riccati().simulate([1, 1], T[::-1]), "Sort"),
        (lambda: Riccati().simulate([1, 1], T - 1), "starts at 0"),
        (lambda: Riccati().simulate([1, 1], [0, np.inf]), "finite"),
        (lambda: Riccati().output([1, 1], T, np.ones((1, 5))), r"\(time, state\)"),
        (lambda: Riccati().snapshots([[1, 1], [1, 1]], T), "same parameter"),
        (lambda: Riccati().snapshots([[1, 1], [1, 2]], [T] * 3), "3 vectors"),
        (lambda: Riccati().snapshots([1, 2], T), "varies 2"),
        (lambda: Riccati(vary="rat"), "Choose among rate, start"),
        (lambda: Riccati(vary=("rate", "rate")), "different"),
        (lambda: Riccati(atol=0.0), "atol"),
        (lambda: Lopsided().simulate([1, 1], T), "rhs returns"),
        (lambda: Large().simulate([1, 1], T), "Define shifted_solver"),
        (lambda: FitzHughNagumo(vary="nodes"), "Choose among epsilon"),
        (lambda: FitzHughNagumo(nodes=2), "nodes"),
        (lambda: FitzHughNagumo().simulate(-0.02, T), "epsilon must be positive"),
        (lambda: Ferrocyanide().snapshots([1000, 0], T), "rotation_rate must be positive"),
        (lambda: Battery(soc=50), "soc is 50"),
        (lambda: Battery(refine=1.5), "refine"),
        (lambda: Battery().impedance([1, 0]), "f must be positive"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_32_bit_mode_is_refused():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        Riccati().simulate([1, 1], T)
