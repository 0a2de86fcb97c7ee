"""The battery under a current profile. Most runs share one length, and so one compiled solve."""

import jax
import numpy as np
import pytest

from jaxdmd.systems import Battery, FitzHughNagumo, materials

T = np.linspace(0, 400, 9)
RANDOM = np.random.default_rng(0).uniform(-3, 3, (2, len(T), 1))
STEADY = np.ones((len(T), 1))
# In mol/m2, from empty to full: thickness, solid fraction, concentration and stoichiometry.
CATHODE = 25.4e-6 * 0.5 * 23900 * (0.936 - 0.442)
ANODE = 50e-6 * 0.58 * 16100 * (0.676 - 0.126)


def cell_with(**constants):
    """One size of anode particle keeps the mesh small and lets the cell settle sooner."""
    return Battery(anode_radii=1e-6, **constants)


def run(cell, t, controls):
    states = cell.simulate(None, t, controls=controls)
    return np.asarray(states), np.asarray(cell.output(None, t, states, controls=controls))[:, 0]


@pytest.mark.slow
def test_a_constant_profile_is_the_biased_discharge():
    cell = cell_with(amplitude=0.0, bias=2 * CATHODE * 96485 / 3600)
    assert cell.capacity == pytest.approx(cell.bias / 2)
    t = T + 30  # The first sample holds from t = 0.
    expected = cell.output(1.0, t, cell.simulate(1.0, t))[:, 0]
    np.testing.assert_allclose(run(cell_with(), t, 2 * STEADY)[1], expected, atol=1e-9)


@pytest.mark.slow
def test_a_brief_charge_moves_its_lithium_and_relaxes_to_the_open_circuit_voltage():
    t = np.array([0, 5000, 5000.001, 5010, 5020, 5060, 5060.001, 1e4, 1e5])
    rate = np.array([0, 0, -8, -2, 3, -6, 0, 0, 0])
    cell, gain = cell_with(soc=0.3), -np.sum(np.diff(t) * (rate[1:] + rate[:-1]) / 2) / 3600
    states, voltage = run(cell, t, rate)
    moved = np.diff(np.asarray(cell.lithium(None, states))[[0, -1]], axis=0)[0]
    # The double layers take the small remainder of the charge.
    np.testing.assert_allclose(moved / (gain * CATHODE), [1, 0, -1], atol=1e-3)
    cathode = materials.cathode_potential(0.936 - 0.494 * (0.3 + gain))
    anode = materials.anode_potential(0.126 + 0.55 * (0.3 + gain * CATHODE / ANODE))
    assert voltage[-1] == pytest.approx(float(cathode - anode), abs=1e-5)


def test_a_start_under_load_shows_the_ohmic_drop():
    cell = cell_with()
    loaded, resting = (run(cell, T, rate * STEADY)[1][0] for rate in (1, 0))
    # The double layers are short circuits in the first instant, as at a very high frequency.
    np.testing.assert_allclose(resting - loaded, cell.capacity * cell.impedance(1e12).real, 1e-4)


def test_tighter_tolerances_agree():
    voltage, tight = (
        run(cell, T, RANDOM[0])[1] for cell in (cell_with(), cell_with(rtol=1e-8, atol=1e-11))
    )
    assert np.abs(voltage - tight).max() < 1e-5 * np.ptp(tight)


@pytest.mark.slow
def test_snapshots_hold_each_profile_with_its_run():
    times, profiles = [T[:5], T], [RANDOM[0, :5], RANDOM[1]]
    data = cell_with(soc=0.4).snapshots(None, times, controls=profiles)
    assert (data.params.shape, data.control_names) == ((2, 0), ("c_rate",))
    for k, t in enumerate(times):
        np.testing.assert_array_equal(data.run_controls(k), profiles[k])
        expected = run(cell_with(soc=0.4), T, RANDOM[k])[1][: len(t)]
        np.testing.assert_allclose(data.run_states(k)[:, -1], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("soc", "controls", "error", "message"),
    [
        (0.1, STEADY, ValueError, "emptied before t = 400, from soc = 0.1"),
        (0.95, -STEADY, ValueError, "overfilled before t = 200"),
        # Past full only between two samples.
        (0.999, np.append(-1, STEADY[1:]), ValueError, "overfilled before t = 50"),
        # The solver gets through this one, to a voltage below zero.
        (0.34, 3 * STEADY, RuntimeError, "under the controls, before t = .*lower the C-rate"),
        (0.5, STEADY[1:], ValueError, r"Give \(9, 1\)"),
        (0.5, STEADY * np.nan, ValueError, "Fill the gaps"),
        (0.5, None, ValueError, "mu is None"),
    ],
)
def test_a_profile_that_cannot_be_followed_says_why(soc, controls, error, message):
    with pytest.raises(error, match=message):
        cell_with(soc=soc).simulate(None, T, controls=controls)


def test_misplaced_controls_are_refused():
    with pytest.raises(ValueError, match="take the place of frequency"):
        cell_with().simulate(1.0, T, controls=STEADY)
    with pytest.raises(ValueError, match="takes no controls"):
        FitzHughNagumo(nodes=8).simulate(0.02, T, controls=STEADY)
    with pytest.raises(ValueError, match="two samples a short time apart"):
        cell_with().simulate(None, [0, 1, 1], controls=[0, 0, 1])
    with pytest.raises(ValueError, match="run 1 the cell is emptied.*soc = 0.1"):
        cell_with(vary="soc").snapshots([0.5, 0.1], T, controls=[STEADY, STEADY])


@pytest.mark.slow
def test_an_overfilled_run_is_nan_under_jit():
    states = jax.jit(lambda u: cell_with(soc=0.95).simulate(None, T, controls=u))(-STEADY)
    np.testing.assert_array_equal(np.isfinite(states).all(axis=1), T < 180)
