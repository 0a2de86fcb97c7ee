"""What holds for each of the three models."""

import dataclasses

import jax
import numpy as np
import pytest

from jaxdmd.systems import Battery, Ferrocyanide, FitzHughNagumo

T = np.linspace(0, 0.3, 4)
# A small system with its mu, and the change that makes the system larger.
CASES = {
    "fitzhugh_nagumo": (
        FitzHughNagumo(nodes=48, vary=("epsilon", "b")),
        np.array([0.025, 0.5]),
        {"nodes": 512},
    ),
    "ferrocyanide": (
        Ferrocyanide(nodes=48, vary=("rotation_rate", "beta")),
        np.array([3000.0, 0.4]),
        {"nodes": 512},
    ),
    "battery": (Battery(), np.array([2.0]), {"refine": 4}),
}
each_case = pytest.mark.parametrize(("system", "mu", "larger"), CASES.values(), ids=CASES)


def gradient_program(system, mu):
    def last_output(mu):
        return system.output(mu, T, system.simulate(mu, T))[-1, 0]

    lowered = jax.jit(jax.value_and_grad(last_output)).lower(mu)
    # These programs take far longer to optimise than to run. XLA may drop the options one day.
    try:
        return lowered.compile(
            {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
        )
    except jax.errors.JaxRuntimeError:
        return lowered.compile()


@each_case
def test_shifted_solver_inverts_the_true_jacobian(system, mu, larger):
    @jax.jit
    def round_trip(noise, x, shift):
        y = system.initial_state() + 0.01 * system.state_scale() * noise
        x = x * system.state_scale()
        b = shift * x - jax.jvp(lambda y: system.rhs(0.1, y), (y,), (x,))[1]
        return system.shifted_solver(0.1, y, shift)(b) / system.state_scale()

    noise, x = np.random.default_rng(0).uniform(-1, 1, (2, system.size))
    for shift in (10.0, 1e5):
        np.testing.assert_allclose(round_trip(noise, x, shift), x, atol=1e-8)


@pytest.mark.slow
@each_case
def test_gradient_matches_finite_differences_in_linear_memory(system, mu, larger):
    system = dataclasses.replace(system, rtol=1e-8, atol=1e-10)
    large = dataclasses.replace(system, **larger)
    small_program, large_program = (gradient_program(s, mu) for s in (system, large))
    gradient = small_program(mu)[1]
    for slope, step in zip(gradient, np.diag(1e-4 * mu), strict=True):
        difference = small_program(mu + step)[0] - small_program(mu - step)[0]
        np.testing.assert_allclose(slope, difference / (2 * step.sum()), rtol=1e-4)

    small_bytes, large_bytes = (
        program.memory_analysis().temp_size_in_bytes for program in (small_program, large_program)
    )
    assert large.size > 10 * system.size
    assert large_bytes / large.size < 1.5 * small_bytes / system.size
    assert large_bytes < 200 * 8 * large.size


@each_case
def test_solve_lowers_for_cuda_without_host_callbacks(system, mu, larger):
    traced = jax.jit(dataclasses.replace(system, **larger).simulate).trace(mu, T)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("system", "size", "parameter", "outputs"),
    [
        (FitzHughNagumo(), 16384, "epsilon", {"v0": 0, "w0": 8192}),
        (Ferrocyanide(), 4003, "rotation_rate", {"J": 4003}),
        (Battery(), 325, "frequency", {"voltage": 325}),
    ],
)
def test_defaults_are_those_of_the_paper(system, size, parameter, outputs):
    assert (system.size, system.param_names) == (size, (parameter,))
    assert {name: system.fields[name].start for name in system.output_names} == outputs
