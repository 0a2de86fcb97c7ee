"""`validate` against plain NumPy and the model's own queries."""

import dataclasses
import functools
from pathlib import Path

import driven_systems
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from problems import PARAMS, SMOOTH, TIMES, UNTIL, quick_fit, ring, snapshots, spiral

import jaxdmd
from jaxdmd.metrics import variation_error
from jaxdmd.model import queries
from jaxdmd.studies import replay

FILES = Path(__file__).parent.parent / "files"
MUS = [1.31, 1.68]
NAMES = list("abcde")
FIELDS = {"u": slice(0, 3), "v": slice(3, 5)}


@functools.cache
def named_model():
    return quick_fit(snapshots(fields=FIELDS, channel_names=NAMES, param_names=["k"]))


def kept(name):
    """Without the controls that were fixed for saving it."""
    return dataclasses.replace(jaxdmd.load(FILES / f"{name}.h5"), _scenario=None)


def noisy(values, seed=0, size=1e-3):
    return values + size * np.random.default_rng(seed).normal(size=np.shape(values))


def runs(mus=MUS, t=TIMES):
    return noisy(np.array([ring(mu, t) for mu in mus]))


def validated(model, states, mus=MUS, t=TIMES, **labels):
    return jaxdmd.validate(model, jaxdmd.Snapshots(mus, t, states, **labels))


def assert_scores(result, run, field, truth, prediction, sigma):
    error, found = np.abs(truth - prediction), result.by_run
    expected = {
        "error": variation_error(truth, prediction),
        "estimate": np.linalg.norm(sigma) / np.linalg.norm(truth - truth.mean(axis=0)),
        "rms": np.sqrt(np.mean(error**2)),
        "largest": error.max(),
        "coverage": np.mean(error <= 2 * sigma),
    }
    assert {x: getattr(found, x)[run, field] for x in expected} == pytest.approx(expected, 1e-6)


def answers(model, *query, **scenario):
    return (np.asarray(ask(*query, **scenario)) for ask in (model.predict, model.error_estimate))


@pytest.mark.parametrize("block_values", [2**21, 35])
def test_scores_are_those_of_plain_queries(block_values, monkeypatch):
    monkeypatch.setattr(replay, "_BLOCK_VALUES", block_values)
    model, times = named_model(), [TIMES, TIMES[3:25] + 0.1]
    states = [noisy(ring(MUS[0], times[0]), size=1e-5), noisy(ring(MUS[1], times[1]))]
    result = validated(model, states, t=times)
    errors = []
    for run, (mu, t, truth) in enumerate(zip(MUS, times, states, strict=True)):
        prediction, sigma = answers(model, mu, t)
        errors.append(truth - prediction)
        for field, part in enumerate(FIELDS.values()):
            assert_scores(result, run, field, truth[:, part], prediction[:, part], sigma[:, part])
    error = np.vstack(errors)[:, 3:]
    variation = np.vstack([x - x.mean(axis=0) for x in states])[:, 3:]
    assert result.by_field.error[1] == pytest.approx(
        np.sqrt(np.sum(error**2) / np.sum(variation**2))
    )
    assert result.by_field.largest[1] == pytest.approx(np.abs(error).max())
    assert np.sort(result.parity[1].truth - result.parity[1].prediction) == pytest.approx(
        np.sort(error.ravel())
    )
    assert result.field_names == ("u", "v") and not result.notes
    assert "run 1 (parameter 1.68)" in str(result).splitlines()[2]


@given(st.permutations(range(7)))
def test_the_order_of_named_channels_and_further_ones_change_nothing(order):
    states, names = np.dstack([runs(), 9 * runs()[..., :2]]), np.array([*NAMES, "y", "z"])
    result = validated(named_model(), states[..., order], channel_names=names[order].tolist())
    assert result.by_run.rms == pytest.approx(validated(named_model(), runs()).by_run.rms)


