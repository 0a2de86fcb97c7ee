"""Design sweeps: sizes, steady runs, runs that end, limits and events, against closed forms."""

import dataclasses
import warnings

import jax
import numpy as np
import pytest
from comparisons import assert_close
from driven_systems import relative
from hypothesis import given
from hypothesis import strategies as st
from printouts import shown
from scipy.stats import qmc

import jaxdmd
from jaxdmd.rbf.scaling import fit_scaling
from jaxdmd.routes.tables import forecast_first

pytestmark = pytest.mark.filterwarnings("error::jaxdmd.AccuracyWarning")
X, T, LATER = np.linspace(0, 1, 20), np.linspace(0, 10, 81), np.linspace(0, 20, 161)
EIGHT, NAMES = np.linspace(1, 2, 8), ["load", "height", "place"]
DESIGN = qmc.scale(qmc.LatinHypercube(3, seed=0).random(16), [1, 0.5, 0.3], [10, 2, 1])
POINT = np.array([4.0, 0.8, 0.55])


def beam(load, height, place):
    return -load / height**3 * np.sin(2 * place * X)


def steady(run=beam, params=DESIGN, **labels):
    return jaxdmd.Snapshots(params, None, [run(*mu) for mu in DESIGN], **labels)


@pytest.fixture(scope="module")
def beams():
    return jaxdmd.fit(steady(param_names=NAMES))


def draining(rate):
    """Torricelli's law, until the level is down to a hundredth."""
    times = np.linspace(0, 0.9 / rate, 30)
    return times, (1 - rate * times[:, None]) ** 2


@pytest.fixture(scope="module")
def tanks():
    rates = np.geomspace(0.5, 3, 6)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            forecast_first, "shortlist", lambda *_: pytest.fail("a forecast was searched")
        )
        return jaxdmd.fit(jaxdmd.Snapshots(rates, *zip(*map(draining, rates), strict=True)), "end")


def test_a_steady_model_answers_without_times(beams):
    assert (beams.steady, beams.route, beams.dmd) == (True, "steady", None)
    assert_close(beams.predict(POINT), beam(*POINT), 5e-3)
    assert_close(beams.sweep(DESIGN[:3]), np.array([beam(*mu) for mu in DESIGN[:3]]), 1e-3)
    error = np.linalg.norm(beams.predict(POINT) - beam(*POINT))
    assert error / 3 < np.linalg.norm(beams.error_estimate(POINT)) < 30 * error
    assert "sizes" in repr(beams) and "times" not in repr(beams)


def test_the_gradient_of_a_steady_model_is_that_of_its_power_law(beams):
    slopes = jax.grad(lambda mu: beams.predict(mu)[-1])(dict(zip(NAMES, POINT, strict=True)))
    tip = beam(*POINT)[-1]
    assert (slopes["load"], slopes["height"]) == pytest.approx((tip / 4, -3 * tip / 0.8), 1e-2)


def test_points_by_name(beams):
    named = {"place": 0.55, "load": 4, "height": 0.8}
    assert np.array_equal(beams.predict(named), beams.predict(POINT))
    both = beams.sweep([POINT, [5, 0.8, 0.55]])
    assert np.array_equal(beams.sweep(named | {"load": [4, 5]}), both)
    assert np.array_equal(beams.sweep([named, named | {"load": 5}]), both)
    with pytest.raises(ValueError, match=r"lacks \['height', 'place'\]"):
        beams.predict({"load": 4})
    with pytest.raises(ValueError, match=r"names \['Load'\]"):
        beams.in_range(named | {"Load": 4})


def test_what_needs_time_is_refused_for_steady_runs(beams):
    data = steady()
    calls = [
        lambda: beams.predict(POINT, T),
        lambda: beams.spectrum(POINT),
        lambda: beams.time_range(POINT),
        lambda: jaxdmd.fit(data, 3.0),
        lambda: jaxdmd.fit(data, dmd=jaxdmd.ExactDMD()),
        lambda: jaxdmd.fit(data, route="modal"),
        lambda: jaxdmd.fit_paper(data),
        lambda: steady(vary_initial=True),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="time"):
            call()
    with pytest.raises(ValueError, match=r"try states\.T"):
        jaxdmd.Snapshots(DESIGN, None, np.array(data.states).T)


@pytest.mark.slow
def test_the_settings_of_a_sized_model_give_it_again(beams):
    settings = {x: getattr(beams, x) for x in ("rbf", "dmd", "clock", "route", "transport")}
    assert_close(jaxdmd.fit(steady(), **settings).predict(POINT), beams.predict(POINT), 1e-9)


