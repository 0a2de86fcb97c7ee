"""A channel without a value in any run is left out of the fit, and stays missing."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driven_systems import LINEAR, STIFFNESS, T, signal, spring, spring_data, start
from numpy.testing import assert_allclose
from problems import MU, QUERY, TIMES, quick_fit, ring, snapshots, spiral
from spatial_models import LINE, front

import jaxdmd
from jaxdmd import metrics, plot
from jaxdmd.cli import main

MISSING = np.array([0, 1, 0, 0, 0, 0, 1, 1], bool)
FIELDS = {"sea": slice(0, 6), "land": slice(6, 8)}


def widened(values, missing=MISSING):
    wide = np.full((*np.shape(values)[:-1], len(missing)), np.nan, np.asarray(values).dtype)
    wide[..., ~missing] = values
    return wide


def coast(mu, t):
    return widened(ring(mu, t))


@pytest.fixture(scope="module")
def model():
    return quick_fit(snapshots(coast, fields=FIELDS, points=np.arange(6.0)))


@pytest.mark.slow
@pytest.mark.parametrize("route", ["forecast_first", "interpolate_first", "modal", "pooled"])
def test_the_model_is_that_of_the_other_channels(route, ring_model):
    model = quick_fit(snapshots(coast, fields=FIELDS), route=route)
    plain = ring_model(None, route)
    assert model.missing.tolist() == MISSING.tolist() and not plain.missing.any()
    # Selected, it has the shapes that other tests have compiled.
    predicted = model.select(~MISSING).predict(MU, QUERY)
    assert_allclose(predicted, plain.predict(MU, QUERY), atol=1e-12)
    assert model.validation.expected == pytest.approx(plain.validation.expected)


def test_every_answer_is_missing_there(model, ring_model, tmp_path):
    model.save(tmp_path / "model.h5")
    model = jaxdmd.load(tmp_path / "model.h5")
    expected = widened(ring_model().error_estimate(MU, QUERY))
    assert_allclose(model.error_estimate(MU, QUERY), expected, rtol=1e-6)
    assert_allclose(model.sweep([MU], QUERY)[0], coast(MU, QUERY), atol=1e-4)
    assert np.isnan(model.select("land").predict(MU, QUERY)).all()
    assert model.select([0, 1]).missing.tolist() == [False, True]
    assert "3 channels, predicted as NaN" in repr(model)
    spectrum = model.spectrum(MU)
    assert np.isnan(spectrum.modes).all(axis=1).tolist() == MISSING.tolist()
    assert_allclose(spectrum.reconstruct(QUERY), coast(MU, QUERY), atol=1e-2)
    assert np.isnan(spectrum.forecast(1))[0].tolist() == MISSING.tolist()
    assert np.isfinite(spectrum.eigenfunctions(coast(MU, QUERY))).all()


def test_both_parts_of_a_complex_channel_are_missing():
    data = snapshots(lambda mu, t: widened(spiral(mu, t)))
    predicted = quick_fit(data, dmd=jaxdmd.ExactDMD(2)).predict(MU, QUERY)
    assert np.isnan(predicted.imag)[0].tolist() == MISSING.tolist()


def test_gradients_and_metrics_skip_it(model):
    def losses(mu):
        predicted, truth = model.predict(mu, QUERY), coast(1.5, QUERY)
        return jnp.nansum((predicted - truth) ** 2) + metrics.variation_error(truth, predicted)

    assert -1e3 < jax.jit(jax.grad(losses))(MU) < 0
    truth, guess = ring(1.5, QUERY), ring(MU, QUERY)
    assert metrics.variation_error(widened(truth), widened(guess)) == pytest.approx(
        metrics.variation_error(truth, guess)
    )
    assert np.isnan(metrics.variation_error(np.nan * truth, guess))


def test_studies(model):
    observed = np.nan_to_num(coast(MU, TIMES), nan=7.0)
    with pytest.warns(jaxdmd.DataWarning, match="missing in all runs.*not used"):
        found = jaxdmd.calibrate(model, TIMES, observed, noise=1e-3, starts=2)
    assert found.params == pytest.approx([MU], abs=1e-4)
    with pytest.raises(ValueError, match="in no others"):
        jaxdmd.calibrate(model, TIMES, np.where(MISSING, observed, np.nan))
    spread = jaxdmd.propagate(model, QUERY, samples=48)
    shares = jaxdmd.sobol_indices(model, QUERY, samples=16)
    for values in (spread.mean, spread.std, spread.quantiles[0], shares.variance):
        assert (np.isnan(values) == MISSING).all()
    assert "nan" in repr(spread) and "nan" in repr(shares)
    assert np.isfinite(jaxdmd.suggest(model)).all()


def test_a_simulator_may_mask_it():
    def simulate(mu):
        return np.ma.array(np.nan_to_num(coast(mu[0], TIMES)), mask=np.tile(MISSING, (41, 1)))

    result = jaxdmd.refine(simulate, snapshots(coast), budget=1, fit=quick_fit)
    assert len(result.model.params) == 10 and not result.failures


def test_plots_and_exports(model, tmp_path, capsys):
    assert np.isfinite(plot.field(model, MU, 1.0).get_ylim()).all()
    assert np.isfinite(plot.modes(model.spectrum(MU)).lines[0].get_ydata()).sum() == 5
    model.save(tmp_path / "model.h5")
    main(["predict", str(tmp_path / "model.h5"), str(MU), "--times", *map(str, QUERY)])
    rows = np.loadtxt(capsys.readouterr().out.splitlines()[1:], delimiter=",")
    assert_allclose(rows[:, 2:], coast(MU, QUERY), atol=1e-4)
    pytest.importorskip("pyvista")
    assert np.isnan(model.to_pyvista(MU, 1.0)["sea_error"]).tolist() == MISSING[:6].tolist()


@pytest.mark.slow
def test_a_driven_model_ignores_it_in_the_initial_state(tmp_path):
    missing, plain = np.array([False, True, False]), spring_data()
    data = jaxdmd.Snapshots(STIFFNESS, T, widened(plain.states, missing), controls=plain.controls)
    jaxdmd.fit(data, dmd=LINEAR).save(tmp_path / "model.h5")
    model, controls = jaxdmd.load(tmp_path / "model.h5"), signal(9)
    initial, truth = widened(start(9), missing), widened(spring(1.4, controls, start(9)), missing)
    for first in (initial, np.nan_to_num(initial, nan=1e3), np.ma.masked_invalid(initial)):
        assert_allclose(model.predict(1.4, T, controls=controls, initial=first), truth, atol=1e-3)
    with pytest.raises(ValueError, match="initial holds NaN"):
        model.predict(1.4, T, controls=controls, initial=np.nan * initial)


def test_a_front_passes_behind_missing_nodes():
    missing, times = np.isin(np.argsort(np.argsort(LINE)), [0, 1, 2, 25]), np.linspace(0, 0.75, 19)

    def holed(speed, t):
        return np.where(missing, np.nan, front(speed, t))

    data = snapshots(holed, np.linspace(1, 1.4, 5), times, points=LINE)
    rbf, dmd = jaxdmd.RBF("gaussian", 0.5, degree=1), jaxdmd.ExactDMD(4, delays=3, affine=True)
    model = quick_fit(data, 1.0, rbf=rbf, dmd=dmd, transport=True)
    predicted = model.predict(1.26, times)
    assert (np.isnan(predicted) == missing).all()
    assert metrics.variation_error(holed(1.26, times), predicted) < 0.005
    assert model.validation.expected < 0.05
