"""Derivatives of predictions against finite differences, also where decompositions have none."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from comparisons import assert_close, difference
from problems import MU, PARAMS, QUERY, SMOOTH, TIMES, pulse, quick_fit, ring, snapshots
from variants import COVERING

from jaxdmd import RBF, ExactDMD, KernelDMD

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning"),
]
TOLERANCE = 1e-5


def check_derivatives(model, mus, t=QUERY):
    """Reverse mode in `mu` and `t`, and forward mode in `mu`, under `jit` and `vmap`."""
    weights = np.random.default_rng(0).normal(size=(len(t), model.channels))

    def derivatives(mu):
        reverse = jax.grad(lambda mu, t: (weights * model.predict(mu, t)).sum(), (0, 1))(mu, t)
        return *reverse, jax.jacfwd(model.predict)(mu, t)

    found = jax.jit(jax.vmap(derivatives))(np.array(mus))
    for mu, in_mu, in_t, forward in zip(mus, *map(np.asarray, found), strict=True):
        slopes = difference(lambda mu: np.asarray(model.predict(mu, t)), mu)
        speeds = difference(lambda h, mu=mu: np.asarray(model.predict(mu, t + h)), 0.0)
        assert_close(forward, slopes, TOLERANCE)
        assert_close(in_mu, (weights * slopes).sum(), TOLERANCE)
        assert_close(in_t, (weights * speeds).sum(axis=1), TOLERANCE)


@pytest.mark.slow
@pytest.mark.parametrize("name", COVERING)
def test_interpolating_first_between_and_at_training_parameters(ring_model, name):
    check_derivatives(ring_model(name, "interpolate_first"), [MU, PARAMS[3]])


@pytest.mark.parametrize("name", COVERING)
def test_forecasting_first_between_and_at_training_parameters(ring_model, name):
    # Not under an outer jit, so that the variants share what is compiled.
    model = ring_model(name)
    for mu in (MU, PARAMS[3]):
        slopes = difference(lambda mu: np.asarray(model.predict(mu, QUERY)), mu)
        in_mu, in_t = jax.grad(lambda *x: model.predict(*x).sum(), (0, 1))(mu, QUERY)
        speeds = difference(lambda h, mu=mu: np.asarray(model.predict(mu, QUERY + h)), 0.0)
        assert_close(jax.jacfwd(model.predict)(mu, QUERY), slopes, TOLERANCE)
        assert_close(in_mu, slopes.sum(), TOLERANCE)
        assert_close(in_t, speeds.sum(axis=1), TOLERANCE)


def test_first_and_second_derivatives_are_those_of_the_true_system(ring_model):
    # At a training parameter and on the time grid, where a careless interpolant has kinks.
    def output(x):
        return ring_model().predict(x[0], x[1])[0, 0]

    def true_gradient(x):
        return np.array(
            [
                difference(lambda mu: ring(mu, x[1:])[0, 0], x[0]),
                difference(lambda t: ring(x[0], [t])[0, 0], x[1]),
            ]
        )

    x = np.array([PARAMS[4], 12.0])
    gradient, hessian = jax.jit(lambda x: (jax.grad(output)(x), jax.hessian(output)(x)))(x)
    expected = [difference(lambda h, e=e: true_gradient(x + h * e), 0.0) for e in np.eye(2)]
    assert_close(gradient, true_gradient(x), 1e-4)
    assert_close(hessian, expected, 1e-3)


def test_through_an_estimated_clock():
    model = quick_fit(snapshots(), clock="estimated")
    check_derivatives(model, [MU, PARAMS[3]])


@pytest.mark.slow
def test_a_rank_above_that_of_the_interpolated_run():
    # Each run has rank 3, and together they span more, so every query has zero singular values.
    def tilted(mu, t):
        return np.hstack([ring(1.0, t), mu**2 * ring(1.0, t)])

    model = quick_fit(snapshots(tilted), dmd=ExactDMD(6, stabilize=True), route="interpolate_first")
    check_derivatives(model, [MU, PARAMS[3]])


@pytest.mark.slow
@pytest.mark.parametrize(
    "dmd", [ExactDMD(2), KernelDMD(3, width=3.0)], ids=lambda dmd: type(dmd).__name__
)
def test_singular_values_tied_on_either_side_of_the_cut(dmd):
    # Whole periods of two rotations: the singular values come in exactly equal pairs.
    def rotations(mu, t):
        angles = 2 * np.pi * np.outer(t / TIMES[-1], [2, 5])
        sizes = np.array([[1 + 0.1 * mu, 0.1 * mu]])
        return np.hstack([sizes * np.cos(angles), sizes * np.sin(angles)])

    values = np.linalg.svd(rotations(PARAMS[3], TIMES[:-1]), compute_uv=False)
    assert_close(values[::2], values[1::2], 1e-14)
    # The tie holds at one training parameter, and a change of the parameter breaks it.
    skew = 0.05 * pulse(1.0, TIMES)[:, 4:8]
    data = snapshots(lambda mu, t: rotations(mu, t) + (mu - PARAMS[3]) * skew)
    check_derivatives(quick_fit(data, dmd=dmd, route="interpolate_first"), [PARAMS[3]])


def test_a_time_out_of_range_has_no_harmless_looking_gradient(ring_model):
    gradient = jax.grad(lambda *x: ring_model().predict(*x).sum(), (0, 1))(MU, QUERY + 2)
    assert np.isnan(gradient[0])
    assert np.isnan(gradient[1]).tolist() == [False, False, False, False, True]


class TestThroughFit:
    data = snapshots(params=PARAMS[::2])

    def error(self, shape, dmd, route="forecast_first"):
        model = quick_fit(self.data, rbf=RBF("gaussian", shape), dmd=dmd, route=route)
        return jnp.log(((model.predict(MU, QUERY) - ring(MU, QUERY)) ** 2).sum())

    @pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
    @pytest.mark.slow
    def test_shape_factor_and_kernel_width(self, route):
        def error(x):
            return self.error(x[0], KernelDMD(6, width=x[1]), route)

        x = np.array([2.0, 4.0])
        value, gradient = jax.jit(jax.value_and_grad(error))(x)
        assert_close(value, error(x), 1e-8)
        for found, e in zip(np.asarray(gradient), np.eye(2), strict=True):
            assert_close(found, difference(lambda h, e=e: error(x + h * e), 0.0), TOLERANCE)

    def test_a_compiled_optax_loop_tunes_the_shape_factor(self):
        optimizer = optax.adam(0.1)

        @jax.jit
        def step(log_shape, state):
            gradient = jax.grad(lambda x: self.error(jnp.exp(x), ExactDMD(3)))(log_shape)
            update, state = optimizer.update(gradient, state)
            return optax.apply_updates(log_shape, update), state

        log_shape = np.log(2.0)
        state = optimizer.init(log_shape)
        for _ in range(20):
            log_shape, state = step(log_shape, state)
        before, after = (self.error(x, ExactDMD(3)) for x in (2.0, np.exp(log_shape)))
        assert after < before - np.log(1e3)

    @pytest.mark.parametrize("left_out", [{"clock": None}, {"dmd": None}, {"dmd": KernelDMD(3)}])
    def test_settings_cannot_be_left_to_validation(self, left_out):
        with pytest.raises(ValueError, match="cannot choose settings"):
            jax.jit(lambda x: quick_fit(self.data, rbf=RBF(shape=x), **left_out))(SMOOTH.shape)
