"""A family gives what each of its variants gives alone, however it is run."""

import dataclasses
from unittest import mock

import jax
import numpy as np
import pytest
from accelerator import as_accelerator
from comparisons import assert_close
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DT, MU, pulse, ring, spiral
from variants import EVERY_PAIR, variant

from jaxdmd import ExactDMD, KernelDMD, OptimizedDMD
from jaxdmd.dmd import families, optimized, relifting
from jaxdmd.dmd.families import Request, family_key, forecasts


def check(groups, runs, steps, tolerance=1e-6):
    requests = [Request(family, states, steps) for family in groups for states in runs]
    for (family, states, _), results in zip(requests, forecasts(requests), strict=True):
        for dmd, values in zip(family, results, strict=True):
            assert_close(values, dmd.fit(states).forecast(steps), tolerance)


@settings(max_examples=60)
@given(
    st.sampled_from(list(EVERY_PAIR)),
    st.sampled_from([ring, spiral]),
    st.integers(20, 70),
    st.integers(1, 200),
)
def test_sharing_a_factorisation_changes_no_forecast(name, system, length, steps):
    dmd = variant(name)
    # Ranks that the runs support well, so that rounding is not amplified.
    family = [dataclasses.replace(dmd, rank=2), dataclasses.replace(dmd, rank=2, stabilize=True)]
    check([family], [system(MU, DT * np.arange(length))], steps, 1e-5)


def test_batches_give_the_forecasts_of_numpy():
    kernel = KernelDMD(8, relative_width=3.0, affine=True, delays=2, lag=3, landmarks=24)
    groups = [
        [ExactDMD(rank, affine=True, skip=0.2, stabilize=rank == 2) for rank in (2, 4)],
        [OptimizedDMD(2, affine=True, iterations=5)],
        [kernel, dataclasses.replace(kernel, relift=True)],
    ]
    assert [len({family_key(dmd) for dmd in family}) for family in groups] == [1, 1, 1]
    runs = [pulse(mu, DT * np.arange(length)) for mu, length in ((MU, 47), (MU, 41), (1.1, 47))]
    with as_accelerator() as batches:
        check(groups, runs, 70)
    assert len(batches) == 3


@pytest.mark.parametrize("system", [pulse, spiral])
@pytest.mark.parametrize("options", [{"balance": True}, {"kernel": "polynomial"}])
def test_the_compiled_relifting_is_numpys_with_one_shape_for_neighbouring_sizes(
    monkeypatch, system, options
):
    monkeypatch.setattr(families, "_STEPS_TO_COMPILE", 0)
    dmd = KernelDMD(2, relative_width=3.0, affine=True, relift=True, **options)
    groups = [[dataclasses.replace(dmd, delays=2, lag=lag)] for lag in (1, 3)]
    with mock.patch.object(relifting, "_scan", wraps=relifting._scan) as scan:
        check(groups, [system(MU, DT * np.arange(length)) for length in (41, 60)], 70, 1e-5)
    shapes = {tuple(map(np.shape, jax.tree.leaves(call.args))) for call in scan.call_args_list}
    assert len(shapes) == 1


def test_a_long_forecast_is_that_of_single_steps():
    dmd, run = ExactDMD(4, affine=True), pulse(MU, DT * np.arange(50))
    stepper = dmd._stepper(dmd._factor(run))
    powers = [np.linalg.matrix_power(stepper.operator, k) for k in range(203)]
    assert_close(stepper.forecast(203), stepper.last @ np.array(powers) @ stepper.advance, 1e-9)


def test_a_run_that_is_too_short_gives_nan():
    [[found]] = forecasts([Request([ExactDMD(2, delays=9)], ring(MU, DT * np.arange(5)), 3)])
    assert found.shape == (3, 5) and np.isnan(found).all()


def test_a_run_on_which_lapack_gives_up_spares_the_others():
    run = ring(MU, DT * np.arange(30))
    [failed], [found] = forecasts([Request([ExactDMD(2)], x, 3) for x in (np.nan * run, run)])
    assert np.isnan(failed).all()
    assert_close(found, ExactDMD(2).fit(run).forecast(3), 1e-9)


def test_a_fit_of_exponentials_stops_at_rounding_error(monkeypatch):
    projections, original = [], optimized.pseudo_inverse
    monkeypatch.setattr(optimized, "pseudo_inverse", lambda x: projections.append(x) or original(x))
    times = DT * np.arange(70)
    dmd = OptimizedDMD(affine=True, iterations=30)
    [[found]] = forecasts([Request([dmd], ring(MU, times[:50]), 20)])
    assert_close(found, ring(MU, times[50:]), 1e-9)
    assert len(projections) < 8