def test_fields_and_parameters_are_matched_by_name():
    model, point, t = kept("version3/line"), {"a": 1.31, "b": 2.62}, np.arange(5.0)
    truth = np.asarray(model.predict(point, t)) + 0.25
    result = validated(model, [truth], [[2.62, 1.31]], t, param_names=["b", "a"])
    assert result.by_field.rms == pytest.approx([0.25, 0.25])
    moved = {"v": slice(0, 2), "u": slice(2, 5)}
    result = validated(named_model(), np.roll(runs(), 2, axis=2), fields=moved)
    assert result.by_run.rms == pytest.approx(validated(named_model(), runs()).by_run.rms)


@pytest.mark.parametrize(
    ("columns", "labels"),
    [(slice(None), {}), ([4, 1], {}), ([1, 4], {"channel_names": ["b", "e"]})],
)
def test_a_selection_finds_its_channels(columns, labels):
    result = validated(named_model().select([4, 1]), runs()[..., columns], **labels)
    error = runs() - np.asarray(named_model().sweep(MUS, TIMES))
    assert result.by_run.largest == pytest.approx(np.abs(error).max(axis=1)[:, [4, 1]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"param_names": ["rate"]}, "the parameters k, but the test runs have the parameters rate"),
        ({"mus": [[1.3, 1], [1.4, 1]]}, "the test runs have 2 parameters"),
        ({"channel_names": list("abcdx")}, "lack the model's channels e,"),
        ({"states": runs()[..., :4]}, "have 4 channels, but the model has 5"),
        ({"fields": {"u": slice(0, 2), "v": slice(2, 5)}}, "not every channel can be identified"),
        ({"controls": runs()[..., :1]}, "has 0 controls, but the test runs have 1 control"),
        ({"states": runs()[:, 0], "t": None}, "The test runs are steady"),
        ({"states": runs() * 1j}, "complex, but the model is real"),
        ({"t": TIMES + 100}, r"spans \[100, 110\], and the model \[0, 15\]"),
    ],
)
def test_a_mismatch_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        validated(named_model(), **{"states": runs()} | change)


def test_other_arguments_are_refused():
    with pytest.raises(TypeError, match="jaxdmd.Snapshots"):
        jaxdmd.validate(named_model(), runs())


def test_training_runs_extrapolation_and_late_times_are_each_said_once():
    mus, t = [PARAMS[2], 1.31, 2.01, 2.02], np.arange(-1.0, UNTIL + 3)
    with pytest.warns(UserWarning) as caught:
        result = validated(named_model(), runs(mus, t), mus, t)
    assert result.seen.tolist() == [True, False, False, False]
    assert result.outside.tolist() == [False, False, True, True]
    assert result.left_out.tolist() == [3] * 4
    for warning, text in zip(caught, ["of run 0,", "runs 2, 3,", "12 of 76 times"], strict=True):
        assert text in str(warning.message) and text in str(result)
    inside = runs(mus, t)[1, 1:-2, :3]
    prediction, sigma = answers(named_model(), 1.31, t[1:-2])
    assert_scores(result, 1, 0, inside, prediction[:, :3], sigma[:, :3])


def test_a_run_with_no_time_in_range_scores_nan_and_is_not_the_worst():
    with pytest.warns(jaxdmd.DataWarning, match="41 of 82 times, in run 0"):
        result = validated(named_model(), runs(), t=[TIMES + 100, TIMES])
    assert np.isnan(result.by_run.largest[0]).all() and result.worst_run.tolist() == [1, 1]
    assert result.by_field.error == pytest.approx(result.by_run.error[1])


def test_a_run_that_ends_a_little_late_is_scored_to_its_end():
    model = kept("version3/ending")
    model = dataclasses.replace(
        model, _surrogate=dataclasses.replace(model._surrogate, end_slack=0.02)
    )
    t = np.linspace(0, 1.01, 20) * float(model.time_range(1.31)[1])
    prediction, sigma = answers(model, 1.31, t)
    result = validated(model, [noisy(prediction)], [1.31], t)
    assert_scores(result, 0, 0, noisy(prediction), prediction, sigma)


