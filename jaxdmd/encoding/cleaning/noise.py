"""Finding white noise in the runs, and taking it out."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Inexact

from ...data.runs import ReducedRuns
from ...dmd.exponentials import logarithm, pseudo_inverse, waves
from ...forecasting.candidates import optimized_families
from ...forecasting.task import ForecastTask
from ...numerics.backend import adjoint, squared
from ...numerics.threads import threaded

_LEAST_SNAPSHOTS = 16
# Less noise than this, relative to the variation, is left alone.
_NEGLIGIBLE = 1e-5
# With more than this there is no signal to tell it from.
_OVERWHELMING = 0.7
# The two top quarters of a flat spectrum differ by less than this factor.
_FLAT = 2
# Noise is everywhere, so the median sixth difference shows at least this share of it.
_EVERYWHERE = 0.25
# Spectral lines dominate the top half if it has this many times the power of its floor.
_LINES = 3
# Noise keeps more than this share of its variance under an autoregression. That is fitted to some
# runs and columns, with a bounded order.
_UNPREDICTABLE = 0.25
_RUNS_TO_PREDICT, _COLUMNS_TO_PREDICT, _LONGEST_MEMORY = 5, 16, 100
# A direction holds signal if it has this many times the power of its noise.
_SIGNAL = 1.5
# From nearly no smoothing to a parabola.
_PENALTIES = np.geomspace(1e-3, 1e12, 31)


class Denoised(NamedTuple):
    # Orthonormal rows that hold the signal; the runs are coordinates in them.
    rows: Inexact[np.ndarray, "kept rank"]
    raw: list[Inexact[np.ndarray, "time kept"]]
    smooth: list[Inexact[np.ndarray, "time kept"]]
    # The variance of the noise that is left.
    remaining: Float[np.ndarray, " kept"]


def _top_quarters(run: np.ndarray) -> list[Float[np.ndarray, "frequency rank"]]:
    """The power in the top two quarters of the spectrum. The taper keeps the trend out."""
    taper = np.blackman(len(run) + 2)[1:-1, None]
    power = squared(scipy.fft.fft((run - run.mean(axis=0)) * taper, axis=0)) / (taper**2).sum()
    frequency = np.abs(scipy.fft.fftfreq(len(run)))
    return [power[(frequency >= 0.25) & (frequency < 0.375)], power[frequency >= 0.375]]


def _floors(run: np.ndarray) -> Float[np.ndarray, "2 rank"]:
    """The variance of white noise with the median power of each quarter, which ignores lines."""
    # The power of white noise is exponentially distributed, with the median log 2 of its mean.
    return np.array([np.median(power, axis=0) for power in _top_quarters(run)]) / np.log(2)


def noise_level(runs: ReducedRuns, channels: int, basis_loss: float) -> float:
    """The noise over the variation; 0 unless the spectrum ends in a flat floor under a signal."""
    if runs.lengths.min() < _LEAST_SNAPSHOTS:
        return 0.0
    floors = np.array([_floors(run).sum(axis=1) for run in runs.states]) / runs.sizes[:, None] ** 2
    level = float(np.sqrt(np.median(floors.mean(axis=1))))
    slope = np.median(floors[:, 0] / (floors[:, 1] + 1e-300))
    # A kink or a jump has a flat spectrum too, but unlike noise it is not everywhere.
    rough = np.median([_roughness(run) for run in runs.states] / runs.sizes)
    plausible = _NEGLIGIBLE < level < min(_OVERWHELMING, rough / _EVERYWHERE)
    if not (plausible and 1 / _FLAT < slope < _FLAT):
        return 0.0
    # Harmonics beyond the sampling rate fold into a flat floor too. They can be predicted, or
    # failing that they stand out as lines and, unlike each channel's own noise, they compress.
    spread = runs.states[:: -(-len(runs.states) // _RUNS_TO_PREDICT)]
    room = min(channels, runs.lengths.sum()) >= 2 * runs.states[0].shape[1]
    if room and basis_loss < level and np.median(list(map(_line_power, spread))) > _LINES:
        return 0.0
    return level if np.median(list(map(_unpredictable_share, spread))) > _UNPREDICTABLE else 0.0


def _line_power(run: np.ndarray) -> float:
    """The power in the top half of the spectrum, over that of its floor."""
    return np.vstack(_top_quarters(run)).mean(axis=0).sum() / _floors(run).mean(axis=0).sum()


def _unpredictable_share(run: np.ndarray) -> float:
    """The variance that an autoregression leaves, over that of the spectrum's floor. For white
    noise it is at least 1. Only the later half counts, as a start-up cannot be predicted."""
    late = run[len(run) // 2 :]
    order, floors = min(len(late) // 3, _LONGEST_MEMORY), _floors(run).mean(axis=0)
    columns, left = np.argsort(floors)[-_COLUMNS_TO_PREDICT:], 0.0
    for series in (late - late.mean(axis=0))[:, columns].T:
        windows = np.lib.stride_tricks.sliding_window_view(series, order + 1)
        residual = np.asarray(np.linalg.qr(windows, mode="r"))[-1, -1]
        left += float(abs(residual)) ** 2 / (len(windows) - order)
    return left / floors[columns].sum()


def _roughness(run: np.ndarray) -> float:
    """The size of white noise with the run's median sixth difference."""
    differences = np.linalg.norm(np.diff(run, 6, axis=0), axis=1)
    # The squares of that difference's weights add up to this binomial coefficient.
    return float(np.median(differences)) / math.comb(12, 6) ** 0.5


