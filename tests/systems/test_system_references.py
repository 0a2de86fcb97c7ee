"""FitzHugh-Nagumo and ferrocyanide at full size, against SciPy's BDF and against theory."""

import functools

import numpy as np
import pytest

from jaxdmd.systems import Ferrocyanide, FitzHughNagumo

T = np.linspace(0, 10, 1001)


@functools.cache
def outputs(system, mu):
    return np.asarray(system.output(mu, T, system.simulate(mu, T)))


def reference(folder, name):
    return np.loadtxt(folder / "reference" / f"{name}.csv", delimiter=",", skiprows=1)


@pytest.mark.slow
def test_fitzhugh_nagumo_matches_the_reference(public_data):
    ours = np.hstack([outputs(FitzHughNagumo(), mu) for mu in (0.0225, 0.0275)])
    assert np.abs(ours - reference(public_data, "fitzhugh_nagumo")[:, 1:]).max() < 1e-4


@pytest.mark.slow
def test_ferrocyanide_matches_the_reference(public_data):
    ours = np.hstack([outputs(Ferrocyanide(), mu) for mu in (1000, 4800)])
    truth = reference(public_data, "ferrocyanide")[:, 1:]
    assert (np.abs(ours - truth).max(axis=0) < 1e-4 * np.abs(truth).max(axis=0)).all()


@pytest.mark.slow
def test_spot_values_need_no_data_files():
    # From reference/fitzhugh_nagumo.csv and ferrocyanide.csv: SciPy's BDF at 1e-10 and 1e-9.
    np.testing.assert_allclose(
        outputs(FitzHughNagumo(), 0.0225)[[10, 1000]],
        [[0.60834266, 0.014519479], [0.53005676, 0.063822895]],
        atol=1e-4,
    )
    np.testing.assert_allclose(
        outputs(Ferrocyanide(), 1000)[[10, 1000], 0], [50.911558, 20.697069], atol=5e-3
    )


@pytest.mark.parametrize(
    ("bias", "diffusivity", "rpm"), [(1.0, 6.67e-10, 1000), (-0.6, 7.26e-10, 4000)]
)
def test_a_large_potential_gives_the_levich_current(bias, diffusivity, rpm):
    omega, viscosity, bulk = rpm * 2 * np.pi / 60, 8.917e-7, 10.0
    levich = 0.62 * 96485 * diffusivity ** (2 / 3) * omega**0.5 * viscosity ** (-1 / 6) * bulk
    current = outputs(Ferrocyanide(bias=bias, amplitude=0.0), rpm)[-1, 0]
    # The model's layer thickness has the factor 1.61, and 1 / 1.61 is 0.18 % above 0.62.
    assert current == pytest.approx(np.sign(bias) * levich, rel=2.5e-3)
