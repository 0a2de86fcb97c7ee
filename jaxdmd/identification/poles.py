"""The poles and the dead times of a linear system, from its controls and its outputs."""

from typing import Any

import numpy as np
import scipy
from jaxtyping import Complex, Float, Int

from ..numerics.backend import Array
from ..selection import margins
from .pieces import Run
from .quadratic import solved

# Of a block Hankel matrix: the most lags, columns and rows.
_LAGS, _COLUMNS, _ROWS = 60, 360, 2**15
# A ladder's time constants start at this many steps, and grow by this factor.
_FASTEST, _RUNG = 1.5, 2.5
_SLOWEST = 1 - 1e-6
# A dead time is sought up to this share of a run and this many steps, on this many rows.
_OF_A_RUN, _LONGEST, _SCANNED = 0.25, 512, 4096
# The scan takes this many samples of a control at once, and of the outputs.
_SPAN = 3


def ladder(length: int) -> Complex[np.ndarray, " pole"]:
    """Real poles that are dense enough to approximate any decay within `length` steps."""
    count = max(round(np.log(length / 2 / _FASTEST) / np.log(_RUNG)), 0) + 1
    return np.exp(-1 / (_FASTEST * _RUNG ** np.arange(count))) + 0j


def observability(runs: list[Run]) -> Float[np.ndarray, "lag output direction"]:
    """The directions of the extended observability matrix, the strongest first: those of the future
    outputs that the past explains and the future controls do not (Verhaegen, 1994)."""
    controls, outputs = runs[0].controls.shape[1], runs[0].states.shape[1]
    typical = int(np.median([len(run.times) for run in runs]))
    lags = max(min(_LAGS, _COLUMNS // (controls + outputs), typical // 6), 2)
    stride = -(-sum(len(run.times) for run in runs) // _ROWS)
    gram = np.zeros((1 + 2 * lags * (controls + outputs),) * 2)
    for run in runs:
        past = np.arange(0, len(run.times) - 2 * lags + 1, stride)[:, None] + np.arange(lags)
        past = past[(run.observed[past] & run.observed[past + lags]).all(axis=1)]
        blocks = run.controls[past + lags], run.controls[past], run.states[past]
        rows = [x.reshape(len(x), lags * x.shape[2]) for x in (*blocks, run.states[past + lags])]
        hankel = np.hstack([np.ones((len(past), 1)), *rows])
        gram += hankel.T @ hankel
    factor = np.linalg.cholesky(gram + 1e-12 * np.diag(np.diag(gram) + np.diag(gram).mean()))
    future = lags * outputs
    directions = np.linalg.svd(factor[-future:, 1 + lags * controls : -future], False)[0]
    return directions.reshape(lags, outputs, -1)


def poles_of(directions: Float[np.ndarray, "lag output direction"], order: int) -> np.ndarray:
    """From the shift of a lag; one of each conjugate pair, and reflected into the unit circle."""
    earlier, later = (x[..., :order].reshape(-1, order) for x in (directions[:-1], directions[1:]))
    poles = np.linalg.eigvals(np.linalg.lstsq(earlier, later)[0]) + 0j
    poles = poles[poles.imag >= 0]
    poles = poles / np.maximum(np.abs(poles), 1) ** 2
    return poles * _SLOWEST / np.maximum(np.abs(poles), _SLOWEST)


def realised(poles: Complex[np.ndarray, " pole"]) -> tuple[np.ndarray, np.ndarray]:
    """Real `transition` and `inflow`, with `z' = transition @ z + inflow v` for one input. Each
    pole has a peak gain of 1."""
    blocks = [[[x.real, -x.imag], [x.imag, x.real]] if x.imag else [[x.real]] for x in poles]
    inflow = [entry for x in poles for entry in [1 - abs(x), 0.0][: 1 + bool(x.imag)]]
    return scipy.linalg.block_diag(*blocks), np.array(inflow)


def onset_of(poles: Complex[np.ndarray, " pole"]) -> Float[np.ndarray, " hidden"]:
    """The `z` of `realised` that a jump of 1 at the first sample stands for. An input is linear
    between its samples, so that one has only the later part of its effect."""
    rates = np.log(poles + 1e-9)
    later = (np.expm1(rates) - rates) / rates**2
    earlier = np.expm1(rates) / rates - later
    shares = earlier / (poles * later + earlier) * (1 - np.abs(poles))
    pairs = zip(poles, shares, strict=True)
    return np.array([entry for x, z in pairs for entry in [z.real, z.imag][: 1 + bool(x.imag)]])


def responses(
    poles: Complex[np.ndarray, " pole"], inputs: Float[Array, "time input"], rows: Any = slice(None)
) -> Float[np.ndarray, "row hidden input"]:
    """The `z` of `realised` from rest."""
    from scipy.signal import lfilter

    onset, found, signals = iter(onset_of(poles)), [], np.ascontiguousarray(inputs.T)
    for pole in poles:
        first = next(onset) + 1j * next(onset) if pole.imag else next(onset)
        gain, pole = 1 - abs(pole), pole if pole.imag else pole.real
        z = lfilter([gain], [1.0, -pole], signals, zi=(first - gain) * signals[:, :1])[0][:, rows]
        found += [z.real, z.imag] if pole.imag else [z]
    return np.array(found).transpose(2, 0, 1)


def dead_times(runs: list[Run]) -> list[tuple[int, ...]]:
    """Guesses: for each control, the shift at which it explains most of the outputs. One regression
    also takes the past outputs, which suits an oscillation, and one does not, which suits noise."""
    lengths = np.array([len(run.times) for run in runs])
    poles, count = ladder(int(np.median(lengths))), runs[0].controls.shape[1]
    firsts = np.repeat(np.cumsum(lengths) - lengths, lengths)
    rows = np.flatnonzero(np.concatenate([run.observed for run in runs]))
    rows = rows[:: len(rows) // _SCANNED + 1]

    def back(values: np.ndarray, steps: int | np.ndarray) -> np.ndarray:
        earlier = np.maximum(rows[:, None] - steps, firsts[rows, None])
        return values[earlier].reshape(len(rows), -1)

    states, controls = (np.vstack(x) for x in zip(*(run[1:3] for run in runs), strict=True))
    filtered = np.vstack([responses(poles, run.controls) for run in runs])

    def regressors(control: int, shift: int) -> np.ndarray:
        recent = back(controls[:, control], shift + np.arange(_SPAN))
        return np.hstack([recent, back(filtered[..., control], shift)])

    shifts = np.arange(0, min(_OF_A_RUN * np.median(lengths), _LONGEST), _SPAN - 1, dtype=int)
    guesses = []
    for own in (np.zeros((len(rows), 0)), back(states, 1 + np.arange(_SPAN))):
        found = np.zeros(count, int)
        for control in range(count):
            others = [regressors(k, found[k]) for k in range(count) if k != control]
            basis = np.linalg.qr(np.hstack([np.ones((len(rows), 1)), own, *others]))[0]
            left = [_missed(basis, regressors(control, x), states[rows]) for x in shifts]
            best = shifts[np.argmin(left)]
            if best >= _SPAN and np.log(left[0] / min(left)) / 2 > margins.COEFFICIENTS:
                found[control] = best - 1
        guesses.append(tuple(found.tolist()))
    return [x for x in dict.fromkeys(guesses) if any(x)]


def _missed(basis: np.ndarray, regressors: np.ndarray, targets: np.ndarray) -> float:
    """The squares that are left by the orthonormal `basis` and the `regressors` together."""
    both = np.hstack([regressors, targets])
    inside, count = basis.T @ both, regressors.shape[1]
    whole = both.T @ both
    gram = whole - inside.T @ inside + 1e-11 * np.diag(np.diag(whole) + 1)
    explained = gram[:count, count:] * solved(gram[:count, :count], gram[:count, count:])
    return float(max(np.trace(gram[count:, count:]) - explained.sum(), 1e-300))


def delayed(
    controls: Float[np.ndarray, "time control"],
    before: Float[Array, " control"],
    shifts: Int[np.ndarray, " control"],
) -> Float[np.ndarray, "time control"]:
    rows = np.arange(len(controls))[:, None] - shifts
    return np.where(rows < 0, before, np.take_along_axis(controls, np.maximum(rows, 0), axis=0))
