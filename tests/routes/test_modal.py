"""The modal route, against sums of exponentials that are known in closed form."""

import functools

import numpy as np
import pytest
from accelerator import as_accelerator
from comparisons import assert_among, assert_close, assert_parallel, matching
from fitted import assert_predicts, fit_of
from hypothesis import given
from hypothesis import strategies as st
from printouts import shown

import jaxdmd
from jaxdmd.dmd.tracking import Modes, matched, rates_of

T, LATER, MUS = np.linspace(0, 30, 201), np.linspace(0, 45, 150), np.linspace(1, 2, 7)
SHAPES = np.random.default_rng(0).normal(size=(3, 4, 2)) @ [1, 1j]


def rates(mu):
    """The first two frequencies cross at 1.6, and the third is a forcing."""
    return np.array([-0.02 * mu + 1j * (0.4 + mu), -0.03 + 1j * (4 - 1.25 * mu), 3.7j])


def waves(mu, t):
    return np.exp(np.outer(t, rates(mu))) * np.array([[1, mu, 1 / mu]]) @ SHAPES


def structure(mu, t):
    return 2 + waves(mu, t).real


@functools.cache
def model():
    return fit_of(structure, MUS, T, LATER[-1])


def test_the_plain_call_follows_crossing_frequencies_and_says_what_the_others_scored():
    assert model().route == "modal"
    assert_predicts(model(), structure, (1.08, 1.58, 1.93), LATER, 1e-3)
    scores = dict(model().validation.routes)
    assert scores["forecast_first"] > 0.1 and scores["modal"] == model().validation.expected
    assert all(
        f"{name}: " in shown(model(), "routes tried")
        for name in ("forecast_first", "modal", "pooled")
    )


def test_the_spectrum_holds_the_interpolated_modes():
    spectrum = model().spectrum(1.24)
    assert len(spectrum.rates) == 7
    assert_among(spectrum.rates, [*rates(1.24), *rates(1.24).conj(), 0], 1e-5)
    assert_parallel(
        np.asarray(spectrum.modes)[:, matching(spectrum.rates, rates(1.24))], SHAPES.T, 1e-4
    )


def test_the_plot_draws_frequency_and_damping_against_the_parameter():
    above, below = jaxdmd.plot.rates(model(), [1.1, 1.9])
    (x, frequencies), (_, dampings) = (
        ax.collections[0].get_offsets().data.T for ax in (above, below)
    )
    found = -dampings + 2j * np.pi * frequencies
    assert_among(found[x == 1.9], [*rates(1.9), 0], 1e-5)
    assert len(found) == 8 and len(jaxdmd.plot.rates(model())[0].collections[0].get_offsets()) > 100
    with pytest.raises(ValueError, match="varies 0 parameters"):
        jaxdmd.plot.rates(model(), [1.5])


def test_its_settings_give_the_same_model():
    settings = {key: getattr(model(), key) for key in ("rbf", "dmd", "clock", "route")}
    again = fit_of(structure, MUS, T, LATER[-1], **settings)
    assert_close(again.predict(1.3, LATER), model().predict(1.3, LATER), 1e-9)


@pytest.mark.parametrize(
    ("run", "noise", "bound"),
    [(structure, 0.03, 0.03), (waves, 0, 1e-3), (lambda mu, t: structure(mu, t)[:, :1], 0, 1e-3)],
    ids=["noise", "complex", "one sensor"],
)
def test_other_data(run, noise, bound):
    found = fit_of(run, MUS, T, LATER[-1], noise, route="modal")
    assert_predicts(found, run, (1.08, 1.75), LATER, bound)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_run_on_a_crossing_does_not_spoil_its_neighbours(seed):
    def pair(mu, t):
        return (np.exp(np.outer(t, [4j * mu - 0.1, (9 - 2 * mu) * 1j - 0.15])) @ SHAPES[:2]).real

    t = np.linspace(0, 4, 61)
    states = np.array([pair(mu, t) for mu in MUS])
    states += 0.03 * states.std() * np.random.default_rng(seed).normal(size=states.shape)
    found = jaxdmd.fit(jaxdmd.Snapshots(MUS, t, states), 6.0, route="modal")
    assert_predicts(found, pair, (1.42, 1.57), 1.5 * t, 0.06)


def test_two_runs_keep_all_their_modes():
    assert fit_of(structure, MUS[:2], T, T[-1], route="modal").dmd.rank >= 6


def test_runs_that_are_no_sum_of_exponentials_are_refused():
    def spikes(mu, t):
        return np.eye(len(t))[:, : len(t) : 2] * mu

    with pytest.raises(
        ValueError, match="'modal' cannot serve.*misses the training runs.*leave it out"
    ):
        fit_of(spikes, MUS, T, T[-1], route="modal")
    with pytest.raises(ValueError, match="fewer than 12 snapshots"):
        fit_of(structure, MUS, T[:8], T[8], route="modal")


def test_the_compiled_rates_are_those_of_each_run():
    runs = [structure(mu, T[:60]) for mu in MUS[:2]]
    with as_accelerator() as batches:
        found = rates_of(jaxdmd.OptimizedDMD(6, delays=4, lag=3, affine=True), runs)
    assert len(batches) == 1
    for exponents, mu in zip(found, MUS, strict=False):
        assert_among(exponents / T[1], [*rates(mu), *rates(mu).conj()], 1e-7)


@given(st.integers(0, 2**16))
def test_modes_are_matched_in_whatever_order_they_come(seed):
    random = np.random.default_rng(seed)
    mus = random.permutation(MUS)
    orders = [random.permutation(3) for _ in mus]
    shuffled = [Modes(T[1] * rates(mu)[k], SHAPES[k]) for mu, k in zip(mus, orders, strict=True)]
    assert not np.ptp(matched(shuffled, mus[:, None] - 1, 100).coefficients.real, axis=0).any()
