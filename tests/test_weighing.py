"""A committee's mean and its errors: right in simple cases, and finite in all."""

import numpy as np
import pytest
from comparisons import assert_close
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxdmd.forecasting.task import ForecastPair, ForecastTask, Frame
from jaxdmd.forecasting.weighing import expected_errors, weighted_mean, with_errors

PLAIN = Frame(np.zeros(2), np.eye(2))


def circle(count):
    angles = 0.3 * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def offset_pair(task, offset):
    whole = circle(len(task.states) + task.steps) + offset
    return ForecastPair(whole[len(task.states) :], whole[len(task.states) - task.held_back :])


@settings(max_examples=60)
@given(st.integers(0, 99), st.integers(3, 120), st.integers(0, 90), st.sampled_from([0, 1j]))
def test_any_lengths_give_finite_forecasts_and_a_committee_of_one_is_its_member(
    seed, length, steps, kind
):
    random = np.random.default_rng(seed)

    def drawn(*shape):
        return random.standard_normal(shape) + kind * random.standard_normal(shape)

    states, ahead = drawn(length, 3), max(steps, 1)
    task = ForecastTask(states, states, 2.0, steps)
    own, full = (
        [ForecastPair(drawn(ahead, k), drawn(task.held_back + ahead, k)) for _ in range(3)]
        for k in (2, 3)
    )
    own[0].final[ahead // 2 :] = np.nan
    mean = weighted_mean(own, Frame(drawn(3), np.linalg.qr(drawn(3, 2))[0].T), task)
    assert all(x.shape == (steps, 3) and np.isfinite(x).all() for x in mean[:-1])
    single = weighted_mean(full[:1], Frame(np.zeros(3), np.eye(3)), task)
    for found, expected in zip(single, with_errors(full[0], task), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    assert_close(expected_errors(full, task), [expected_errors([x], task)[0] for x in full], 1e-9)


def test_weights_fall_with_the_cube_of_the_error():
    task = ForecastTask(circle(40), circle(40), 1.0, 25)
    own, leads = np.array([[0.01], [-0.02]]), np.arange(1, 26)
    pairs = [offset_pair(task, offset) for offset in own]
    mean, errors = weighted_mean(pairs, PLAIN, task), expected_errors(pairs, task)
    of_backtest = own * (1 + leads / task.held_back) * task.growth_limit ** (leads / 2)
    weights = np.hypot(of_backtest, own - (8 * 0.01 - 0.02) / 9) ** -3
    offset = (weights * own).sum(axis=0) / weights.sum(axis=0)
    assert_close(mean.values, circle(65)[40:] + offset[:, None], 1e-9)
    assert mean.backtest == pytest.approx(offset[0] * 2**0.5)
    assert errors[1] == pytest.approx(2 * errors[0])
    variance = (8 * (0.01 - offset) ** 2 + (0.02 + offset) ** 2) / 9
    # Its size is a running mean.
    assert_close(np.abs(mean.scatter), np.outer(variance**0.5, [1, 1]), 5e-3)


def test_a_member_that_leaves_the_others_loses_its_say_and_stays_in_the_error():
    task = ForecastTask(circle(40), circle(40), 1.0, 25)
    pairs = [offset_pair(task, offset) for offset in (0.001, -0.001, 0.001, -0.001)]
    # Both of its forecasts do, so that nothing of its own shows it.
    late = (np.arange(-task.held_back, 25) >= 15)[:, None]
    early = pairs[0].early + late
    pairs[0] = ForecastPair(early[task.held_back :], early)
    mean = weighted_mean(pairs, PLAIN, task)
    # Equal weights would miss by a quarter.
    assert np.abs(mean.values - circle(65)[40:]).max() < 0.02
    assert np.abs(mean.scatter[-1]).min() > 0.4


def test_forecasts_that_agree_keep_the_error_of_their_backtest():
    task = ForecastTask(circle(40), circle(40), 1.0, 100)
    found = with_errors(offset_pair(task, 0.01), task)
    growth = np.maximum(np.arange(10, 100) / 40, 1)
    assert_close(found.revision[10:], np.outer(growth, [-0.01, -0.01]), 1e-6)


def test_a_member_that_overflows_has_no_say():
    task = ForecastTask(circle(40), circle(40), 1.0, 25)
    good = offset_pair(task, 0.01)
    mean = weighted_mean([good, offset_pair(task, np.inf)], PLAIN, task)
    assert_close(mean.values, good.final, 1e-12)


def test_a_frame_changes_no_weight():
    random = np.random.default_rng(0)
    states, mean = random.standard_normal((30, 3)), random.standard_normal(3)
    task, rows = ForecastTask(states, states, 1.0, 9), np.linalg.qr(states[:3, :2])[0].T
    own = [ForecastPair(*(k * random.standard_normal((n, 2)) for n in (9, 15))) for k in (1, 2)]
    full = [ForecastPair(*(mean + x @ rows for x in pair)) for pair in own]
    frames = Frame(mean, rows), Frame(np.zeros(3), np.eye(3))
    inside, outside = map(weighted_mean, (own, full), frames, [task, task])
    for found, expected in zip(inside, outside, strict=True):
        assert_close(found, expected, 1e-6)
