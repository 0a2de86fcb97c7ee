"""Where the design has no runs, the estimate is large and a query warns."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc
from verdicts import LEAST, MOST, RATES, fitted, rod, verdict

import jaxdmd
from jaxdmd.rbf.design import design_of
from jaxdmd.rbf.scaling import fit_scaling
from jaxdmd.uncertainty.coverage import coverage
from jaxdmd.uncertainty.holes import holes_of

ANGLES = np.linspace(0, 2 * np.pi, 13)[:-1]
FIVE = np.linspace(1, 2, 5)
# The runs, a point among them, and a point inside their box that they say nothing about.
DESIGNS = {
    "line": ([(a, a) for a in RATES], (1.37, 1.37), (1.1, 1.9)),
    "curve": ([(a, a * a) for a in RATES], (1.37, 1.37**2), (1.2, 3.5)),
    "one at a time": (
        [(a, 1.5) for a in FIVE] + [(1.5, b) for b in FIVE if b != 1.5],
        (1.37, 1.5),
        (1.05, 1.95),
    ),
    "triangle": ([(a, b) for a in FIVE for b in FIVE if a + b <= 3], (1.3, 1.4), (1.85, 1.85)),
    "two clusters": (
        [(a + b, 1) for a in (1, 2) for b in (0, 0.05, 0.1, 0.15)],
        (1.07, 1),
        (1.6, 1),
    ),
    "ring": (
        1.5 + 0.5 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]),
        (1.5 + 0.5 * np.cos(0.8), 1.5 + 0.5 * np.sin(0.8)),
        (1.5, 1.5),
    ),
}


def loaded_rod(mu):
    return mu[1] * rod(mu[0])


def model_of(params, run=loaded_rod, route=None):
    model, told = fitted(params, [run(mu) for mu in params], route=route)
    assert not told
    return model


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_a_query_off_the_design_warns_and_one_on_it_does_not(name, tmp_path):
    params, on, off = DESIGNS[name]
    # The design's terms are the same on every route, so one contest is enough.
    model_of(params, route=None if name == "line" else "forecast_first").save(tmp_path / "model.h5")
    model = jaxdmd.load(tmp_path / "model.h5")
    near, far = (verdict(model, mu, loaded_rod(mu)) for mu in (on, off))
    assert near.error < 0.02 and near.ratio > LEAST and not near.told
    assert far.ratio > LEAST and "design has no runs" in far.told
    with pytest.warns(jaxdmd.ExtrapolationWarning, match="design has no runs"):
        model.sweep([on, off], [1.0])


def test_moving_a_parameter_that_never_varied_warns_and_has_a_large_estimate():
    model = model_of([(a, 1.5) for a in RATES])
    kept, moved = (verdict(model, mu, loaded_rod(mu)) for mu in ((1.3, 1.5), (1.3, 2.0)))
    assert kept.error * kept.ratio < 1e-3 and not kept.told
    assert LEAST < moved.ratio < MOST and "No run varied mu[1]" in moved.told


@pytest.mark.slow
def test_two_levels_get_their_own_advice():
    params = list(itertools.product(FIVE, (1, 2)))
    (message,) = fitted(params, [b**3 * rod(a) for a, b in params])[1]
    assert "only two levels" in message and "chaotic" not in message


@pytest.mark.slow
def test_the_estimate_covers_the_bend_between_the_only_two_levels():
    params = list(itertools.product(FIVE, (1, 2)))
    model = fitted(params, [rod(a) * b**2 for a, b in params])[0]
    between = verdict(model, (1.25, 1.5), rod(1.25) * 1.5**2)
    assert between.error > 0.02 and LEAST < between.ratio < MOST


def is_off(params, points):
    found = coverage(params, fit_scaling(params, ("linear",) * params.shape[1]), np.ones(4))
    return np.any([np.zeros(len(points)), *(x.contain(points) for x in found if x)], axis=0)


@given(st.integers(0, 1000), st.integers(1, 4), st.floats(-6, 6))
def test_a_design_that_fills_its_box_has_no_gap_in_any_unit(seed, dimension, decades):
    params = 10**decades * (1 + qmc.Halton(dimension, rng=seed).random(12 * dimension))
    points = np.random.default_rng(seed).uniform(params.min(0), params.max(0), (50, dimension))
    assert not is_off(params, points).any()


@given(st.lists(st.integers(2, 9), min_size=1, max_size=3), st.sampled_from([1, 1.5, 2]))
def test_a_full_grid_has_no_hole_however_its_levels_are_spread(counts, power):
    params = np.array(list(itertools.product(*(np.linspace(0, 1, n) ** power for n in counts))))
    assert holes_of(design_of(params)) is None


@given(st.integers(0, 1000), st.integers(2, 4))
def test_any_line_of_runs_is_found(seed, dimension):
    random = np.random.default_rng(seed)
    slopes = random.choice([-1, 1], (1, dimension)) * random.uniform(0.1, 10, (1, dimension))
    params = random.normal(size=(1, dimension)) + np.linspace(0, 1, 7)[:, None] * slopes
    corner = np.append(params[0, :-1], params[-1, -1])
    points = np.vstack([(params[1:] + params[:-1]) / 2, corner])
    assert is_off(params, points).tolist() == [False] * 6 + [True]


@given(st.integers(0, 1000), st.integers(3, 5), st.integers(3, 5))
def test_a_grid_is_tested_level_by_level_in_any_order_and_with_scatter(seed, first, second):
    random = np.random.default_rng(seed)
    levels = random.permutation(list(itertools.product(range(first), range(second))))
    design = design_of(10 + levels + 1e-3 * random.normal(size=levels.shape))
    assert [folds.parameter for folds in design.levels] == [0, 1]
    for folds, column, count in zip(design.levels, levels.T, (first, second), strict=True):
        (groups,) = folds.batches
        assert len(groups) == count and not np.ptp(column[groups], axis=1).any()
