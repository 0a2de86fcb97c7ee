"""A family's job gives what each of its variants gives alone, however it is padded and run."""

import dataclasses

import numpy as np
import pytest
from comparisons import assert_close
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import DT, MU, pulse, ring, spiral
from program_modes import batches, compiled, padded_in_numpy
from variants import EVERY_PAIR, variant

from jaxdmd import ExactDMD, KernelDMD, OptimizedDMD
from jaxdmd.dmd import optimized
from jaxdmd.dmd.families import family_key, forecasts
from jaxdmd.numerics.programs import run


def check(families, runs, steps, tolerance=1e-6):
    pairs = [(family, states) for family in families for states in runs]
    found = run(forecasts(family, states, steps) for family, states in pairs)
    for (family, states), results in zip(pairs, list(found), strict=True):
        for dmd, values in zip(family, results, strict=True):
            assert_close(values, dmd.fit(states).forecast(steps), tolerance)


@settings(max_examples=60)
@given(
    st.sampled_from([name for name in EVERY_PAIR if not name.startswith("extended")]),
    st.sampled_from([ring, spiral]),
    st.integers(20, 70),
    st.integers(1, 200),
)
def test_padding_changes_no_forecast(name, system, length, steps):
    dmd = variant(name)
    # Ranks that the runs support well, so that rounding is not amplified.
    family = [dataclasses.replace(dmd, rank=2), dataclasses.replace(dmd, rank=2, stabilize=True)]
    with padded_in_numpy():
        check([family], [system(MU, DT * np.arange(length))], steps, 1e-5)


@pytest.mark.parametrize("mode", [compiled, batches])
def test_compiled_jobs_give_the_forecasts_of_numpy(mode):
    kernel = KernelDMD(8, relative_width=3.0, affine=True, delays=2, lag=3, landmarks=24)
    families = [
        [ExactDMD(rank, affine=True, skip=0.2, stabilize=rank == 2) for rank in (2, 4)],
        [OptimizedDMD(2, affine=True, iterations=5)],
        [kernel, dataclasses.replace(kernel, relift=True)],
    ]
    assert [len({family_key(dmd) for dmd in family}) for family in families] == [1, 1, 1]
    with mode():
        check(families, [pulse(MU, DT * np.arange(length)) for length in (41, 47, 60)], 70)


def test_a_run_that_is_too_short_gives_nan():
    [[found]] = run([forecasts([ExactDMD(2, delays=9)], ring(MU, DT * np.arange(5)), 3)])
    assert found.shape == (3, 5) and np.isnan(found).all()


def test_a_fit_of_exponentials_stops_at_rounding_error(monkeypatch):
    projections, original = [], optimized.pseudo_inverse
    monkeypatch.setattr(optimized, "pseudo_inverse", lambda x: projections.append(x) or original(x))
    times = DT * np.arange(70)
    [[found]] = run(
        [forecasts([OptimizedDMD(affine=True, iterations=30)], ring(MU, times[:50]), 20)]
    )
    assert_close(found, ring(MU, times[50:]), 1e-9)
    assert len(projections) < 8
