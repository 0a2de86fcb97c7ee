"""What a fitted model answers: predictions, sweeps, selections, spectra and ranges."""

import dataclasses
from unittest import mock

import numpy as np
import pytest
from comparisons import assert_among, assert_close, assert_parallel, matching
from problems import (
    DT,
    MU,
    PARAMS,
    PATTERNS,
    QUERY,
    TIMES,
    UNTIL,
    quick_fit,
    ring,
    ring_rates,
    snapshots,
)

import jaxdmd
from jaxdmd.utils.memory import require_memory

pytestmark = pytest.mark.filterwarnings("error")
MUS = np.linspace(1.05, 1.95, 7)


@pytest.fixture(scope="module")
def model():
    fields = {"head": slice(0, 2), "tail": slice(2, None)}
    return quick_fit(snapshots(fields=fields, param_names=["gain"], channel_names=list("abcde")))


def test_training_runs_are_reproduced(model):
    for mu in PARAMS:
        assert_close(model.predict(mu, TIMES), ring(mu, TIMES), 1e-8)


def test_times_between_snapshots_converge_at_sixth_order_up_to_both_ends():
    t = np.linspace(0, UNTIL, 333)
    coarse, fine = (
        np.abs(quick_fit(snapshots(times=times)).predict(1.5, t) - ring(1.5, t)).max()
        for times in (TIMES, np.linspace(0, TIMES[-1], 81))
    )
    assert fine < 2e-6
    assert coarse / fine > 2**5.5


def test_a_point_and_times_may_come_in_any_form_and_order(model):
    expected = ring(2.0, [12.0, 3.0, 3.0])
    assert_close(model.predict(2, [12, 3, 3]), expected, 1e-8)
    assert_close(model.predict([2.0], np.float32([12, 3, 3])), expected, 1e-8)
    assert_close(model.predict(np.float32(2), 12), expected[:1], 1e-8)
    assert model.predict(2.0, []).shape == (0, 5)


