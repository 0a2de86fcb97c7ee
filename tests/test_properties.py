"""Invariances that hold for any data."""

from unittest import mock

import numpy as np
from comparisons import assert_among, assert_close
from hypothesis import given
from hypothesis import strategies as st
from problems import MU, PARAMS, QUERY, TIMES, UNTIL, pulse, quick_fit, ring, snapshots

from jaxdmd import RBF, ExactDMD, KernelDMD, OptimizedDMD, ProjectedDMD, Snapshots
from jaxdmd.metrics import variation_error
from jaxdmd.numerics import sampling

generators = st.integers(0, 2**16).map(np.random.default_rng)
units = st.integers(-12, 12).map(lambda power: 10.0**power)
kernels = st.sampled_from(
    ["inverse_multiquadric", "gaussian", "multiquadric", "linear", "cubic", "thin_plate"]
)
linear_variants = st.sampled_from([ExactDMD, ProjectedDMD, OptimizedDMD])


def scattered(rng, dimension):
    """A Latin hypercube of eight points, so that no two are close."""
    return np.stack([rng.permutation(8) + rng.uniform(0, 0.5, 8) for _ in range(dimension)], 1)


@given(generators, kernels, st.integers(1, 3))
def test_an_interpolant_passes_through_its_data(rng, kernel, dimension):
    points, values = scattered(rng, dimension), rng.normal(size=(8, 2))
    assert_close(RBF(kernel, 4.0).fit(points, values)(points), values, 1e-9)


@given(generators, kernels, st.integers(1, 3))
def test_a_linear_tail_reproduces_a_plane(rng, kernel, dimension):
    points, slope = scattered(rng, dimension), rng.normal(size=dimension)
    query = rng.uniform(-2, 10, (4, dimension))
    found = RBF(kernel, 4.0, degree=1).fit(points, points @ slope + 3)
    assert_close(found(query), query @ slope + 3, 1e-9)


@given(generators, kernels, units)
def test_interpolation_ignores_the_order_origin_and_unit_of_the_points(rng, kernel, unit):
    points, values, query = scattered(rng, 2), rng.normal(size=8), rng.uniform(0, 7, (4, 2))
    order, factors, rbf = rng.permutation(8), np.array([unit, -1]), RBF(kernel, 4.0)
    moved = rbf.fit((points[order] + 50) * factors, values[order])
    assert_close(moved((query + 50) * factors), rbf.fit(points, values)(query), 1e-9)


@given(generators, linear_variants, st.integers(1, 5), st.integers(0, 30), units)
def test_any_linear_system_is_identified(rng, kind, rank, spare, unit):
    angles = 2 * np.pi * (np.arange(rank) + rng.uniform(0, 0.5, rank)) / rank
    eigenvalues = rng.uniform(0.7, 1.1, rank) * np.exp(1j * angles)
    run = unit * eigenvalues ** np.arange(25)[:, None] @ rng.normal(size=(rank, rank + spare))
    dynamics = kind().fit(run[:20])
    assert len(dynamics.eigenvalues) == rank
    assert_among(dynamics.eigenvalues, eigenvalues, 1e-8)
    assert_close(dynamics.forecast(5), run[20:], 1e-7)


@given(generators, st.sampled_from([ExactDMD, ProjectedDMD, KernelDMD]), st.booleans(), units)
def test_a_forecast_turns_and_scales_with_the_run(rng, kind, affine, unit):
    run, dmd = pulse(rng.uniform(1, 2), TIMES), kind(6, affine=affine)
    change = unit * np.linalg.qr(rng.normal(size=(12, 12)))[0]
    assert_close(dmd.fit(run @ change).forecast(5), dmd.fit(run).forecast(5) @ change, 1e-7)


@given(generators, st.sampled_from([ExactDMD, ProjectedDMD, KernelDMD]), st.integers(1, 8))
def test_stabilised_eigenvalues_of_a_bounded_run_lie_in_the_unit_disc(rng, kind, rank):
    run = rng.normal(size=(10, 9))
    run = np.vstack([run[:5], run[5:] / 4]) + 3
    assert np.abs(kind(rank, stabilize=True).fit(run).eigenvalues).max() <= 1 + 1e-9


@given(units, units, units)
def test_a_model_ignores_the_units_of_parameter_time_and_state(of_mu, of_time, of_state):
    data = Snapshots(of_mu * PARAMS, of_time * TIMES, of_state * snapshots().states)
    prediction = quick_fit(data, of_time * UNTIL).predict(of_mu * MU, of_time * QUERY)
    assert variation_error(of_state * ring(MU, QUERY), prediction) < 1e-5


@given(st.integers(0, 99), st.integers(1, 4), st.sampled_from([1, 10**9]))
def test_each_part_of_a_table_is_summed_with_its_own_weights(seed, split, large):
    random = np.random.default_rng(seed)
    runs, weights = random.standard_normal((3, 12, 5)), random.standard_normal((2, 3))
    table, parts = np.array(list(map(sampling.pad, runs))), [slice(split), slice(split, 5)]
    with mock.patch.object(sampling, "_LARGE", large):
        found = sampling.blend_parts(weights, table, parts, np.arange(12.0))
    for values, own, part in zip(found, weights, parts, strict=True):
        np.testing.assert_allclose(values, np.tensordot(own, runs[..., part], 1), atol=1e-10)
