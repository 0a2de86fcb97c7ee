"""The plots draw the right numbers, on the right axes, and touch nothing else."""

import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from problems import quick_fit, snapshots

import jaxdmd
from jaxdmd import plot

T = np.linspace(0, 6, 61)
X = np.linspace(0, 1, 12)
HERTZ = np.logspace(-2, 2, 5)
RC = 1 / (1 + 1j * HERTZ)


def wave(mu):
    """A damped travelling wave over a weak decay: one conjugate pair and one real mode."""
    t, x = T[:, None], X[None]
    return mu * (np.exp(-0.1 * t) * np.cos(np.pi * t - 4 * x) + 0.1 * np.exp(-t) * x**2)


@pytest.fixture(scope="module")
def model():
    mus = np.linspace(1, 2, 4)
    states = np.array([wave(mu)[:41] for mu in mus])
    data = jaxdmd.Snapshots(mus, T[:41], states, fields={"tip": slice(0, 1)}, param_names=["gain"])
    rbf, dmd = jaxdmd.RBF(shape=1.0), jaxdmd.ExactDMD(3)
    return jaxdmd.fit(data, 6.0, rbf=rbf, dmd=dmd, clock="physical")


@pytest.fixture(scope="module")
def dynamics():
    return jaxdmd.ExactDMD(3).fit(wave(1.0), 0.1)


@pytest.mark.parametrize("name", ["cost_$_in_$", "$x$", "_hidden"])
def test_names_are_drawn_as_plain_text(name):
    labels = {"param_names": [name], "channel_names": [name]}
    model = quick_fit(snapshots(lambda mu, t: mu * np.exp(-t)[:, None], **labels))
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plot.prediction(model, 1.2, T).figure.savefig(picture, format="svg")
    assert (
        f"{name}</text>" in picture.getvalue()
        and f">{name} = 1.2<" in picture.getvalue().replace("\u200b", "")
    )


def test_a_prediction_is_drawn_with_its_band_and_the_truth(model):
    two, truth = model.select([0, 5]), wave(1.4)[:, [0, 5]]
    ax = plot.prediction(two, 1.4, T, truth=truth, deviations=3)
    values, sigma = np.asarray(two.predict(1.4, T)), np.asarray(two.error_estimate(1.4, T))
    assert_allclose([line.get_ydata() for line in ax.lines], [*values.T, *truth.T])
    edge = ax.collections[1].get_paths()[0].vertices
    heights = edge[edge[:, 0] == T[20], 1] - values[20, 1]
    assert_allclose(sorted(heights), [-3 * sigma[20, 1], 3 * sigma[20, 1]])
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["tip", "±3σ", "channel 1", "truth"]
    assert ax.get_title() == "gain = 1.4"


def test_the_band_can_be_left_out_and_the_truth_be_a_vector(model):
    ax = plot.prediction(model.select("tip"), 1.4, T, truth=wave(1.4)[:, 0], deviations=0)
    assert (len(ax.lines), len(ax.collections)) == (2, 0)


def test_the_spectrum_is_drawn_in_discrete_or_continuous_time(dynamics):
    points = np.asarray(plot.spectrum(dynamics).collections[0].get_offsets())
    expected = np.exp(0.1 * np.array([-1, -0.1 - np.pi * 1j, -0.1 + np.pi * 1j]))
    assert_allclose(points[:, 0] + 1j * points[:, 1], expected)
    points = plot.spectrum(dynamics, continuous=True).collections[0].get_offsets()
    assert_allclose(points, [[0, -1], [-0.5, -0.1], [0.5, -0.1]], atol=1e-9)


def test_a_conjugate_pair_of_modes_counts_once(dynamics):
    real, imaginary, decay = plot.modes(dynamics, 2, x=X).lines
    assert_allclose(np.hypot(real.get_ydata(), imaginary.get_ydata()), len(X) ** -0.5)
    assert_allclose(decay.get_xydata().T, [X, X**2 / np.linalg.norm(X**2)], atol=1e-9)


def test_opposite_frequencies_of_complex_data_are_two_modes():
    run = np.stack([2 * np.exp(1j * T), np.exp(-1j * T)], axis=1)
    ax = plot.modes(jaxdmd.ExactDMD(2).fit(run, 0.1))
    assert len(ax.get_legend().get_texts()) == 2


def test_an_rc_element_is_a_semicircle_above_the_axis():
    x, y = plot.nyquist(RC).lines[0].get_data()
    assert_allclose(y, np.sqrt(0.25 - (x - 0.5) ** 2))


def test_an_rc_element_lags_by_45_degrees_at_its_corner():
    magnitude, phase = plot.bode(HERTZ, RC, label="RC")
    assert_allclose(magnitude.lines[0].get_xydata()[2], [1, 0.5**0.5])
    assert_allclose(phase.lines[0].get_xydata()[2], [1, -45])
    assert (magnitude.get_yscale(), phase.get_xscale()) == ("log", "log")


def test_a_single_impedance_is_visible():
    assert plot.nyquist(1 - 1j).lines[0].get_marker() == "o"


def test_given_axes_are_used_and_no_global_state_changes(model, dynamics, tmp_path):
    before = dict(matplotlib.rcParams), plt.get_fignums()
    axes = Figure().subplots(6)
    assert plot.prediction(model.select("tip"), 1.4, T, ax=axes[0]) is axes[0]
    assert plot.spectrum(dynamics, ax=axes[1]) is axes[1]
    assert plot.modes(dynamics, ax=axes[2]) is axes[2]
    assert plot.nyquist(RC, ax=axes[3]) is axes[3]
    assert plot.bode(HERTZ, RC, ax=axes[4:]) == tuple(axes[4:])
    plot.spectrum(dynamics).figure.savefig(tmp_path / "spectrum.png")
    assert (dict(matplotlib.rcParams), plt.get_fignums()) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, d: plot.prediction(m, 1.4, T), "12 channels.*select"),
        (lambda m, d: plot.prediction(m.select(0), 1.4, T, truth=T[:5]), "same times"),
        (lambda m, d: plot.prediction(m.select(0), 1.4, T, deviations=-1), "deviations"),
        (lambda m, d: plot.spectrum(m), r"model\.spectrum\(mu\)"),
        (lambda m, d: plot.modes(d, x=T), "one position a channel"),
        (lambda m, d: plot.nyquist(np.ones((2, 2))), "one vector"),
        (lambda m, d: plot.bode(HERTZ[:2], RC), "one impedance a frequency"),
        (lambda m, d: plot.bode(-HERTZ, RC), "positive"),
        (lambda m, d: plot.bode(HERTZ, RC, ax=Figure().add_subplot()), "two axes"),
    ],
)
def test_bad_input_names_its_remedy(model, dynamics, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model, dynamics)
