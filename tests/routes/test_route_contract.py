"""What every route promises, with or without controls."""

import dataclasses
import functools
import warnings
from typing import ClassVar, NamedTuple
from unittest import mock

import driven_systems
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_close, difference
from problems import MU, PARAMS, TIMES, UNTIL, ring, snapshots

import jaxdmd
from jaxdmd.encoding.decoder import Decoder
from jaxdmd.model import queries
from jaxdmd.model.schema import file_format
from jaxdmd.numerics import threads
from jaxdmd.predictor import AbstractPredictor
from jaxdmd.routes import ROUTES
from jaxdmd.routes.contract import AbstractRoute, Entry, Fitted
from jaxdmd.uncertainty.estimate import UNRESOLVED, AbstractUncertainty, Term
from jaxdmd.uncertainty.report import Validation
from jaxdmd.utils.pytree import pytree

# The other kinds of driven model.
MEMBERS = "driven_field", "driven_hidden"
every_route = pytest.mark.parametrize("name", [*(x.name for x in ROUTES), *MEMBERS])
POINT = np.array([MU])


class Case(NamedTuple):
    model: jaxdmd.Model
    t: np.ndarray
    # The keywords of a query.
    given: dict
    truth: np.ndarray

    def ask(self, method, mu=MU, model=None):
        return getattr(model or self.model, method)(mu, self.t, **self.given)


@pytest.fixture(scope="module")
def case(ring_model):
    @functools.cache
    def of(name):
        if name == "driven_hidden":
            given = {"controls": driven_systems.from_rest(10), "initial": np.zeros(2)}
            truth = driven_systems.lags(MU, given["controls"])
            return Case(driven_systems.lags_model(), driven_systems.T, given, truth)
        if not name.startswith("driven"):
            t = np.append(np.linspace(0, UNTIL, 23), [0.1, 14.9])
            return Case(ring_model(route=name), np.sort(t), {}, ring(MU, np.sort(t)))
        t, controls, initial = driven_systems.T, driven_systems.signal(10), np.array([0.3, -0.2])
        truth = driven_systems.spring(MU, controls, initial)
        given = {"controls": controls, "initial": initial}
        dmd = [driven_systems.FIELD] if name == "driven_field" else []
        return Case(driven_systems.spring_model(*dmd), t, given, truth)

    return of


@every_route
def test_one_class_of_model_predicts_and_selects(name, case):
    own = case(name)
    assert type(own.model) is jaxdmd.Model
    assert_close(own.ask("predict"), own.truth, 1e-3)
    assert_close(own.ask("sweep", [1.2, MU])[1], own.ask("predict"), 1e-7)
    assert_close(own.ask("predict", model=own.model.select([1, 0])), own.truth[:, [1, 0]], 1e-3)


@every_route
def test_steps_give_the_rollout(name, case):
    model, t, given, _ = case(name)
    predictor = model._surrogate.predictor
    scenario = predictor.scenario(t, given.get("controls"), given.get("initial"), None)
    stepped, closed = (
        jax.jit(rollout)(predictor, POINT, t, scenario)
        for rollout in (AbstractPredictor.rollout, type(predictor).rollout)
    )
    assert stepped.valid.all() and closed.valid.all()
    assert_close(stepped.coordinates, closed.coordinates, 1e-8)


def test_a_driven_run_takes_steps_of_any_length(case):
    model, t, given, _ = case("driven")
    predictor, ramp = model._surrogate.predictor, np.linspace(0, 0.4, 9)[:, None]
    truth = driven_systems.spring(MU, ramp, given["initial"], t[:9])

    @jax.jit
    def after(predictor, shares):
        def advance(state, share):
            before, now = share
            state = predictor.step(state, (now - before) * t[8], now * ramp[-1])
            return state, predictor.observe(state)

        state = predictor.start(POINT, 0.0, ramp[0], given["initial"])
        pairs = jnp.append(0, shares[:-1]), shares
        return model._surrogate.decoder(jax.lax.scan(advance, state, pairs)[1])

    for shares in ([0.03, 0.07, 0.5625, 1], [0.4, 0.4, 0.5625, 1]):
        found = after(predictor, np.array(shares))
        assert_close(found[-1], truth[-1], 1e-3)
        assert_close(found[-2], truth[4:6].mean(axis=0), 0.02)


@every_route
@pytest.mark.slow
def test_queries_match_finite_differences_and_lower_for_cuda(name, case):
    own = case(name)

    def total(mu):
        return (own.ask("predict", mu) ** 2).sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(np.array([1.2, MU]))
    assert_close(values, [total(1.2), total(MU)], 1e-7)
    assert_close(slopes[1], difference(total, MU), 1e-4)
    for query in (total, jax.grad(total), functools.partial(own.ask, "error_estimate")):
        lowered = jax.jit(query).trace(MU).lower(lowering_platforms=("cuda",))
        assert "callback" not in lowered.as_text()


