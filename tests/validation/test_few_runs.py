"""The choice of a clock where the runs are too few to be left out."""

import itertools

import numpy as np
import pytest
from verdicts import told

import jaxdmd
from jaxdmd.rbf.design import design_of
from jaxdmd.routes.aligned.shapes import too_few_runs

TWO, THREE = [[0.0], [1.0]], [[0.0], [0.55], [1.0]]
GRID = list(itertools.product([0.0, 1.0], [0.0, 0.5, 1.0]))


def length(mu):
    return 60 * (1 + 0.15 * mu)


def discharge(mu, t):
    """It ends at a knee, and `mu` offsets one channel by several times its variation."""
    spent = t / length(mu)
    volts = 3.9 + 0.08 * mu - 0.6 * spent - 0.7 * np.exp(16 * (spent - 1))
    return np.column_stack([volts, 20 * mu + (6 - mu) * spent + 1 - np.exp(-5 * spent)])


def stopped(mu, t):
    """It keeps physical time, wherever it is stopped."""
    return np.column_stack([(1 + mu) * np.exp(-t / 50) * np.cos(t / 3), 20 * mu + np.sin(t / 3)])


def faster(mu, t):
    """It is stopped later where it goes faster."""
    return stopped(mu, t * 1.2**mu)


def blend(mu, t):
    """A sum of two decays, which a stretch can make look rather alike."""
    return np.column_stack([np.exp(-t / 30) + mu * np.exp(-t / 8), t / 60 + mu * (t / 60) ** 2])


def recorded(system, mu):
    t = np.linspace(0, length(mu[0]), 60)
    return t, system(mu[0], t) * (1 + 0.2 * sum(mu[1:]))


def clock_and_error(system, params, noise=0.0, mixing=((1, 0), (0, 1)), **settings):
    """The error is that of the worse channel, over its variation."""
    times, states = zip(*(recorded(system, mu) for mu in params), strict=True)
    states = np.array(states) + noise * np.random.default_rng(0).normal(size=np.shape(states))
    fields = {"first": slice(0, 1), "rest": slice(1, None)}
    mu = np.full(len(params[0]), 0.3)
    t, truth = recorded(system, mu)
    with told():
        data = jaxdmd.Snapshots(np.array(params), list(times), states @ mixing, fields=fields)
        model = jaxdmd.fit(data, **settings)
        missed = (model.predict(mu, t) - truth @ mixing)[:, :2]
    return model.clock, (np.sqrt(np.mean(missed**2, axis=0)) / truth.std(axis=0)).max()


QUICK = {"dmd": jaxdmd.ExactDMD(6, delays=4, affine=True), "transport": False}


@pytest.mark.slow
def test_two_discharges_of_unequal_length_predict_a_third_with_no_settings():
    chosen, error = clock_and_error(discharge, TWO)
    assert chosen == "window" and error < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "params", "clock"),
    [
        (discharge, TWO, "window"),
        (stopped, TWO, "physical"),
        (faster, TWO, "estimated"),
        (discharge, THREE, "window"),
        (stopped, THREE, "physical"),
        (faster, GRID, "estimated"),
    ],
)
def test_offsets_and_noise_do_not_hide_the_clock(system, clock, params):
    chosen, error = clock_and_error(system, params, noise=0.003, **QUICK)
    assert chosen == clock and error < 0.06


def test_a_stretch_that_makes_two_runs_somewhat_alike_is_not_believed():
    assert clock_and_error(blend, TWO, **QUICK)[0] == "physical"


def test_a_small_field_beside_many_channels_decides_the_clock():
    mixing = np.zeros((2, 2000))
    mixing[0, 0], mixing[1, 1:] = 1, 1
    assert clock_and_error(discharge, TWO, mixing=mixing, **QUICK)[0] == "window"


@pytest.mark.parametrize(
    ("points", "few"),
    [
        ([[0], [0.001], [1], [1.001]], True),
        ([[0, 0, 0], [1, 0.3, 0.6], [0.3, 1, 0.3], [0.6, 0.6, 1]], True),
        ([[0], [1], [2], [3]], False),
        ([[0, 5], [1, 5], [2, 5], [3, 5]], False),
        (list(itertools.product(range(3), repeat=2)), False),
    ],
    ids=["repeats", "simplex", "four", "a constant parameter", "three levels"],
)
def test_which_designs_have_too_few_runs(points, few):
    assert too_few_runs(design_of(np.array(points, float))) == few
