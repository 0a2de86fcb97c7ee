"""What every DMD variant promises, with every option, alone and inside a parametric model."""

import jax
import numpy as np
import pytest
from comparisons import assert_among, assert_close, matching
from problems import DT, MU, QUERY, TIMES, ring, ring_rates, spiral
from variants import COVERING, EVERY_PAIR, VARIANTS, accuracy, variant

RUN = ring(MU, TIMES)
LATER = TIMES[-1] + DT * np.arange(1, 11)


@pytest.mark.parametrize("name", sorted({*EVERY_PAIR, *COVERING}))
def test_alone(name):
    dmd, tolerance = variant(name), accuracy(name)
    dynamics = dmd.fit(RUN, DT)

    count = len(dynamics.eigenvalues)
    assert count <= dmd.rank + dmd.affine
    assert (dynamics.modes.shape, dynamics.amplitudes.shape) == ((5, count), (count,))
    assert dynamics.start == DT * int(dmd.skip * len(RUN))
    assert_among(dynamics.rates, ring_rates(MU), tolerance)
    assert_among(dynamics.eigenvalues, np.exp(DT * ring_rates(MU)), tolerance)
    assert_close(2 * np.pi * dynamics.frequencies, dynamics.rates.imag, 1e-14)
    main = matching(dynamics.rates, ring_rates(MU))
    assert_close(np.linalg.norm(dynamics.modes[:, main], axis=0), np.ones(3), 1e-12)

    forecast, between = dynamics.forecast(10), dynamics.reconstruct(QUERY[1:])
    assert forecast.dtype == between.dtype == float
    assert_close(forecast, ring(MU, LATER), tolerance)
    assert_close(between, ring(MU, QUERY[1:]), tolerance)
    waves = np.exp(np.outer(QUERY[1:] - dynamics.start, dynamics.rates))
    assert_close(waves * dynamics.amplitudes @ dynamics.modes.T, between, 1e-9)

    values = dynamics.eigenfunctions(RUN[10:])
    assert_close(values @ dynamics.modes.T, RUN[-len(values) :], tolerance)
    assert_close(values[1:, main], (values[:-1] * dynamics.eigenvalues)[:, main], tolerance)


@pytest.mark.parametrize("name", ["exact", "projected", "optimized", "extended", "polynomial"])
def test_alone_on_complex_data(name):
    dynamics = VARIANTS[name].fit(spiral(MU, TIMES), DT)
    assert_close(dynamics.forecast(10), spiral(MU, LATER), 1e-6)
    assert_close(dynamics.reconstruct(QUERY), spiral(MU, QUERY), 1e-6)


@pytest.mark.parametrize("name", EVERY_PAIR)
@pytest.mark.parametrize("level", [0.0, 2.0])
def test_a_run_at_rest_stays_there(name, level):
    dynamics = variant(name).fit(np.full(RUN.shape, level), DT)
    np.testing.assert_allclose(dynamics.forecast(10), level, atol=1e-8)
    np.testing.assert_allclose(dynamics.reconstruct(QUERY[1:]), level, atol=1e-8)


@pytest.mark.parametrize("name", COVERING)
def test_jit_gives_the_eager_result(name):
    def results(run, dt):
        dynamics = variant(name).fit(run, dt)
        return dynamics.eigenvalues, dynamics.forecast(10), dynamics.reconstruct(QUERY[1:])

    (values, *states), (eager_values, *eager_states) = (
        function(RUN, DT) for function in (jax.jit(results), results)
    )
    assert np.count_nonzero(values) == len(eager_values)
    # A Gram matrix keeps half the digits, and which ones depends on the processor.
    assert_among(values, eager_values, 1e-5)
    assert_close(np.vstack(states), np.vstack(eager_states), 1e-5)


@pytest.mark.parametrize(
    ("name", "route"),
    [(name, "forecast_first") for name in EVERY_PAIR]
    + [(name, "interpolate_first") for name in COVERING],
)
@pytest.mark.slow
def test_inside_a_parametric_model(ring_model, name, route):
    model = ring_model(name, route)
    # Interpolation between the runs, and between their snapshots, adds about 1e-6.
    tolerance = accuracy(name) + 5e-6
    assert model.route == route
    assert repr(model.dmd) == repr(variant(name))
    prediction = model.predict(MU, QUERY)
    assert prediction.dtype == float
    assert_close(prediction, ring(MU, QUERY), tolerance)
    assert_among(model.spectrum(MU).rates, ring_rates(MU), tolerance)
