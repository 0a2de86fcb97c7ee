import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from study_problems import T, fit, model_of, peak, runs

import jaxdmd
from jaxdmd import AccuracyWarning, refine, suggest
from jaxdmd.metrics import variation_error

pytestmark = [
    pytest.mark.filterwarnings(
        "error::jaxdmd.AccuracyWarning",
        "error::RuntimeWarning",
        # A lone run on the narrow peak looks like a bad one.
        "ignore:run .* disagrees with its neighbours",
    ),
]
START = runs(peak, np.linspace(0, 1, 5)[:, None], param_names=["x"], fields={"s": slice(0, 1)})


def worst_error(model):
    points = np.linspace(0, 1, 201)[:, None]
    predictions = np.asarray(model.sweep(points, T))
    return max(variation_error(peak(mu), x) for mu, x in zip(points, predictions, strict=True))


def breaking(fault, calls):
    """A simulator whose calls of these numbers go to `fault`."""
    count = iter(range(1000))
    return lambda mu: fault(mu) if next(count) in calls else peak(mu)


def raising(error):
    def fault(_):
        raise error

    return fault


@given(st.integers(0, 30), st.integers(0, 1000))
def test_suggestions_are_new_distinct_and_in_range(count, seed):
    model = model_of("product")
    points = suggest(model, count, seed=seed)
    assert type(points) is np.ndarray and points.shape == (count, 2)
    assert ((points >= 1) & (points <= 3)).all()
    assert pdist(np.vstack([points, model.params])).min() > 0.01


def test_suggestions_go_to_a_sharp_feature_and_avoid_pending_runs():
    points = suggest(model_of("peak"), 3)
    # Within two spacings of the runs.
    assert np.abs(points - 0.7).max() < 2 / 12
    np.testing.assert_array_equal(suggest(model_of("peak"), 2, pending=points[:1]), points[1:])


def test_suggestions_follow_a_log_scale_and_keep_a_constant():
    points = suggest(model_of("decades"), 12)
    assert (points[:, 1] == 5).all() and 4 <= (points[:, 0] < 1e-5).sum() <= 8


def test_bounds_widen_or_slice_the_range():
    assert suggest(model_of("peak"), bounds=(0, 3)).item() > 2
    assert (suggest(model_of("product"), 3, bounds=[[1, 2], [3, 2]])[:, 1] == 2).all()


@pytest.mark.slow
def test_refine_meets_its_tolerance_with_fewer_runs_than_a_grid():
    result = refine(peak, START, budget=60, tolerance=0.01, fit=fit)
    assert result.status == "tolerance" and "tolerance" in repr(result)
    even = fit(runs(peak, np.linspace(0, 1, len(result.data))[:, None]))
    assert worst_error(result.model) < 0.01 < worst_error(even)
    assert result.model.param_names == ("x",) and "s" in result.model.fields
    assert result.plot().lines[0].get_xdata().tolist() == list(range(6, len(result.data) + 1))


def test_a_spent_budget_is_reported_and_a_reused_buffer_is_copied():
    buffer = np.empty((len(T), 2))

    def simulate(mu):
        buffer[:] = peak(mu)
        return T, buffer

    # The last model is still poor, and says so too.
    with (
        pytest.warns(AccuracyWarning, match="Between the runs"),
        pytest.warns(AccuracyWarning, match="budget spent"),
    ):
        result = refine(simulate, START, budget=5, tolerance=1e-9, batch=3, fit=fit)
    assert result.status == "budget" and len(result.errors) == 5
    np.testing.assert_array_equal(result.data.states, [peak(mu) for mu in result.data.params])


@pytest.mark.parametrize(
    "fault", [raising(OSError("disk")), lambda mu: peak(mu) * np.nan, lambda mu: peak(mu).T]
)
def test_a_failed_run_is_recorded_and_the_others_are_kept(fault):
    with pytest.warns(AccuracyWarning) as caught:
        result = refine(breaking(fault, {1}), START, budget=4, fit=fit)
    assert "1 run(s) failed" in str(caught[-1].message)
    ((mu, error),) = result.failures
    assert len(result.model.params) == 8 and isinstance(error, OSError | ValueError)
    assert np.abs(result.data.params - mu).min() > 0.01


@pytest.mark.slow
def test_a_region_that_fails_does_not_use_up_the_budget():
    with pytest.warns(AccuracyWarning, match="failed"):
        result = refine(
            lambda mu: peak(mu) * (np.nan if 0.55 < mu[0] < 0.7 else 1), START, budget=20, fit=fit
        )
    assert result.status == "budget" and 1 <= len(result.failures) <= 5


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (KeyboardInterrupt(), "interrupted"),
        (SystemExit(), "interrupted"),
        (OSError(), "simulator failed"),
    ],
)
def test_an_early_end_keeps_every_finished_run_and_can_be_resumed(error, status):
    with pytest.warns(AccuracyWarning) as caught:
        result = refine(breaking(raising(error), range(3, 99)), START, budget=50, batch=2, fit=fit)
    assert result.status == status and status in str(caught[-1].message)
    assert len(result.data) == 8
    assert len(refine(peak, result.data, budget=1, fit=fit).model.params) == 9


def test_a_failing_fit_keeps_the_runs_and_the_last_model():
    def fragile(data):
        return fit(data) if len(data) < 7 else raising(MemoryError("full"))(data)

    with pytest.warns(AccuracyWarning) as caught:
        result = refine(peak, START, budget=9, fit=fragile)
    assert "fit failed with MemoryError" in str(caught[-1].message)
    assert (len(result.data), len(result.model.params)) == (7, 6)


def test_runs_with_their_own_times_from_two_runs():
    def simulate(mu):
        return T / mu[0], mu[0] * np.column_stack([np.sin(T), np.cos(T)])

    def own_windows(data):
        return fit(data, jaxdmd.RBF("cubic"), clock="window", until=T[-1] / data.params[:, 0])

    data = jaxdmd.Snapshots([1, 2], *zip(simulate([1]), simulate([2]), strict=True))
    result = refine(simulate, data, budget=3, fit=own_windows)
    assert result.data.run_times(4)[-1] == T[-1] / result.data.params[4, 0]


def test_bad_input():
    with pytest.raises(ValueError, match="count"):
        suggest(model_of("peak"), 1.5)
    with pytest.raises(ValueError, match="pending"):
        suggest(model_of("peak"), pending=[np.nan])
    with pytest.raises(ValueError, match="tolerance"):
        refine(peak, START, budget=3, tolerance=-1)
    with pytest.raises(TypeError, match="Snapshots"):
        refine(START, peak, budget=3)
    with pytest.raises(ValueError, match="other runs"):
        refine(peak, START, budget=3, fit=lambda _: model_of("peak"))
