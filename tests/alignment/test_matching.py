"""Matching runs of unequal length, by NumPy and compiled."""

import functools
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from accelerator import as_accelerator
from comparisons import assert_close

from jaxdmd.alignment import matching
from jaxdmd.alignment.correlation import best_ratio, in_log_time
from jaxdmd.alignment.overlay import Pair, _residual, refine, search_about_zero
from jaxdmd.numerics.compiling import quick_jit
from jaxdmd.numerics.sampling import pad
from jaxdmd.utils.stopwatch import timed

SPEEDS, LENGTHS, STEP = np.array([1.0, 1.2, 1.5, 1.7]), np.array([90, 70, 101, 83]), 0.1
STRETCHES = np.exp(np.log(SPEEDS).mean()) / SPEEDS


def shape(t):
    return np.stack([np.cos(t), np.sin(2 * t)], axis=1) * np.exp(-0.1 * t)[:, None]


def runs_from(start):
    times = [start + STEP * np.arange(length) for length in LENGTHS]
    return SimpleNamespace(
        params=SPEEDS[:, None],
        states=[shape(speed * t) for speed, t in zip(SPEEDS, times, strict=True)],
        sizes=np.ones(4),
        lengths=LENGTHS,
        steps=np.full(4, STEP),
        starts=np.full(4, start),
        ends=start + STEP * (LENGTHS - 1),
    )


def matched():
    about_zero = matching.stretches_about_zero(runs_from(1.0), STRETCHES**0.9)
    return [*matching.estimate_stretches(runs_from(0.0), both=True), about_zero]


def test_numpy_finds_the_true_stretches():
    assert_close(matched(), [STRETCHES] * 3, 1e-5)


def test_batches_find_the_stretches_of_numpy_and_compile_once():
    expected = matched()
    with as_accelerator((1,)) as batches:
        assert_close(matched(), expected, 1e-6)
        assert timed(matched).timing.compiling == 0
    shapes = {(x, *map(np.shape, jax.tree.leaves(items))) for x, items, _ in batches}
    names = sorted(function.__name__ for function, *_ in shapes)
    assert names == ["best_ratio", "in_log_time", "refine", "search_about_zero"]


def test_many_pairs_are_compiled_once_on_a_cpu_and_find_the_stretches_of_numpy(monkeypatch):
    expected, traces = matched(), []

    def counted(function, *arguments, **settings):
        traces.append(function)
        return function(*arguments, **settings)

    compiled = {x: quick_jit(functools.partial(counted, x)) for x in matching._COMPILED}
    monkeypatch.setattr(matching, "_COMPILED", compiled)
    monkeypatch.setattr(matching, "_WORK_TO_COMPILE", 0)
    assert_close(matched(), expected, 1e-6)
    assert traces == [search_about_zero, refine]


def rough_pair():
    first, second = (pad(x) for x in np.random.default_rng(0).normal(size=(2, 20, 3)))
    return Pair(first, second, np.array([19.0, 19.0]), np.int64(15))


def test_the_slopes_are_those_of_the_residual_even_on_rough_runs():
    grid, unknowns = np.linspace(0, 0.97, 15), np.array([0.2, 0.03, -0.4])

    def terms(nudge):
        return _residual(rough_pair(), unknowns + nudge, grid, np.ones(15, bool))

    differences = [(terms(x)[0] - terms(-x)[0]) / 2e-6 for x in 1e-6 * np.eye(3)]
    assert_close(terms(0.0)[1:], differences, 1e-6)


@pytest.mark.parametrize("name", ["in_log_time", "best_ratio", "refine", "search_about_zero"])
def test_a_batch_lowers_for_cuda_without_a_callback(name):
    pair = rough_pair()
    log = in_log_time(pair.first, 19.0, count=64)
    function, *arguments = {
        "in_log_time": (functools.partial(in_log_time, count=64), pair.first, 19.0),
        "best_ratio": (best_ratio, log, log),
        "refine": (functools.partial(refine, times=16), pair, 0.1, np.ones(3)),
        "search_about_zero": (
            functools.partial(search_about_zero, times=16),
            *(pair, np.array([[1.0, 2.0], [1.0, 3.0]]), 0.0, 0.1, 21),
        ),
    }[name]
    batch = jax.tree.map(lambda x: np.stack([x, x]), arguments)
    lowered = jax.jit(jax.vmap(function)).trace(*batch).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
