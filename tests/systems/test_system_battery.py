import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdmd.systems import Battery, impedance_from_run

# From reference/battery_impedance.csv: PyBaMM's EISSimulation at 50 % charge, in ohm m2.
PYBAMM = {
    0.01: 1.987526e-3 - 1.617252e-3j,
    3.69: 4.456315e-4 - 1.016913e-4j,
    1e4: 1.667464e-4 - 4.069653e-5j,
}
HERTZ = np.array([0.01, 0.025, 0.1, 0.271, 1, 2.239, 3.69, 10, 100, 1000, 3689.776, 1e4])
meshes = pytest.mark.parametrize(("refine", "bound"), [(1, 0.03), (4, 0.01)])


def run(cell, frequency):
    t = cell.time_grid(frequency)
    states = cell.simulate(frequency, t)
    return t, states, cell.output(frequency, t, states)


@meshes
def test_impedance_matches_pybamm(public_data, refine, bound):
    file = public_data / "reference" / "battery_impedance.csv"
    hertz, real, imaginary = np.loadtxt(file, delimiter=",", skiprows=1).T
    assert (
        np.abs(Battery(refine=refine).impedance(hertz) / (real + 1j * imaginary) - 1).max() < bound
    )


@meshes
def test_impedance_spot_values_need_no_data_files(refine, bound):
    ours = Battery(refine=refine).impedance(HERTZ)[np.isin(HERTZ, list(PYBAMM))]
    np.testing.assert_allclose(ours, list(PYBAMM.values()), rtol=bound)


@pytest.mark.slow
@pytest.mark.parametrize("frequency", [0.01, 3.69, 1e4])
def test_a_run_has_the_linearised_impedance(frequency):
    cell = Battery()
    t, _, voltage = run(cell, frequency)
    measured = impedance_from_run(t, cell.current(frequency, t), voltage, frequency)
    np.testing.assert_allclose(measured, cell.impedance(HERTZ)[frequency == HERTZ][0], rtol=0.01)


@pytest.mark.parametrize("frequency", [0.01, 1e4])
@pytest.mark.slow
def test_solver_error_is_far_below_the_swing(frequency):
    voltage, tight = (
        run(cell, frequency)[2] for cell in (Battery(), Battery(rtol=1e-7, atol=1e-10))
    )
    assert np.abs(voltage - tight).max() < 1e-5 * np.ptp(tight) / 2


def test_the_cell_rests_at_its_open_circuit_voltage():
    _, states, voltage = run(Battery(amplitude=0.0), 0.01)
    np.testing.assert_allclose(voltage, 3.624395, atol=1e-6)
    np.testing.assert_allclose(states, 0, atol=1e-8)


def test_a_discharge_moves_lithium_by_faradays_law_and_conserves_it():
    cell = Battery(bias=10.0)
    t, states, voltage = run(cell, 0.05)
    anode, electrolyte, cathode = np.asarray(cell.lithium(0.05, states)).T
    assert anode[0] == pytest.approx(50e-6 * 0.58 * 16100 * (0.126 + 0.676) / 2)
    np.testing.assert_allclose(
        anode + electrolyte + cathode, (anode + electrolyte + cathode)[0], rtol=1e-12
    )
    # The double layers take the small remainder of the charge.
    assert cathode[-1] - cathode[0] == pytest.approx(10.0 * t[-1] / 96485, rel=1e-3)
    assert voltage[-1, 0] < voltage[0, 0]


def test_an_exhausted_cell_fails_by_name():
    with pytest.raises(RuntimeError, match="Battery failed at frequency = 0.001"):
        run(Battery(bias=100.0), 0.001)


def test_time_grid_has_a_row_for_each_frequency():
    np.testing.assert_allclose(
        Battery.time_grid([1, 4], periods=2, samples=2), np.outer([1, 0.25], [0, 0.5, 1, 1.5, 2])
    )


@given(st.floats(1e-2, 1e4), st.floats(-3, 3), st.floats(0, 50))
def test_impedance_from_run_ignores_offset_harmonics_and_early_periods(frequency, angle, start):
    phase = start + np.arange(201) / 20
    wave, impedance = np.exp(2j * np.pi * phase), 1e-3 * np.exp(1j * angle)
    voltage = 3.6 - (impedance * wave).imag + 1e-4 * (wave**2).real
    voltage[:100] += 0.1
    measured = impedance_from_run(phase / frequency, wave.imag, voltage, frequency)
    np.testing.assert_allclose(measured, impedance, rtol=1e-8)


T = np.arange(201) / 20
SINE = np.sin(2 * np.pi * T)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((T**2, SINE, SINE, 1.0), "even steps"),
        ((T, SINE, SINE, 0.25), "shorter than 5 periods"),
        ((T, SINE, SINE, 10.0), "2 samples a period"),
        ((T, SINE, SINE, 1.03), "whole number of samples"),
        ((T, SINE, SINE, 5.0), "does not oscillate"),
        ((T, SINE, SINE * np.nan, 1.0), "finite"),
    ],
)
def test_a_bad_window_is_an_error_or_nan_under_jit(arguments, message):
    with pytest.raises(ValueError, match=message):
        impedance_from_run(*arguments)
    assert np.isnan(jax.jit(impedance_from_run)(*arguments))