@pytest.mark.slow
def test_signs_units_and_offsets_change_nothing(beams):
    factors = np.array([-1e3, 1e-9, -1.0])
    model = jaxdmd.fit(steady(lambda *mu: 1e5 - beam(*mu), DESIGN * factors))
    assert_close(1e5 - model.predict(POINT * factors), beams.predict(POINT), 2e-4)


@pytest.mark.slow
def test_a_few_scalar_results_each_count_in_their_own_unit():
    def results(load, height, place):
        return [1e6 * np.sin(place) + 1e4 * load, 1e-9 * load / height**2]

    model = jaxdmd.fit(steady(results, channel_names=["capacity", "delay"]))
    assert np.asarray(model.predict(POINT)) == pytest.approx(results(*POINT), 2e-3, 0)
    assert [name for name, _ in model.validation.expected_by_field] == ["capacity", "delay"]


@pytest.mark.slow
def test_runs_in_time_have_their_sizes_aligned_from_their_own_starts():
    def run(power, film, ambient):
        return 30 * ambient + power / film**3 * -np.expm1(-0.3 * T[:, None] * (1 + X))

    data = jaxdmd.Snapshots(DESIGN, T, [run(*mu) for mu in DESIGN])
    model = jaxdmd.fit(data, "end", route="forecast_first")
    assert relative(np.asarray(model.predict(POINT, T)), run(*POINT)) < 1e-4


@pytest.mark.slow
def test_a_steady_front_is_followed():
    x = np.linspace(0, 10, 120)

    def front(place):
        return np.tanh((x - 4 * place) / 0.2)

    model = jaxdmd.fit(jaxdmd.Snapshots(EIGHT, None, list(map(front, EIGHT)), points=x))
    assert model.transport and np.abs(model.predict(1.5) - front(1.5)).max() < 0.01


def test_a_run_ends_where_it_should_and_no_forecast_is_searched(tanks):
    times, levels = draining(1.3)
    assert tanks.time_range(1.3)[1] == pytest.approx(times[-1], 1e-8)
    assert_close(tanks.predict(1.3, times), levels, 1e-6)
    with pytest.raises(ValueError, match="predicted to end there"):
        tanks.predict(1.3, 1.03 * times)


def test_the_true_end_is_valid_where_the_predicted_one_falls_short():
    def run(rate):
        return (times := np.linspace(0, 2 + np.sin(2 * rate), 9)), times[:, None] / times[-1]

    data = jaxdmd.Snapshots(EIGHT, *zip(*map(run, EIGHT), strict=True))
    model = jaxdmd.fit(data, [times[-1] for times in data.times])
    mus = np.linspace(1.02, 1.98, 9)
    ends = np.array([run(mu)[0][-1:] for mu in mus])
    assert any(model.time_range(mu)[1] < end for mu, end in zip(mus, ends, strict=True))
    assert_close(model.sweep(mus, ends), np.ones((9, 1, 1)), 1e-3)


@pytest.mark.slow
def test_a_clock_that_gains_may_continue_the_runs_though_no_forecast_is_asked_for():
    def run(speed):
        return np.sin(1.5 * speed * T[:, None] - X) ** 3

    model = jaxdmd.fit(
        jaxdmd.Snapshots(EIGHT, T, list(map(run, EIGHT))), "end", route="forecast_first"
    )
    assert model.clock == "estimated"
    assert relative(np.asarray(model.predict(1.93, T)), run(1.93)) < 0.02


def test_limits_hold_in_every_query_and_in_the_file(tmp_path):
    states = np.column_stack([EIGHT > 1.5, EIGHT]).astype(float)
    data = jaxdmd.Snapshots(EIGHT, None, states, channel_names=["share", "other"])
    mus = np.linspace(1, 2, 41)
    with warnings.catch_warnings(action="ignore", category=jaxdmd.AccuracyWarning):
        free = np.asarray(jaxdmd.fit(data, rbf=jaxdmd.RBF("cubic")).sweep(mus))
        jaxdmd.fit(data, rbf=jaxdmd.RBF("cubic"), limits={"share": (0, 1)}).save(tmp_path / "a.h5")
        model, limited = jaxdmd.load(tmp_path / "a.h5"), np.clip(free, 0, [1, np.inf])
        assert free.min() < -0.01 and "[0, 1] in 1 channel" in repr(model)
        assert_close(model.sweep(mus), limited, 1e-12)
        assert_close(model.select([1, 0]).sweep(mus), limited[:, ::-1], 1e-12)


@pytest.mark.parametrize(
    ("limits", "message"),
    [((1, 0), "low below high"), (3, "low below high"), ({"T": (0, None)}, "named 'T'")],
)
def test_bad_limits_are_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        jaxdmd.fit(steady(), limits=limits)


