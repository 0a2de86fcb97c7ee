"""A model under `jit` and `vmap`."""

import jax
import numpy as np
import pytest
from comparisons import assert_among, assert_close
from problems import MU, QUERY, UNTIL, ring, ring_rates

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def compilations():
    """A list that grows by one at each compilation."""
    events = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)


def test_a_bound_method_can_be_compiled(ring_model):
    assert_close(jax.jit(ring_model().predict)(MU, QUERY), ring(MU, QUERY), 1e-5)


def test_a_bound_method_is_a_pytree_of_its_own_model(ring_model):
    whole, part = ring_model(), ring_model().select([3])
    ask = jax.jit(lambda method: method(MU, QUERY))
    assert_close(ask(whole.predict)[:, [3]], ask(part.predict), 1e-9)
    assert whole.predict.__self__ is whole and part.predict.__self__ is part
    assert (part.predict.__name__, part.sweep.__name__) == ("predict", "sweep")
    assert whole.predict == whole.predict != part.predict


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
def test_a_model_can_be_an_argument(ring_model, route):
    predict = jax.jit(lambda model, mu: model.predict(mu, QUERY))
    assert_close(predict(ring_model("projected", route), MU), ring(MU, QUERY), 1e-5)


def test_every_other_query_can_be_traced(ring_model):
    def ask(model, mu):
        return (
            model.sweep(mu[None], QUERY)[0],
            model.select([3, 1]).predict(mu, QUERY),
            model.error_estimate(mu, QUERY),
            model.spectrum(mu).rates,
        )

    swept, selected, estimate, rates = jax.jit(ask)(ring_model(), np.array(MU))
    assert_close(swept, ring(MU, QUERY), 1e-5)
    assert_close(selected, ring(MU, QUERY)[:, [3, 1]], 1e-5)
    assert_close(estimate, ring_model().error_estimate(MU, QUERY), 1e-2)
    assert_among(rates, ring_rates(MU), 1e-6)


def test_ranges_can_be_traced(ring_model):
    model = ring_model()
    ranges = jax.jit(jax.vmap(lambda mu: (model.in_range(mu), *model.time_range(mu))))
    inside, first, last = ranges(np.array([0.5, 1.5, 2.5]))
    assert inside.tolist() == [False, True, False]
    assert_close([first, last], [[0] * 3, [UNTIL] * 3], 1e-14)


@pytest.mark.parametrize("transform", [jax.jit, lambda f: f], ids=["jit", "vmap alone"])
def test_only_times_out_of_range_are_nan_and_nothing_warns(ring_model, transform):
    mus, t = np.array([MU, 2.02]), np.array([-0.01, 3.0, 14.0, 15.01])
    found = np.asarray(transform(jax.vmap(ring_model().predict, (0, None)))(mus, t))
    assert np.isnan(found[:, [0, 3]]).all()
    assert_close(found[:, 1:3], [ring(mu, t[1:3]) for mu in mus], 1e-3)


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
def test_a_new_parameter_or_time_never_compiles(ring_model, route, compilations):
    model = ring_model("projected", route)
    model.predict(MU, QUERY)
    compilations.clear()
    for mu in (1.1, np.float64(1.7), 2, np.float32(1.25)):
        model.predict(mu, QUERY / mu)
    assert not compilations
    jax.jit(lambda x: x + 1)(0.0)
    assert len(compilations) == 1, "compilations are not being counted"


@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first"])
def test_a_prediction_lowers_for_cuda_without_host_callbacks(ring_model, route):
    traced = jax.jit(ring_model("projected", route).predict).trace(MU, QUERY)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_a_sweep_can_be_debugged_without_jit(ring_model):
    with jax.disable_jit():
        assert_close(ring_model().sweep([MU], QUERY)[0], ring(MU, QUERY), 1e-5)