@pytest.mark.parametrize("name", ["continuous", "pooled", "driven", *MEMBERS])
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
@pytest.mark.slow
def test_a_sweep_of_simulations_is_the_same_in_threads(name, case):
    own, mus = case(name), np.linspace(1.2, MU, 193)
    t, given = np.tile(own.t, (len(mus), 1)), dict(own.given)
    if given:
        given["controls"] = np.multiply.outer(
            mus / MU, np.reshape(given["controls"], (len(own.t), -1))
        )
    else:
        t *= mus[:, None] / MU
    spy = mock.patch.object(queries, "in_equal_parts", wraps=queries.in_equal_parts)
    with mock.patch.object(threads, "_cores", lambda: 3), spy as split:
        found = own.model.sweep(mus, t, **given)
        assert split.call_count == queries.on_one_cpu()
        with pytest.raises(ValueError, match="finite"):
            own.model.sweep(np.append(mus[1:], np.nan), t, **given)
    assert isinstance(found, jax.Array)
    assert_close(found, own.model.sweep(mus, t, chunk=64, **given), 1e-9)
    # Batched LAPACK calls from several threads could wait for each other.
    lowered = jax.jit(lambda mus: own.model.sweep(mus, t, **given)).lower(mus)
    assert "lapack" not in lowered.as_text()


@every_route
def test_a_saved_model_answers_alike(name, case, tmp_path):
    own = case(name)
    own.model.save(tmp_path / "model.h5")
    loaded = jaxdmd.load(tmp_path / "model.h5")
    assert (loaded.route, loaded.validation) == (own.model.route, own.model.validation)
    for method in ("predict", "error_estimate"):
        np.testing.assert_array_equal(own.ask(method, model=loaded), own.ask(method))


@every_route
@pytest.mark.parametrize("share", [0.17, 0.23])
@pytest.mark.slow
def test_a_query_warns_when_its_own_estimate_passes_20_percent(name, share, case):
    own = case(name)
    model, variance = own.model.select([1]), own.truth[:, 1:2].var(axis=0)
    uncertainty = model._uncertainty.plus(share**2 * variance)
    model = dataclasses.replace(model, _uncertainty=uncertainty)
    estimate = own.ask("error_estimate", model=model)
    assert np.sqrt(np.mean(estimate**2) / variance[0]) == pytest.approx(share, 0.01)
    with warnings.catch_warnings(record=True, action="always") as caught:
        own.ask("predict", model=model)
    assert [entry.category for entry in caught] == [jaxdmd.AccuracyWarning] * (share > 0.2)


@pytree
class Decay(AbstractPredictor):
    """`dx/dt = -mu x`, which knows only how to step."""

    route: ClassVar[str] = "decay"
    first: np.ndarray

    def start(self, mu, time, controls=None, initial=None):
        return mu, self.first

    def step(self, state, dt, controls=None):
        return state[0], state[1] * jnp.exp(-state[0][0] * dt)

    def observe(self, state):
        return state[1]

    def time_range(self, mu, scenario=None):
        return 0.0, UNTIL

    def sampling(self, points):
        return tuple(np.full(len(points), x) for x in (0.0, 0.25, UNTIL))

    def mean_squares(self):
        return self.first**2

    def spectrum(self, mu, dmd, decoder):
        return dmd.fit(decoder(self.rollout(mu, TIMES).coordinates), 0.25)


@pytree
class ConstantError(AbstractUncertainty):
    variance: np.ndarray

    def terms(self, predictor, mu, t, scenario, rollout):
        return [Term(UNRESOLVED, by_channel=self.variance[None])]

    def variation(self, decoder, mu, owners):
        return jnp.zeros(decoder.channels)

    def priority(self, predictor, points, t, findings):
        return np.ones(len(points))

    def select(self, channels, groups, predictor, decoder, params):
        return ConstantError(self.variance[channels]), None

    def plus(self, variance):
        return ConstantError(self.variance + variance)


class DecayRoute(AbstractRoute):
    name, predictor, contends = "decay", Decay, False
    parts: ClassVar = {"constant_error": ConstantError}

    def enter(self, problem, bar):
        reduced, dmd = problem.reduced, jaxdmd.ExactDMD(1)
        report = Validation(0.0, 0.0, (), (), (0.0,), (0.0,), (), (), reduced.loss, 0.0, ())
        parts = Decay(reduced.runs[0][0]), Decoder(reduced.decoder), None, dmd, dmd
        errors = ConstantError(np.array([0.0, 0.25]))
        return Entry(0.0, lambda: Fitted(*parts, errors, report))


def test_a_new_route_needs_only_its_own_classes(tmp_path):
    def decay(mu, t):
        return np.outer(np.exp(-mu * t), [1.0, 2.0])

    ROUTES.append(DecayRoute)
    file_format.cache_clear()
    try:
        jaxdmd.fit(snapshots(decay), route="decay").save(tmp_path / "model.h5")
        model = jaxdmd.load(tmp_path / "model.h5")
    finally:
        ROUTES.remove(DecayRoute)
        file_format.cache_clear()
    assert "decay" in repr(model)
    with pytest.warns(jaxdmd.AccuracyWarning, match="not resolved"):
        assert_close(model.sweep(PARAMS[:2], TIMES)[1], decay(PARAMS[1], TIMES), 1e-9)
    with warnings.catch_warnings(action="error"):
        assert_close(model.select(0).predict(MU, TIMES), decay(MU, TIMES)[:, :1], 1e-9)
    assert_close(model.error_estimate(MU, [1.0]), [[0.0, 0.5]], 1e-9)
    assert_close(model.spectrum(MU).rates, [-MU], 1e-6)
