"""A model with a moving frame answers every query."""

import jax
import numpy as np
import pytest
from comparisons import assert_close, difference
from moving import GIVEN, LATER, SPEED, TIMES, front, grid, runs_of, shuffled

import jaxdmd

X = shuffled(grid(60))


def field(x, speed, t):
    """A number at rest, before the front."""
    return np.hstack([np.exp(-speed * t)[:, None], front(x, speed, t)])


DATA = runs_of(field, X, fields={"drag": slice(0, 1), "u": slice(1, 61)})
TRUTH = field(X, SPEED, LATER)


@pytest.fixture(scope="module")
def model():
    return jaxdmd.fit(DATA, 1.0, transport=True, **GIVEN)


@pytest.mark.slow
def test_gradients_are_those_of_the_closed_form_and_lower_for_cuda(model):
    def total(speed, delay=0.0):
        return model.predict(speed, LATER[:-1] + delay).sum()

    slopes = jax.jit(jax.grad(total, (0, 1)))(SPEED, 0.0)
    assert_close(slopes[0], difference(total, SPEED), 1e-4)
    assert_close(slopes[0], difference(lambda x: field(X, x, LATER[:-1]).sum(), SPEED), 0.01)
    assert_close(slopes[1], difference(lambda x: field(X, SPEED, LATER[:-1] + x).sum(), 0), 0.01)
    for query in (jax.grad(total), lambda speed: model.error_estimate(speed, LATER)):
        lowered = jax.jit(query).trace(SPEED).lower(lowering_platforms=("cuda",))
        assert "callback" not in lowered.as_text()


@pytest.mark.slow
def test_batches_and_single_precision_agree_with_one_query(model):
    one, speeds = model.predict(SPEED, LATER), np.array([1.1, SPEED])
    assert_close(one, TRUTH, 0.01)
    assert_close(model.sweep(speeds, LATER)[1], one, 1e-9)
    assert_close(jax.vmap(lambda x: model.predict(x, LATER))(speeds)[1], one, 1e-9)
    assert_close(model.predict(SPEED, LATER[2:3]), one[2:3], 1e-9)
    single = model.astype(np.float32).predict(SPEED, LATER)
    assert single.dtype == np.float32
    assert_close(single, one, 1e-3)


@pytest.mark.parametrize("channels", [[0], [17, 0, 3, 17]])
def test_a_selection_gives_its_channels(model, channels):
    part = model.select(channels)
    assert_close(part.predict(SPEED, LATER), model.predict(SPEED, LATER)[:, channels], 1e-9)
    assert part.error_estimate(SPEED, LATER).shape == (len(LATER), len(channels))


def test_the_spectrum_has_modes_on_the_channels(model):
    assert model.spectrum(SPEED).modes.shape[0] == 61
    assert model.select([17]).spectrum(SPEED).modes.shape[0] == 1


@pytest.mark.slow
def test_the_speed_is_calibrated_from_later_snapshots(model):
    assert_close(jaxdmd.calibrate(model, LATER, TRUTH, starts=2).params, [SPEED], 1e-3)


def test_the_file_and_the_settings_give_the_model_again(model, tmp_path):
    model.save(tmp_path / "model.h5")
    settings = {key: getattr(model, key) for key in ("rbf", "dmd", "clock", "route", "transport")}
    for same in (jaxdmd.load(tmp_path / "model.h5"), jaxdmd.fit(DATA, 1.0, **settings)):
        assert same.transport
        assert_close(same.predict(SPEED, LATER), model.predict(SPEED, LATER), 1e-4)


@pytest.mark.slow
def test_a_fit_is_differentiable_in_its_kernel(model):
    def total(shape):
        settings = GIVEN | {"rbf": jaxdmd.RBF("gaussian", shape, degree=1)}
        return jaxdmd.fit(DATA, 1.0, transport=True, **settings).predict(SPEED, TIMES).sum()

    value, slope = jax.value_and_grad(total)(2.0)
    assert_close(value, field(X, SPEED, TIMES).sum(), 0.01)
    assert_close(slope, (total(2.01) - total(1.99)) / 0.02, 0.01)