def test_channels_that_the_model_misses_are_left_out():
    model, t = kept("version2/missing"), TIMES[:20]
    truth = np.nan_to_num(model.predict(1.31, t), nan=100) + 0.25
    result = validated(model, [truth], [1.31], t)
    assert result.by_field.rms == pytest.approx([0.25]) and "missing in the model" in str(result)


def test_missing_and_constant_fields_have_no_relative_error():
    states = runs()
    states[..., :3], states[..., 3:] = np.nan, 0.1
    result = validated(named_model(), states)
    assert np.isnan(result.by_field.error).all()
    assert np.isnan(result.by_field.rms).tolist() == [True, False]
    assert "missing in the test runs: 3 channels" in str(result)
    assert "no variation in v" in str(result)
    assert [ax.get_title() for ax in result.plot().axes] == ["u", "v"]


def test_a_gap_in_runs_on_disk_is_refused(tmp_path):
    states = runs()
    states[1, 7, 2] = np.nan
    np.save(tmp_path / "runs.npy", states)
    with pytest.raises(ValueError, match="run 1 .* holds NaN at time index 7"):
        validated(named_model(), np.load(tmp_path / "runs.npy", mmap_mode="r"))


def test_a_prediction_that_is_not_finite_is_an_infinite_error(monkeypatch):
    def diverging(surrogate, mu, *rest, predict=queries.predict):
        values, status = predict(surrogate, mu, *rest)
        return values.at[5, 4].set(np.nan) if mu[0] == MUS[0] else values, status

    monkeypatch.setattr(queries, "predict", diverging)
    result = validated(named_model(), runs())
    assert np.isinf(result.by_run.error).tolist() == [[False, True], [False, False]]
    assert result.worst_run[1] == 0 and "not finite in v" in str(result)


def test_complex_errors_count_by_magnitude():
    model = quick_fit(snapshots(spiral), dmd=jaxdmd.ExactDMD(2))
    truth = spiral(1.31, TIMES) + noisy(0, size=1e-3) * (3 + 4j)
    result = validated(model, [truth], [1.31])
    assert_scores(result, 0, 0, truth, *answers(model, 1.31, TIMES))
    points = sum(len(line.get_xdata()) for line in result.plot().axes[0].lines[:-1])
    assert points == 2 * truth.size


def test_steady_runs_are_judged_by_the_variation_between_runs():
    training, states = (np.array([ring(mu, [2.0])[0] for mu in x]) for x in (PARAMS, MUS))
    model = jaxdmd.fit(
        jaxdmd.Snapshots(PARAMS, None, training, fields={"u": slice(0, 5)}), rbf=SMOOTH
    )
    truth, prediction = noisy(states), np.asarray(model.sweep(MUS))
    result = validated(model, truth, t=None)
    assert result.by_field.error == pytest.approx([variation_error(truth, prediction)])
    alone = validated(model, truth[:1], MUS[:1], None)
    spread = np.sqrt(training.var(axis=0).mean())
    assert alone.by_field.error == pytest.approx(result.by_run.rms[0] / spread, 1e-3)
    with pytest.raises(ValueError, match="steady=True"):
        validated(model, runs())


def test_the_sample_is_bounded_repeatable_and_holds_the_worst_value():
    t = np.linspace(0, 10, 1500)
    states = runs(t=t)
    states[1, 700, 0] = 5.0
    first, again = (validated(named_model(), states, t=t).parity[0] for _ in range(2))
    assert len(first.truth) <= 2001 and np.array_equal(first.truth, again.truth)
    assert first.run[first.truth == 5].tolist() == [1]
    assert 0.4 < first.run.mean() < 0.6