def test_a_model_reports_its_data_and_cannot_be_changed(model):
    assert (model.channels, model.param_names) == (5, ("gain",))
    assert model.fields == {"head": slice(0, 2), "tail": slice(2, 5)}
    assert np.asarray(model.bounds).tolist() == [[1.0], [2.0]]
    assert "gain in [1, 2]" in repr(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.rbf = None


class TestSweep:
    @pytest.mark.parametrize("chunk", [None, 3])
    def test_with_shared_times(self, model, chunk):
        expected = [model.predict(mu, QUERY) for mu in MUS]
        assert_close(model.sweep(MUS, QUERY, chunk=chunk), expected, 1e-10)

    def test_with_a_row_of_times_for_each_point(self, model):
        rows = np.outer(1 / MUS, QUERY)
        expected = [model.predict(mu, t) for mu, t in zip(MUS, rows, strict=True)]
        assert_close(model.sweep(MUS[:, None], rows, chunk=2), expected, 1e-10)

    def test_that_interpolates_first(self, ring_model):
        found = ring_model("projected", "interpolate_first").sweep(MUS, QUERY, chunk=4)
        assert_close(found, [ring(mu, QUERY) for mu in MUS], 1e-4)

    def test_of_no_points(self, model):
        assert model.sweep([], QUERY).shape == (0, 5, 5)

    def test_names_the_point_whose_time_is_out_of_range(self, model):
        rows = np.tile(QUERY, (7, 1))
        rows[3, 1] = 99
        with pytest.raises(ValueError, match=r"t = 99 .* mu = \[1.5\]"):
            model.sweep(MUS[:, None], rows, chunk=2)

    def test_warns_once_for_all_points_out_of_range(self, model):
        with pytest.warns(jaxdmd.ExtrapolationWarning, match="2 more points") as caught:
            model.sweep(MUS + 0.4, QUERY)
        assert len(caught) == 1


class TestSelect:
    @pytest.mark.parametrize(
        ("wanted", "columns"),
        [
            ([4, 0], [4, 0]),
            (-1, [4]),
            (slice(1, None, 2), [1, 3]),
            (np.array([True, False, False, True, False]), [0, 3]),
            ("head", [0, 1]),
            (["e", "head", 2], [4, 0, 1, 2]),
        ],
    )
    def test_gives_those_columns(self, model, wanted, columns):
        part = model.select(wanted)
        assert_close(
            part.predict(MU, QUERY), np.asarray(model.predict(MU, QUERY))[:, columns], 1e-10
        )
        assert part.channel_names == tuple("abcde"[column] for column in columns)

    def test_counts_within_an_earlier_selection(self, model):
        part = model.select("tail").select([2, 0])
        assert_close(part.predict(MU, QUERY), ring(MU, QUERY)[:, [4, 2]], 1e-5)

    def test_keeps_the_error_estimate_and_the_spectrum(self, model):
        part, whole = model.select([3]), np.asarray(model.error_estimate(MU, QUERY))
        assert_close(part.error_estimate(MU, QUERY), whole[:, [3]], 1e-6)
        assert_close(part.spectrum(MU).reconstruct(QUERY), ring(MU, QUERY)[:, [3]], 1e-5)

    def test_leaves_the_whole_state_to_a_dmd_at_query_time(self, ring_model):
        part = ring_model("projected", "interpolate_first").select(1)
        assert_close(part.predict(MU, QUERY), ring(MU, QUERY)[:, [1]], 1e-5)


def test_the_spectrum_is_in_physical_channels(model):
    spectrum = model.spectrum(MU)
    order = matching(spectrum.rates, ring_rates(MU))
    turning = PATTERNS[0] - 1j * PATTERNS[1]
    assert_among(spectrum.rates, ring_rates(MU), 1e-6)
    assert_parallel(
        spectrum.modes[:, order], np.array([turning, turning.conj(), PATTERNS[2]]).T, 1e-5
    )
    assert_close(spectrum.forecast(4), ring(MU, TIMES[-1] + DT * np.arange(1, 5)), 1e-5)
    functions = spectrum.eigenfunctions(ring(MU, TIMES))[:, order]
    assert_parallel(functions, np.exp(np.outer(TIMES, ring_rates(MU))), 1e-5)


def test_the_error_estimate_is_of_the_size_of_the_error():
    coarse = quick_fit(snapshots(params=PARAMS[::2]), rbf=jaxdmd.RBF("gaussian", 2.0))
    errors = [np.asarray(coarse.predict(mu, QUERY)) - ring(mu, QUERY) for mu in MUS]
    estimates = np.array([coarse.error_estimate(mu, QUERY) for mu in MUS])
    assert estimates.shape == (7, 5, 5)
    assert estimates.min() >= 0
    assert 1 / 3 < np.linalg.norm(estimates) / np.linalg.norm(errors) < 3


def test_single_precision_changes_the_type_and_little_else(model):
    prediction = model.astype(np.float32).predict(MU, QUERY)
    assert prediction.dtype == np.float32
    assert_close(prediction, model.predict(MU, QUERY), 1e-6)


class TestRanges:
    def test_the_ends_belong_to_the_ranges(self, model):
        assert_close(model.time_range(MU), [0, UNTIL], 1e-14)
        assert_close(model.predict(2.0, [0, UNTIL, 1]), ring(2.0, [0, UNTIL, 1]), 1e-8)
        inside = [bool(model.in_range(mu)) for mu in (0.999, 1, 2, 2.001, np.nan)]
        assert inside == [False, True, True, False, False]

    @pytest.mark.parametrize("query", ["predict", "error_estimate"])
    @pytest.mark.parametrize(
        ("time", "message"),
        [(15.001, "15.001.*later until"), (-0.001, r"-0.001.*\[0, 15\]"), (np.nan, "nan")],
    )
    def test_a_time_outside_is_an_error(self, model, query, time, message):
        with pytest.raises(ValueError, match=message):
            getattr(model, query)(MU, np.append(QUERY[1:], time))

    def test_a_parameter_outside_is_extrapolated_with_a_warning_at_the_callers_line(self, model):
        with pytest.warns(jaxdmd.ExtrapolationWarning, match="2.02.*training range") as caught:
            prediction = model.predict(2.02, QUERY)
        assert [warning.filename for warning in caught] == [__file__]
        assert_close(prediction, ring(2.02, QUERY), 1e-3)
        with pytest.warns(jaxdmd.ExtrapolationWarning):
            model.spectrum(2.02)


def test_an_answer_that_no_memory_holds_is_refused(ring_model):
    many = np.linspace(1, 2, 10**6)
    with pytest.raises(MemoryError, match=r"takes about 40 TB .* fewer points or times"):
        ring_model().sweep(many, many)


def test_a_device_is_asked_for_its_own_memory():
    device = mock.Mock(memory_stats=lambda: {"bytes_limit": 8e7, "bytes_in_use": 3e7})
    require_memory(4e7, "It", "", device)
    with pytest.raises(MemoryError, match="60 MB of memory, and 50 MB is available"):
        require_memory(6e7, "It", "", device)
