"""A run that disagrees with its neighbours is named, and no sound one is."""

import itertools

import numpy as np
import pytest
from printouts import shown
from verdicts import RATES, T, fitted, rod, swell

import jaxdmd

FAULTS = {
    "turns to zeros": (swell, 3, lambda run: run * (T < 6.2)[:, None]),
    "wrong label": (swell, 5, lambda _: swell(1.05)),
    "wrong label, which a flexible clock could absorb": (swell, 0, lambda _: swell(1.95)),
    "spike": (rod, 2, lambda run: run + 5 * (abs(T - 4) < 0.2)[:, None]),
    "swapped channels": (swell, 2, lambda run: run[:, ::-1]),
    "another unit": (rod, 4, lambda run: 1000 * run),
    "wrong sign, on the edge": (rod, 0, np.negative),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_run_is_named(name):
    system, bad, spoil = FAULTS[name]
    states = [system(rate) for rate in RATES]
    states[bad] = spoil(states[bad])
    model, told = fitted(RATES, states)
    assert model.validation.suspects == (bad,)
    assert told[0].startswith(f"run {bad} ") and told[0] in shown(model, "warning")


@pytest.mark.slow
def test_two_bad_runs_on_a_grid_are_named_also_in_the_saved_model(tmp_path):
    params = list(itertools.product(np.linspace(1, 2, 5), np.linspace(1, 2, 4)))
    states = [load * rod(rate) for rate, load in params]
    states[6], states[13] = 0.5 * states[6], states[13][::-1]
    fitted(params, states)[0].save(tmp_path / "model.h5")
    assert jaxdmd.load(tmp_path / "model.h5").validation.suspects == (6, 13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "system"),
    [
        (np.append(RATES, 4), rod),
        (np.geomspace(0.1, 30, 8), rod),
        (np.linspace(0, 2, 9), rod),
        (RATES, lambda rate: rod(rate) * np.exp(4 * rate)),
    ],
    ids=["a lone run far away", "decades", "from rest", "steep growth"],
)
def test_a_run_that_is_merely_hard_to_predict_is_not_named(rates, system):
    assert fitted(rates, [system(rate) for rate in rates])[0].validation.suspects == ()