def test_the_plot_draws_one_field_on_given_axes():
    result, ax = validated(named_model(), runs()), Figure().add_subplot()
    assert result.plot("v", ax=ax) is ax.figure
    drawn = np.concatenate([line.get_xdata() for line in ax.lines[:-1]])
    assert np.array_equal(np.sort(drawn), np.sort(runs()[..., 3:].ravel()))
    with pytest.raises(ValueError, match="2 fields"):
        result.plot(ax=ax)
    with pytest.raises(ValueError, match=r"one of \['u', 'v'\]"):
        result.plot("w")


def spring_runs(lengths, stride=1.0):
    times = [stride * driven_systems.T[:length] for length in lengths]
    controls = [driven_systems.signal(10 + run, t) for run, t in enumerate(times)]
    states = [
        noisy(driven_systems.spring(mu, u, driven_systems.start(10), t))
        for mu, u, t in zip(MUS, controls, times, strict=True)
    ]
    return times, states, controls


@pytest.mark.slow
@pytest.mark.parametrize("stride", [1.0, 0.7], ids=["on its steps", "between them"])
def test_a_driven_run_takes_its_controls_and_its_first_state(stride):
    model, (times, states, controls) = driven_systems.spring_model(), spring_runs([90, 50], stride)
    before = queries._predict._cache_size()
    swapped = [x[:, ::-1] for x in states]
    result = validated(model, swapped, t=times, controls=controls, channel_names=["v", "x"])
    assert stride != 1 or queries._predict._cache_size() - before <= 1
    for run, (mu, t, truth, u) in enumerate(zip(MUS, times, states, controls, strict=True)):
        prediction, sigma = answers(model, mu, t, controls=u, initial=truth[0])
        assert_scores(result, run, 0, truth[1:], prediction[1:], sigma[1:])
    assert result.notes == ("each run starts from its first state, which is not scored",)


@pytest.mark.slow
def test_a_driven_selection_starts_from_the_whole_state_if_the_runs_have_it():
    model, (times, states, controls) = driven_systems.spring_model(), spring_runs([90, 90])
    part, given = model.select("v"), {"t": times, "controls": controls}
    assert validated(part, states, **given).by_field.error < 0.05
    blind = validated(part, [x[:, 1:] for x in states], **given, channel_names=["v"])
    assert "do not show the whole state" in str(blind) and blind.by_field.error > 0.1
    assert sum("Give its first state" in note for note in blind.notes) == 1
    assert "predict warns of runs 0, 1" in str(blind)
    with pytest.raises(ValueError, match="the controls force, but the test runs have 0 controls"):
        validated(model, states, t=times)
    with pytest.raises(ValueError, match="with_controls has fixed"):
        validated(model.with_controls(times[0], controls[0]), states, **given)


@pytest.mark.slow
def test_driven_training_runs_are_pointed_out():
    result = jaxdmd.validate(driven_systems.spring_model(), driven_systems.spring_data())
    assert "a training run began as runs 0, 1, 2, 3, 4 did" in str(result)


@pytest.mark.slow
def test_a_start_tells_training_runs_from_new_ones_and_hidden_states_take_several():
    def run(seed):
        t = driven_systems.T
        return driven_systems.spring(1.0, np.zeros((len(t), 1)), driven_systems.start(seed))[:, :1]

    def data(seeds):
        return jaxdmd.Snapshots(None, driven_systems.T, list(map(run, seeds)), vary_initial=True)

    dmd = jaxdmd.DrivenDMD(1, delays=2, taps=1, degree=1, param_degree=0, **driven_systems.PLAIN)
    with pytest.warns(jaxdmd.DataWarning, match="parameters and start of run 1,"):
        result = jaxdmd.validate(jaxdmd.fit(data(range(4)), dmd=dmd), data([7, 2]))
    assert result.seen.tolist() == [False, True]
    assert "first 2 states" in str(result) and result.by_field.error < 1e-3
