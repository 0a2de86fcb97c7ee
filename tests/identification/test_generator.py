"""Vector fields, against SciPy's integrator and closed forms."""

import functools

import jax
import numpy as np
import problems
import pytest
from comparisons import assert_close
from driven_systems import T, hardening, relative, signal, start
from hypothesis import given
from hypothesis import strategies as st
from problems import MU, ring_rates, snapshots, spiral
from scipy.integrate import solve_ivp

import jaxdmd
from jaxdmd import GeneratorDMD
from jaxdmd.identification.field import Coefficients, Flow, Terms, VectorField
from jaxdmd.identification.filtering import Noise, filtered
from jaxdmd.identification.pieces import Run, pieces_of
from jaxdmd.identification.quadratic import Quadratic

pytestmark = pytest.mark.filterwarnings("error::jaxdmd.AccuracyWarning")
TIMES = np.linspace(0, 10, 201)
POINTS = np.linspace(0.8, 1.2, 8)
PLAIN = {"order": 1, "angles": False, "friction": False}


def solved(rate, first, t):
    return solve_ivp(rate, (0, t[-1]), first, "DOP853", t, rtol=1e-11, atol=1e-12).y.T


def predators(mu, t):
    return solved(lambda _, x: [x[0] * (2 * mu - x[1]), x[1] * (x[0] - 1 / mu)], [4.0, 1.0], t)


def rotor(mu, t):
    """Its angle keeps growing."""
    return solved(lambda _, x: [x[1], 1.6 * mu - np.sin(x[0]) - 0.6 * x[1]], [1.0, 0.0], t)


def lorenz(mu, t, first=(1.0, 5.0, 20.0)):
    def rate(_, x):
        return [10 * (x[1] - x[0]), x[0] * (30 * mu - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    return solved(rate, first, t)


def tumbling(mu, t):
    """Euler's equations of a free body, on both sides of the motion that separates two kinds."""
    return solved(lambda _, x: [x[1] * x[2], -2 * x[0] * x[2], x[0] * x[1]], [mu, 1, 1.1], t)


def error_of(model, system, t=TIMES, mu=1.03):
    return relative(np.asarray(model.predict(mu, t)), system(mu, t))


@pytest.mark.slow
@pytest.mark.parametrize("system", [tumbling, rotor])
def test_the_plain_call_finds_the_equations(system):
    model = jaxdmd.fit(snapshots(system, POINTS, TIMES[:151]), TIMES[-1])
    assert (model.route, type(model.dmd)) == ("pooled", GeneratorDMD)
    assert error_of(model, system) < 1e-4


@pytest.mark.slow
def test_noise_is_averaged_out_and_the_estimate_is_of_the_errors_size():
    clean = np.array([predators(mu, TIMES[:151]) for mu in POINTS])
    noisy = clean + 0.03 * clean.std() * np.random.default_rng(0).normal(size=clean.shape)
    model = jaxdmd.fit(jaxdmd.Snapshots(POINTS, TIMES[:151], noisy), 10, dmd=GeneratorDMD(degree=2))
    missed = model.predict(1.03, TIMES) - predators(1.03, TIMES)
    assert error_of(model, predators) < 0.015
    assert 1 / 3 < np.linalg.norm(model.error_estimate(1.03, TIMES)) / np.linalg.norm(missed) < 10


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxdmd.AccuracyWarning")
def test_runs_with_nothing_to_forecast_do_not_hide_that_the_others_forecasts_disagree():
    def relaxing(mu, t):
        return solved(lambda _, x: [x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]], [0.5, 0], t)

    mus, t = np.linspace(0.5, 1.5, 6), np.linspace(0, 8, 81)
    runs = np.array([relaxing(mu, t) for mu in mus])
    runs += 0.03 * np.random.default_rng(0).normal(size=runs.shape)
    until = np.array([8.0, 16, 16, 16, 16, 8])
    model = jaxdmd.fit(jaxdmd.Snapshots(mus, t, runs), until, dmd=GeneratorDMD())
    assert error_of(model, relaxing, np.linspace(0, 14, 50), 0.83) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("jitter", [0, 0.4])
def test_coarse_and_uneven_samples_give_the_run_between_them(jitter):
    # About ten samples a period, of a peak that is two wide.
    shifts = jitter * np.random.default_rng(0).uniform(-1, 1, (len(POINTS), 29))
    times = [np.r_[0, np.arange(1, 30) + own, 30] / 3 for own in shifts]
    data = jaxdmd.Snapshots(POINTS, times, list(map(predators, POINTS, times)))
    assert error_of(jaxdmd.fit(data, 10, dmd=GeneratorDMD(degree=2, **PLAIN)), predators) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0.02, 0.3])