def test_limits_that_the_runs_pass_are_doubted():
    with pytest.warns(jaxdmd.DataWarning, match="reach from 100 to 200"):
        jaxdmd.fit(jaxdmd.Snapshots(EIGHT, None, 100 * EIGHT), limits=(None, 1))


@pytest.mark.slow
def test_a_tank_that_the_fast_runs_show_empty_refills_in_none():
    def level(outlet, t):
        return np.maximum(1 - 0.06 * outlet * t[:, None], 0) ** 2

    model = jaxdmd.fit(jaxdmd.Snapshots(EIGHT, T, [level(a, T) for a in EIGHT]))
    for outlet in (1.07, 1.5, 1.93):
        assert relative(np.asarray(model.predict(outlet, LATER)), level(outlet, LATER)) < 0.01


@pytest.mark.slow
def test_a_front_on_a_large_offset_is_followed():
    x, t = np.linspace(0, 10, 80), np.linspace(0, 14, 161)

    def front(speed, t):
        return 101325 + 0.1 * np.tanh((x - 1.5 - 0.22 * speed * t[:, None]) / 0.35)

    model = jaxdmd.fit(jaxdmd.Snapshots(EIGHT, T, [front(a, T) for a in EIGHT], points=x), 14.0)
    assert relative(np.asarray(model.predict(1.93, t)), front(1.93, t)) < 0.01


@pytest.mark.slow
def test_a_clock_on_a_grid_is_right_between_the_levels():
    def run(rate, size):
        return size * np.exp(-rate * T[:, None] * (1 + X) / 2)

    grid = [(a, b) for a in np.linspace(1, 2, 5) for b in np.linspace(1, 3, 5)]
    data = jaxdmd.Snapshots(grid, T, [run(*mu) for mu in grid])
    model = jaxdmd.fit(data, "end", rbf=jaxdmd.RBF("gaussian"), clock="estimated")
    assert relative(np.asarray(model.predict([1.4, 2.2], T)), run(1.4, 2.2)) < 1e-5


@pytest.mark.parametrize("fine", [1, 2, 3])
@pytest.mark.slow
def test_fine_runs_among_coarse_ones_are_no_suspects(fine):
    params = [(a, 0) for a in np.linspace(1, 2, 9)] + [(1.1 + 0.3 * k, 1) for k in range(fine)]
    states = [np.exp(-a * X) + 0.3 * (1 - exact) * np.cos(3 * a * X) for a, exact in params]
    with warnings.catch_warnings(action="ignore"):
        assert not jaxdmd.fit(jaxdmd.Snapshots(params, None, states)).validation.suspects


@given(st.floats(-3, 3).filter(lambda power: abs(power) > 0.01), st.sampled_from([-7.0, 1e-3]))
def test_a_power_scale_is_that_of_box_and_cox_and_can_be_undone(power, unit):
    values = np.geomspace(2, 30, 7)[:, None]
    scaling, raised = fit_scaling(unit * values, (power,)), values**power
    assert_close(scaling(unit * values), (raised - raised[0]) / (raised[-1] - raised[0]), 1e-9)
    wider = unit * np.geomspace(1, 50, 9)[:, None]
    assert_close(scaling.inverse(scaling(wider)), wider, 1e-9)


def test_labels_that_are_out_of_place_are_not_taken_by_position_in_silence(beams):
    frame = pytest.importorskip("pandas").DataFrame([POINT], columns=NAMES)
    assert np.array_equal(beams.sweep(frame[NAMES[::-1]]), beams.sweep([POINT]))
    with pytest.warns(jaxdmd.DataWarning, match="by position"):
        beams.sweep(frame.set_axis(["Load", "place", "height"], axis=1))
    with pytest.raises(ValueError, match=r"names \['mass'\]"):
        beams.sweep(frame.assign(mass=1))


def test_steady_runs_may_come_as_tables_with_names():
    table = pytest.importorskip("pandas").DataFrame(DESIGN, columns=NAMES)
    results = {"tip": DESIGN[:, 0] / DESIGN[:, 1] ** 3, "mass": DESIGN[:, 1]}
    data = jaxdmd.Snapshots(table, None, type(table)(results), channel_names=["mass", "tip"])
    assert (data.param_names, data.channel_names) == (tuple(NAMES), ("mass", "tip"))
    assert np.array_equal(data.states, np.column_stack([results["mass"], results["tip"]]))
    assert jaxdmd.Snapshots(dict(table), None, results).channel_names == ("tip", "mass")
    with pytest.raises(ValueError, match="columns of one length"):
        jaxdmd.Snapshots(table, None, results | {"cost": [1]})


