"""What every aligned route promises to the judge and to `Model`."""

import functools

import numpy as np
import pytest
from comparisons import assert_among, assert_close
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
from jaxdmd import routes
from jaxdmd.rbf.design import design_of
from jaxdmd.routes.aligned.route import AlignedRoute
from jaxdmd.routes.contract import Settings, Unsuitable

ROUTES = {route.name: route for route in routes.ROUTES if issubclass(route, AlignedRoute)}
PUBLIC = {name: route.predictor.route for name, route in ROUTES.items()}
pytestmark = pytest.mark.parametrize("name", ROUTES)
POINT = np.array([MU])
SINGLES = design_of(PARAMS[:, None]).singles
# Narrow, so that held-out errors are far above rounding, and unscaled, so that it is the same
# kernel without an edge run.
ROUGH = jaxdmd.RBF("gaussian", 3.0, scale="none")


@functools.cache
def candidate(name, rbf=SMOOTH):
    cleaned, alignments = prepared(snapshots(), UNTIL)
    return ROUTES[name](Settings(rbf, variant_for(name))).candidates(cleaned, alignments)[0]


def test_the_predictor_gives_the_run_in_reduced_coordinates(name):
    trained = candidate(name).trained()
    predictor, decoder = trained.predictor, trained.cleaned.decoder
    assert type(predictor) is ROUTES[name].predictor and predictor.route == PUBLIC[name]
    coordinates = predictor.coordinates(POINT, QUERY)
    assert type(coordinates) is np.ndarray
    assert_close(coordinates @ decoder, ring(MU, QUERY), 1e-3)
    assert_close(predictor.mean_squares().sum(), (trained.table**2).sum(axis=2).mean(), 0.5)
    assert predictor.working_values(len(QUERY)) >= coordinates.size
    if (decoded := predictor.decoded(decoder[:, :2])) is not None:
        assert_close(decoded.coordinates(POINT, QUERY), coordinates @ decoder[:, :2], 1e-10)


@pytest.mark.slow
def test_held_out_errors_are_those_of_training_without_the_run(name):
    found = candidate(name, ROUGH).held_out(SINGLES).window
    for run in (1, 4):
        model = quick_fit(snapshots(params=np.delete(PARAMS, run)), rbf=ROUGH, route=name)
        truth, predicted = ring(PARAMS[run], TIMES), model.predict(PARAMS[run], TIMES)
        error = jaxdmd.metrics.variation_error(truth, predicted)
        # A route that chooses more than the RBF chooses a little differently without the run.
        # The modal route is exact in the middle, where both errors are rounding.
        assert found[run] == pytest.approx(error, 1e-4 if name.endswith("first") else 0.5, 1e-11)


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
    route = ROUTES[name](Settings(SMOOTH, trained.dmd))
    if PUBLIC[name] == "pooled":
        with pytest.raises(Unsuitable, match="by validation"):
            route.train(trained.cleaned, trained.alignment, SMOOTH, trained.dmd)
        return
    direct = route.train(trained.cleaned, trained.alignment, SMOOTH, trained.dmd)
    expected = trained.predictor.coordinates(POINT, QUERY)
    assert_close(direct.coordinates(POINT, QUERY), expected, 1e-8)


def test_the_models_settings_give_it_again(name, ring_model):
    model = ring_model(route=name)
    settings = {key: getattr(model, key) for key in ("rbf", "dmd", "clock", "route")}
    same = quick_fit(snapshots(), **settings)
    assert same.route == PUBLIC[name]
    np.testing.assert_array_equal(same.predict(MU, QUERY), model.predict(MU, QUERY))


def test_the_spectrum_has_the_true_rates(name, ring_model):
    assert_among(ring_model(route=name).spectrum(MU).rates, ring_rates(MU), 1e-3)


@pytest.mark.slow
def test_the_studies_take_the_model(name, ring_model):
    model = ring_model(route=name)
    assert_close(jaxdmd.calibrate(model, QUERY, ring(MU, QUERY), starts=2).params, [MU], 1e-3)
    spread = jaxdmd.propagate(model, QUERY, PARAMS)
    assert_close(spread.mean, np.mean([ring(mu, QUERY) for mu in PARAMS], axis=0), 1e-3)
    assert model.in_range(jaxdmd.suggest(model)[0])