def test_runs_that_were_recorded_from_different_times(spread):
    times = [first + TIMES for first in np.random.default_rng(0).uniform(0, spread, len(POINTS))]
    states = [predators(mu, t) for mu, t in zip(POINTS, times, strict=True)]
    model = jaxdmd.fit(jaxdmd.Snapshots(POINTS, times, states), 10, dmd=GeneratorDMD(degree=2))
    assert error_of(model, predators, TIMES[10:]) < 1e-3


@pytest.mark.slow
def test_an_instability_that_settles_is_no_chaos():
    random, t = np.random.default_rng(0), np.linspace(0, 60, 601)
    firsts = 1e-6 * random.normal(size=(6, 2))
    runs = np.array(
        [solved(lambda _, x: [x[1], x[0] - x[0] ** 3 - x[1] / 2], x, t) for x in firsts]
    )
    data = jaxdmd.Snapshots(
        None, t, runs + 1e-5 * random.normal(size=runs.shape), vary_initial=True
    )
    with pytest.warns(jaxdmd.AccuracyWarning, match="cannot be trusted"):
        assert "chaotic:" not in repr(jaxdmd.fit(data, dmd=GeneratorDMD(degree=3, **PLAIN)))


@pytest.mark.slow
def test_one_sensor_gets_its_rate_as_a_hidden_state():
    def angle(mu, t):
        return solved(lambda _, x: [x[1], -mu * np.sin(x[0]) - 0.1 * x[1]], [2.5, 0.0], t)[:, :1]

    model = jaxdmd.fit(snapshots(angle, POINTS, TIMES[:151]), 10, dmd=GeneratorDMD())
    assert model.dmd.order == 2
    assert error_of(model, angle) < 1e-3


@pytest.mark.slow
def test_a_linear_field_has_the_spectrum_of_its_runs(ring_model):
    rates = ring_model(route="continuous").spectrum(MU).rates
    assert np.abs(rates[:, None] - ring_rates(MU)[None]).min(axis=0).max() < 1e-4


@pytest.mark.slow
def test_complex_runs():
    model = jaxdmd.fit(snapshots(spiral), dmd=GeneratorDMD(degree=1))
    assert error_of(model, spiral, mu=MU) < 1e-3


@pytest.mark.slow
def test_the_plain_call_under_a_control_extrapolates_a_polynomial_law():
    controls = [signal(seed) for seed in range(4)]
    states = [hardening(u, start(seed)) for seed, u in enumerate(controls)]
    model = jaxdmd.fit(jaxdmd.Snapshots(None, T, states, controls=controls))
    found = jax.jit(lambda u: model.predict(None, T, controls=u, initial=start(9)))(1.5 * signal(9))
    assert relative(np.asarray(found), hardening(1.5 * signal(9), start(9))) < 1e-3


@functools.cache
def chaotic_model():
    t = 0.05 * np.arange(3000)
    return jaxdmd.fit(jaxdmd.Snapshots(None, [t], [lorenz(1, t)], vary_initial=True))


@pytest.mark.slow
def test_chaos_is_predicted_for_a_time_that_the_model_states():
    model, t = chaotic_model(), 0.05 * np.arange(40)
    truth = lorenz(1, t, (-5.0, -7.0, 20.0))
    assert relative(np.asarray(model.predict(None, t, initial=truth[0])), truth) < 1e-3
    # The Lyapunov exponent is 0.96 here.
    assert 0.05 * model._uncertainty.chaos.lyapunov_time == pytest.approx(1 / 0.96, rel=0.35)
    assert "chaotic" in repr(model)