@pytest.mark.slow
def test_many_named_results_each_count_in_their_own_unit():
    def results(load, height, place):
        return np.append(1e8 * load * height, 1e-3 * np.sin(place + np.arange(16) * height / 10))

    model = jaxdmd.fit(steady(results, channel_names=[f"result {k}" for k in range(17)]))
    assert_close(model.predict(POINT)[1:], results(*POINT)[1:], 1e-2)


def test_a_run_that_is_held_past_its_end_may_have_gone_on(tanks):
    model = dataclasses.replace(
        tanks, _surrogate=dataclasses.replace(tanks._surrogate, end_slack=0.02)
    )
    # The level is 0.01 at the end, 0.9, and falls at the rate 0.2.
    assert model.predict(1.0, [0.91])[0, 0] == pytest.approx(0.01, 1e-3)
    assert model.error_estimate(1.0, [0.91])[0, 0] == pytest.approx(0.2 * 0.01, 0.1)
    assert model.error_estimate(1.0, [0.9])[0, 0] < 1e-5


@pytest.mark.slow
def test_ends_that_are_hard_to_predict_are_said_to_be(tanks):
    def capped(rate):
        return (times := np.linspace(0, min(0.9 / rate, 0.7), 60)), (1 - rate * times[:, None]) ** 2

    rates = np.geomspace(0.5, 3, 6)
    with pytest.warns(jaxdmd.AccuracyWarning, match="ends are missed by .* time_range is rough"):
        model = jaxdmd.fit(jaxdmd.Snapshots(rates, *zip(*map(capped, rates), strict=True)), "end")
    assert "time_range is rough" in shown(model, "warning")
    assert "ends are missed by" in shown(tanks, "note")


@pytest.mark.slow
def test_a_threshold_in_the_size_leaves_the_estimate_honest():
    def run(drive, rate, gain):
        return (
            max(drive - 1.2, 1e-3)
            * np.c_[1 - np.exp(-rate * T / 2.5), gain * T * np.exp(-T / 2.5) / 2.5]
        )

    params = qmc.scale(qmc.LatinHypercube(3, seed=0).random(20), [0.5, 0.5, 1], [3, 2, 2.5])
    data = jaxdmd.Snapshots(params, T, [run(*mu) for mu in params])
    with pytest.warns(jaxdmd.AccuracyWarning):
        model = jaxdmd.fit(data, "end", route="forecast_first")
    for mu in qmc.scale(qmc.LatinHypercube(3, seed=1).random(10), [1.5, 0.6, 1.1], [2.8, 1.9, 2.4]):
        error = np.linalg.norm(jax.jit(model.predict)(mu, T) - run(*mu))
        assert np.linalg.norm(model.error_estimate(mu, T)) > error / 3


@pytest.mark.slow
def test_a_kink_is_aligned_beside_a_jump_of_any_height():
    t = np.linspace(0, 4, 401)

    def run(height, rate, switch):
        return (height * (t >= 0.5) * np.exp(-rate * np.maximum(t - switch, 0)))[:, None]

    params = qmc.scale(qmc.LatinHypercube(3, seed=0).random(20), [0.5, 0.5, 1], [3, 2, 2.5])
    data = jaxdmd.Snapshots(params, t, [run(*mu) for mu in params])
    model = jaxdmd.fit(data, "end", route="forecast_first")
    assert relative(model.predict([1.7, 1.2, 1.8], t), run(1.7, 1.2, 1.8)) < 3e-3


@pytest.mark.slow
def test_runs_that_grow_with_their_starts_are_sized_from_one_state():
    def run(mu):
        return 300 + np.exp(5 * mu) * np.column_stack([np.exp(-T / 4), np.cos(T)])

    model = jaxdmd.fit(jaxdmd.Snapshots(EIGHT, T, list(map(run, EIGHT))), "end")
    assert relative(model.predict(1.05, T), run(1.05)) < 1e-5


@pytest.mark.slow
def test_a_small_channel_that_is_erratic_from_run_to_run_has_its_own_error():
    def run(mu):
        return np.column_stack([1e5 * np.exp(-0.1 * mu * T), 1e-2 * np.sin(3 * mu**2 * T)])

    model = jaxdmd.fit(jaxdmd.Snapshots(EIGHT, T, list(map(run, EIGHT))), "end")
    errors = np.linalg.norm(model.predict(1.5, T) - run(1.5), axis=0)
    assert errors[1] / 3 < np.linalg.norm(model.error_estimate(1.5, T)[:, 1]) < 3 * errors[1]
    assert model.error_estimate(EIGHT[3], T).max() < 1e-3
    with pytest.warns(jaxdmd.AccuracyWarning, match="Between the runs"):
        model.select(1).predict(1.5, T)
