"""DMD of single runs whose spectrum is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparisons import assert_among, assert_close, assert_parallel, matching
from problems import DT, MU, PATTERNS, TIMES, pulse, ring, ring_rates

from jaxdmd import ExactDMD, ExtendedDMD, KernelDMD, OptimizedDMD, ProjectedDMD

linear_variants = pytest.mark.parametrize("kind", [ExactDMD, ProjectedDMD, OptimizedDMD])
# From the tests of PyDMD (MIT), for its `input_sample.npy` at rank 2.
PYDMD_EIGENVALUES = np.array([-0.809016994 + 0.587785252j, -0.473868662 + 0.880595532j])


def rotation(modulus, count):
    values = (modulus * np.exp(0.5j)) ** np.arange(count)
    return np.stack([values.real, values.imag], axis=1) @ PATTERNS[:2]


def slow_manifold(start, count):
    """`x <- 0.9 x`, `y <- 0.5 y + (0.81 - 0.5) x^2`, with the eigenfunctions `x` and `y - x^2`."""
    run = [start]
    for _ in range(count - 1):
        x, y = run[-1]
        run.append((0.9 * x, 0.5 * y + 0.31 * x**2))
    return np.array(run)


@linear_variants
def test_pydmd_sample(public_data, kind):
    run = np.load(public_data / "pydmd" / "input_sample.npy").T
    assert_among(kind(2).fit(run).eigenvalues, PYDMD_EIGENVALUES, 1e-8)


@linear_variants
def test_two_complex_standing_patterns(kind):
    x, t = np.linspace(-5, 5, 60), np.linspace(0, 4 * np.pi, 15)
    patterns, rates = (
        np.array([1 / np.cosh(x + 3), np.tanh(x) / np.cosh(x)]),
        np.array([2.8j, 2.3j]),
    )
    dynamics = kind(2).fit(np.exp(np.outer(t, rates)) @ patterns, t[1])
    order = matching(dynamics.rates, rates)
    assert_close(dynamics.rates[order], rates, 1e-10)
    assert_parallel(dynamics.modes[:, order], patterns.T, 1e-10)
    assert_close(np.abs(dynamics.amplitudes[order]), np.linalg.norm(patterns, axis=1), 1e-10)


def test_extended_dmd_finds_koopman_eigenfunctions_away_from_the_run():
    dmd = ExtendedDMD(dictionary=lambda u: jnp.array([u[0], u[1], u[0] ** 2]))
    dynamics, eigenvalues = dmd.fit(slow_manifold((1.0, -1.0), 15)), np.array([0.9, 0.5, 0.81])
    order = matching(dynamics.eigenvalues, eigenvalues)
    assert_close(dynamics.eigenvalues[order], eigenvalues, 1e-10)
    x, y = states = np.random.default_rng(0).normal(size=(2, 9))
    expected = np.stack([x, y - x**2, x**2], axis=1)
    assert_parallel(dynamics.eigenfunctions(states.T)[:, order], expected, 1e-9)
    assert_parallel(dynamics.modes[:, order], np.array([[1.0, 0, 0], [0, 1, 1]]), 1e-9)


def test_a_polynomial_kernel_finds_the_products_of_eigenvalues():
    factor = 0.97 * np.exp(0.5j)
    dynamics = KernelDMD(kernel="polynomial").fit(rotation(0.97, 30))
    eigenvalues = np.array([1, factor, factor**2, abs(factor) ** 2])
    assert len(dynamics.eigenvalues) == 6
    order = matching(dynamics.eigenvalues, eigenvalues)
    assert_close(dynamics.eigenvalues[order], eigenvalues, 1e-8)
    z = np.array([0.3 + 1j, -0.7 + 0.2j, 0.5 - 0.5j])
    found = dynamics.eigenfunctions(np.stack([z.real, z.imag], axis=1) @ PATTERNS[:2])
    assert_parallel(found[:, order[1:2]], z[:, None], 1e-8)


@pytest.mark.parametrize("landmarks", [256, 24])
def test_a_gaussian_kernel_finds_the_harmonics_of_a_cycle(landmarks):
    run = rotation(1.0, 120)
    dynamics = KernelDMD(9, width=1.5, landmarks=landmarks).fit(run[:100])
    assert_among(dynamics.eigenvalues, np.exp(0.5j * np.arange(-3, 4)), 1e-3)
    assert_close(dynamics.forecast(20), run[100:], 1e-3)


def test_relifting_follows_a_map_that_no_finite_koopman_matrix_does():
    run = [0.3]
    for _ in range(39):
        run.append(3.7 * run[-1] * (1 - run[-1]))

    def forecast(relift):
        dmd = ExtendedDMD(dictionary=lambda x: jnp.concatenate([x, x**2]), relift=relift)
        return dmd.fit(run[:30]).forecast(10)[:, 0]

    assert_close(forecast(relift=True), run[30:], 1e-9)
    assert np.abs(forecast(relift=False) - run[30:]).max() > 0.1


@linear_variants
def test_delays_resolve_a_scalar_series(kind):
    def series(t):
        return np.sin(2 * t) + np.exp(-0.1 * t) * np.cos(0.7 * t)

    dynamics = kind(4, delays=6, lag=2).fit(series(TIMES), DT)
    assert_among(dynamics.rates, np.array([2j, -2j, -0.1 + 0.7j, -0.1 - 0.7j]), 1e-8)
    assert_close(dynamics.forecast(8)[:, 0], series(TIMES[-1] + TIMES[1:9]), 1e-8)


@linear_variants
def test_affine_takes_an_offset_on_top_of_the_rank(kind):
    run = rotation(0.95, 40) + 100 * PATTERNS[0]
    dynamics = kind(2, affine=True).fit(run[:30])
    assert_among(dynamics.eigenvalues, np.array([1, 0.95 * np.exp(0.5j)]), 1e-9)
    assert_close(dynamics.forecast(10), run[30:], 1e-9)


@linear_variants
def test_skip_ignores_a_transient(kind):
    run = ring(MU, TIMES)
    run[:10] = np.random.default_rng(0).normal(size=(10, 5))
    assert_among(kind(3, skip=0.25).fit(run, DT).rates, ring_rates(MU), 1e-9)


@linear_variants
def test_a_negative_real_eigenvalue(kind):
    run = np.array([-0.8, 0.9]) ** np.arange(20)[:, None] @ PATTERNS[:2]
    dynamics = kind(2).fit(run[:14], 2.0)
    assert_among(dynamics.eigenvalues, np.array([-0.8, 0.9]), 1e-10)
    assert_close(dynamics.reconstruct(2.0 * np.arange(20)), run, 1e-9)


def test_a_zero_initial_state_is_reconstructed():
    run = (1 - 0.8 ** np.arange(20.0))[:, None] * PATTERNS[:1]
    assert_close(ExactDMD(affine=True).fit(run).reconstruct(np.arange(20)), run, 1e-9)


def test_a_defective_eigenvalue_is_forecast():
    ramp = np.stack([np.ones(30), np.arange(30.0)], axis=1)
    assert_close(ExactDMD().fit(ramp[:20]).forecast(10), ramp[20:], 1e-10)


@linear_variants
@pytest.mark.parametrize("rank", [None, 50, np.int32(3), np.array(3)])
def test_ranks_that_are_absent_too_high_or_numpy_integers(kind, rank):
    rates = kind(rank).fit(ring(MU, TIMES), DT).rates
    assert len(rates) == 3
    assert_among(rates, ring_rates(MU), 1e-9)


def test_modes_come_strongest_first():
    run = np.array([1, 100, 10]) * np.array([0.9, 0.8, 0.7]) ** np.arange(20)[:, None] @ PATTERNS
    assert_close(ExactDMD().fit(run).eigenvalues, [0.8, 0.7, 0.9], 1e-10)


def test_vmap_over_runs_pads_a_rank_above_the_datas_with_zeros():
    runs = np.array([ring(mu, TIMES) for mu in (1.0, 2.0)])
    found = jax.jit(jax.vmap(lambda run: ExactDMD(5).fit(run, DT).eigenvalues))(runs)
    for values, mu in zip(np.asarray(found), (1.0, 2.0), strict=True):
        assert_among(values, np.append(np.exp(DT * ring_rates(mu)), [0, 0]), 1e-10)


class TestStabilisation:
    def test_spurious_growth_is_pulled_back_along_its_ray(self):
        run = pulse(MU, TIMES)
        free = ExactDMD(8).fit(run).eigenvalues
        assert np.abs(free).max() > 1.001
        expected = free / np.maximum(np.abs(free), 1)
        assert_among(ExactDMD(8, stabilize=True).fit(run).eigenvalues, expected, 1e-9)

    @linear_variants
    @pytest.mark.parametrize("modulus", [0.9, 1.0, 1.01, 1.2])
    def test_true_decay_and_true_growth_are_kept(self, kind, modulus):
        run = rotation(modulus, 80)
        assert_close(kind(2, stabilize=True).fit(run[:60]).forecast(20), run[60:], 1e-8)

    def test_growth_without_oscillation_is_kept(self):
        run = 1.05 ** np.arange(50.0)[:, None]
        assert_close(ExactDMD(stabilize=True).fit(run[:30]).forecast(20), run[30:], 1e-9)


def test_optimized_dmd_is_unbiased_under_noise_where_exact_dmd_is_not():
    runs = rotation(1.0, 100) + 0.15 * np.random.default_rng(0).normal(size=(20, 100, 5))
    exact, optimized = (
        np.array([np.abs(dmd.fit(run).eigenvalues).mean() for run in runs])
        for dmd in (ExactDMD(2), OptimizedDMD(2))
    )
    # Regression on noisy inputs shrinks by the signal's share of their variance.
    assert exact.mean() == pytest.approx(0.5 / (0.5 + 0.15**2), abs=0.01)
    assert abs(optimized.mean() - 1) < min(3 * optimized.std() / len(runs) ** 0.5, 1e-3)