def denoise(runs: ReducedRuns) -> Denoised:
    rows = _signal_directions(runs)
    raw = [run @ adjoint(rows) for run in runs.states]
    cleaned = list(threaded(lambda pair: _clean(*pair), zip(raw, runs.sizes, strict=True)))
    remaining = np.mean([left for _, left in cleaned], axis=0)
    return Denoised(rows, raw, [run for run, _ in cleaned], remaining)


def _signal_directions(runs: ReducedRuns) -> np.ndarray:
    """The principal directions with clearly more power than their noise floor, and the mean."""
    stacked = np.vstack(runs.states)
    mean = stacked.mean(axis=0)
    energies, vectors = np.linalg.eigh(adjoint(stacked - mean) @ (stacked - mean))
    floors = sum(_floors(run @ vectors).mean(axis=0) * len(run) for run in runs.states)
    strong = energies > _SIGNAL * floors
    strong[-1] = True
    kept = np.column_stack([vectors[:, strong][:, ::-1], mean.conj()])[:, : len(mean)]
    return adjoint(np.linalg.qr(kept)[0])


def _clean(run: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """The better of a smoother and a sum of exponentials, by Mallows' estimate of their errors."""
    mean = run.mean(axis=0)
    rows = np.linalg.svd(run - mean, full_matrices=False)[2]
    own = (run - mean) @ adjoint(rows)
    variances = _floors(own).mean(axis=0)
    smooth, freedom = _whittaker(own, variances)

    def risk(fitted: np.ndarray, freedom: np.ndarray) -> float:
        return squared(own - fitted).sum() + 2 * (freedom * variances).sum()

    strong = len(ForecastTask(own, smooth, size, 0).frame.rows)
    family = optimized_families(len(run), strong)[0]
    factored = family[0]._factor(own[:, :strong])
    for dmd in family:
        rates = np.diagonal(dataclasses.replace(dmd, stabilize=False)._stepper(factored).operator)
        columns = waves(logarithm(rates), len(run))
        fitted = smooth.copy()
        modal = columns @ (pseudo_inverse(columns) @ own[:, :strong])
        fitted[:, :strong] = modal if np.iscomplexobj(run) else modal.real
        used = np.append(np.full(strong, len(rates) * (1 + 1 / strong)), freedom[strong:])
        if risk(fitted, used) < risk(smooth, freedom):
            smooth, freedom = fitted, used
    return mean + smooth @ rows, (freedom * variances / len(run)) @ squared(rows)


def _whittaker(run: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column under a penalty on its third differences, and its degrees of freedom."""
    count, stencil = len(run), np.array([-1.0, 3.0, -3.0, 1.0])
    bands = np.zeros((4, count))
    for offset in range(4):
        products = stencil[: 4 - offset] * stencil[offset:]
        bands[offset, : count - offset] = np.convolve(np.ones(count - 3), products)
    response = (2 * np.sin(np.pi * np.arange(1, count - 2) / (2 * count))) ** 6
    best, freedom = run.copy(), np.full(run.shape[1], float(count))
    risks = 2 * count * variances
    for weight in _PENALTIES:
        matrix = weight * bands + np.eye(4, 1)
        smooth = scipy.linalg.solveh_banded(matrix, run, lower=True, check_finite=False)
        used = 3 + (1 / (1 + weight * response)).sum()
        risk = squared(run - smooth).sum(axis=0) + 2 * used * variances
        better = risk < risks
        best[:, better], freedom[better], risks = smooth[:, better], used, np.minimum(risk, risks)
    return best, freedom