@pytest.mark.slow
def test_a_long_chaotic_query_warns_and_stays_on_the_attractor():
    t = 0.05 * np.arange(4000)
    truth = lorenz(1, t, (-5.0, -7.0, 20.0))
    with pytest.warns(jaxdmd.AccuracyWarning, match="chaotic"):
        found = np.asarray(chaotic_model().predict(None, t, initial=truth[0]))
    assert_close(found.std(axis=0), truth.std(axis=0), 0.05)
    assert_close(found[:, 2].mean(), truth[:, 2].mean(), 0.03)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4))
def test_the_pieces_quadratics_give_the_least_squares_of_all(seed, coefficients, terms):
    random = np.random.default_rng(seed)
    values, rows = random.normal(size=(6, coefficients)), random.normal(size=(6, 9, terms))
    targets, turned = random.normal(size=(6, 9, 2)), rows.swapaxes(1, 2)
    parts = Quadratic(turned @ rows, turned @ targets, (targets**2).sum(axis=(1, 2)))
    normal = parts.summed(values).minus(parts.summed(values, np.arange(6) == 5))
    found = normal.solved(0 * normal.descent, np.zeros(coefficients * terms))
    design = np.vstack([np.kron(a[None], b) for a, b in zip(values[:5], rows[:5], strict=True)])
    expected, squares, *_ = np.linalg.lstsq(design, np.vstack(targets[:5]))
    assert_close(found, expected, 1e-8)
    assert normal.after(found) == pytest.approx(squares.sum())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"dmd": GeneratorDMD(), "route": "modal"}, "cannot use dmd"),
        ({"dmd": GeneratorDMD(2, angles=True)}, "all of them in the state"),
        ({"dmd": jaxdmd.SubspaceDMD()}, "needs Snapshots with controls"),
    ],
)
def test_settings_that_do_not_suit_the_runs_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        jaxdmd.fit(snapshots(), **settings)


@pytest.mark.parametrize(
    "settings", [{"order": 3}, {"degree": 0}, {"rank": 1.5}, {"angles": "yes"}]
)
def test_a_setting_out_of_range_is_named(settings):
    with pytest.raises((ValueError, TypeError), match=next(iter(settings))):
        GeneratorDMD(**settings)


@pytest.mark.slow
def test_a_query_of_high_order_has_the_closed_form_and_its_slope():
    def solved(mu, t):
        """With the errors of a solver."""
        return problems.ring(mu, t) + 1e-8 * np.random.default_rng(0).normal(size=(len(t), 5))

    data = problems.snapshots(solved, times=2 * problems.TIMES)
    model = problems.quick_fit(data, route="continuous")
    predictor = model._surrogate.predictor
    assert len(predictor.scheme) < 3 * predictor.generator.field.substeps
    for t in (np.array([0.0, 3.5, 14.0]), problems.QUERY):
        values, slopes = jax.jvp(lambda t: model.predict(1.5, t), (t,), (np.ones(len(t)),))
        assert_close(values, problems.ring(1.5, t), 1e-6)
        assert_close(
            slopes, (problems.ring(1.5, t + 1e-5) - problems.ring(1.5, t - 1e-5)) / 2e-5, 1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 3])
def test_the_filter_gives_each_piece_its_own_errors_however_many_there_are(count):
    """Without noise and with much drift, its errors are those of single steps."""
    rates, t = np.arange(1.0, count + 1), TIMES[:20]
    decays = np.exp(-np.outer(rates, t))[..., None]
    runs = [Run(t, x, x[:, :0], np.ones(len(t), bool), np.zeros(1)) for x in decays]
    pieces = pieces_of(runs, 100)
    # dx/dt = -x
    terms = Terms(np.array([[2]]), np.array([[-9.0], [9.0]]), np.ones(1), np.zeros(1), False)
    coefficients = Coefficients.over(pieces.mus)
    field = VectorField(Flow(terms, np.ones(1)), coefficients, -np.ones((1, 1, 1)), 8)
    found = filtered(field, pieces, Noise(np.full(1, 1e-14), np.ones(1)), 1)
    expected = decays[:, 1:] - np.exp(-t[1]) * decays[:, :-1]
    np.testing.assert_allclose(found.errors, expected, atol=1e-9)
    np.testing.assert_allclose(found.starts, decays[:, 0], atol=1e-9)
