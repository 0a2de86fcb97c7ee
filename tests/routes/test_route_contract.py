"""What every route promises to the judge, to `Model` and to the model file."""

import functools

import jax
import numpy as np
import pytest
from comparisons import assert_among, assert_close, difference
from fitted import prepared
from problems import (
    MU,
    PARAMS,
    QUERY,
    SMOOTH,
    TIMES,
    UNTIL,
    quick_fit,
    ring,
    ring_rates,
    snapshots,
    variant_for,
)

import jaxdmd
from jaxdmd.rbf.design import design_of
from jaxdmd.routes import ROUTES
from jaxdmd.routes.contract import Unsuitable

pytestmark = pytest.mark.parametrize("name", ROUTES)
POINT = np.array([MU])
SINGLES = design_of(PARAMS[:, None]).singles
# Narrow, so that held-out errors are far above rounding, and unscaled, so that it is the same
# kernel without an edge run.
ROUGH = jaxdmd.RBF("gaussian", 3.0, scale="none")


@functools.cache
def candidate(name, rbf=SMOOTH):
    cleaned, alignments = prepared(snapshots(), UNTIL)
    return ROUTES[name](rbf, variant_for(name), False).candidates(cleaned, alignments)[0]


def test_the_predictor_gives_the_run_in_reduced_coordinates(name):
    trained = candidate(name).trained()
    predictor, decoder = trained.predictor, trained.cleaned.decoder
    assert type(predictor) is ROUTES[name].predictor and predictor.route == name
    coordinates = predictor.coordinates(POINT, QUERY)
    assert type(coordinates) is np.ndarray
    assert_close(coordinates @ decoder, ring(MU, QUERY), 1e-3)
    assert_close(predictor.mean_squares().sum(), (trained.table**2).sum(axis=2).mean(), 0.5)
    assert predictor.working_values(len(QUERY)) >= coordinates.size
    if (decoded := predictor.decoded(decoder[:, :2])) is not None:
        assert_close(decoded.coordinates(POINT, QUERY), coordinates @ decoder[:, :2], 1e-10)


def test_the_predictor_is_a_pytree_under_jit_vmap_and_grad(name):
    predictor, points = candidate(name).trained().predictor, np.array([[1.2], [MU]])

    def total(predictor, mu):
        return predictor.coordinates(mu, QUERY).sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total, 1), (None, 0)))(predictor, points)
    plain = functools.partial(total, predictor)
    assert_close(values, list(map(plain, points)), 1e-9)
    assert_close(slopes[:, 0], [difference(plain, point) for point in points], 1e-5)


def test_held_out_errors_are_those_of_training_without_the_run(name):
    found = candidate(name, ROUGH).held_out(SINGLES).window
    for run in (1, 4):
        model = quick_fit(snapshots(params=np.delete(PARAMS, run)), rbf=ROUGH, route=name)
        truth, predicted = ring(PARAMS[run], TIMES), model.predict(PARAMS[run], TIMES)
        error = jaxdmd.metrics.variation_error(truth, predicted)
        # A route that chooses more than the RBF chooses a little differently without the run.
        assert_close(found[run], error, 1e-4 if name.endswith("first") else 0.5)


def test_refining_leaves_given_settings_alone(name):
    trained = candidate(name).refined().refined().trained()
    assert (trained.rbf, trained.dmd) == (SMOOTH, variant_for(name))


def test_the_evidence_covers_every_run_and_sample(name):
    trained = candidate(name).trained()
    shape = len(PARAMS), trained.predictor.clock.samples, len(trained.cleaned.decoder)
    assert trained.table.shape == trained.held_out(SINGLES).residuals.shape == shape
    assert trained.forecast_errors.shape[1:] == shape
    assert trained.backtests.shape == shape[:1]


def test_the_evidence_holds_the_forecasts_that_a_query_gives(name):
    trained = candidate(name).trained()
    predictor, points = trained.predictor, PARAMS[:, None]
    queried = list(map(predictor.coordinates, points, predictor.clock.sample_times(points)))
    assert_close(trained.table[:, len(TIMES) :], np.array(queried)[:, len(TIMES) :], 1e-6)


def test_training_without_validation_gives_the_same_predictor(name):
    trained = candidate(name).refined().trained()
    route = ROUTES[name](SMOOTH, trained.dmd, False)
    if name == "pooled":
        with pytest.raises(Unsuitable, match="by validation"):
            route.train(trained.cleaned, trained.alignment, SMOOTH, trained.dmd)
        return
    direct = route.train(trained.cleaned, trained.alignment, SMOOTH, trained.dmd)
    expected = trained.predictor.coordinates(POINT, QUERY)
    assert_close(direct.coordinates(POINT, QUERY), expected, 1e-8)


def test_the_model_saves_and_its_settings_give_it_again(name, ring_model, tmp_path):
    model = ring_model(route=name)
    model.save(tmp_path / "model.h5")
    settings = {key: getattr(model, key) for key in ("rbf", "dmd", "clock", "route")}
    for same in (jaxdmd.load(tmp_path / "model.h5"), quick_fit(snapshots(), **settings)):
        assert same.route == name
        np.testing.assert_array_equal(same.predict(MU, QUERY), model.predict(MU, QUERY))


def test_queries_match_finite_differences_and_lower_for_cuda(name, ring_model):
    model = ring_model(route=name)

    def total(mu):
        return (model.predict(mu, QUERY) ** 2).sum()

    assert_close(jax.jit(jax.grad(total))(MU), difference(total, MU), 1e-4)
    assert_close(model.sweep([1.2, MU], QUERY)[1], model.predict(MU, QUERY), 1e-7)
    assert_close(model.select([3, 1]).predict(MU, QUERY), ring(MU, QUERY)[:, [3, 1]], 1e-3)
    assert_among(model.spectrum(MU).rates, ring_rates(MU), 1e-3)
    for query in (total, jax.grad(total), lambda mu: model.error_estimate(mu, QUERY)):
        lowered = jax.jit(query).trace(MU).lower(lowering_platforms=("cuda",))
        assert "callback" not in lowered.as_text()


def test_the_studies_take_the_model(name, ring_model):
    model = ring_model(route=name)
    assert_close(jaxdmd.calibrate(model, QUERY, ring(MU, QUERY), starts=2).params, [MU], 1e-3)
    spread = jaxdmd.propagate(model, QUERY, PARAMS)
    assert_close(spread.mean, np.mean([ring(mu, QUERY) for mu in PARAMS], axis=0), 1e-3)
    assert model.in_range(jaxdmd.suggest(model)[0])
