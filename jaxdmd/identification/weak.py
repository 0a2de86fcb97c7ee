"""The weak form of the regression: each change of the state is the integral of its slope.

Between the samples the state is a spline, so they may be uneven. Under noise the equations of
neighbouring steps are averaged under a bump, which is integration by parts.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .field import Flow
from .pieces import Pieces
from .quadratic import Quadratic

_NODES, _SHARES = np.polynomial.legendre.leggauss(2)
_DEGREES = 7, 5
# A step counts less once the two splines differ by this many times what they usually do.
_ROUGH = 10.0
# The bump widens until noise is this share of a change, or it spans this share of a piece.
_QUIET, _WIDEST = 0.03, 0.2


class Steps(NamedTuple):
    # The states and controls at the nodes of the quadrature.
    variables: Float[np.ndarray, "piece step node variable"]
    slopes: Float[np.ndarray, "piece step state"]
    trust: Float[np.ndarray, "piece step"]
    width: int

    def quadratic(self, flow: Flow, observed: Bool[np.ndarray, "piece row"]) -> Quadratic:
        outputs, grams = len(flow.gains), []
        used = observed[:, 1:] & observed[:, :-1]
        parts = self.variables, self.slopes, self.trust, used
        for variables, slopes, trust, counted in zip(*parts, strict=True):
            terms = np.einsum("snt,n->st", flow.terms(variables), _SHARES / 2)
            rows = np.hstack([terms, slopes[:, -outputs:] / flow.gains]) * counted[:, None]
            rows = _averaged(rows, self.width) * (trust * counted)[:, None]
            grams.append(rows.T @ rows)
        gram, size = np.array(grams), len(grams[0]) - outputs
        squares = np.trace(gram[:, size:, size:], axis1=1, axis2=2)
        return Quadratic(gram[:, :size, :size], gram[:, :size, size:], squares)

    def slope_sizes(self, outputs: int) -> Float[np.ndarray, " output"]:
        """The rms of each slope."""
        slopes = np.array([_averaged(x, self.width) for x in self.slopes[..., -outputs:]])
        squares = np.average(slopes.reshape(-1, outputs) ** 2, 0, self.trust.ravel() ** 2)
        return np.sqrt(squares) + 1e-300


def steps_of(pieces: Pieces, width: int) -> Steps:
    from scipy.interpolate import make_interp_spline

    shares, (count, rows, size) = (_NODES + 1) / 2, pieces.states.shape
    states, apart = np.zeros((2, count, rows - 1, len(shares), size))
    for piece, (steps, values) in enumerate(zip(pieces.steps, pieces.states, strict=True)):
        last = np.count_nonzero(steps)
        times = np.append(0, np.cumsum(steps[:last]))
        nodes = times[:-1, None] + np.outer(steps[:last], shares)
        fine, coarse = (
            make_interp_spline(times, values[: last + 1], min(k, last))(nodes) for k in _DEGREES
        )
        states[piece, :last], apart[piece, :last] = fine, fine - coarse
    before, after = pieces.controls[:, :-1, None], pieces.controls[:, 1:, None]
    controls = before + shares[:, None] * (after - before)
    real = pieces.steps > 0
    slopes = np.diff(pieces.states, axis=1) / np.where(real, pieces.steps, 1)[..., None]
    roughness = np.sqrt((apart**2).sum(axis=(2, 3)))
    usual = _ROUGH * np.median(roughness[real]) + 1e-12
    trust = real / np.hypot(1, roughness / usual)
    return Steps(np.concatenate([states, controls], axis=3), slopes, trust, width)


def bump_width(pieces: Pieces, sizes: Float[np.ndarray, " state"]) -> int:
    """In steps: the least that makes the noise negligible, or else the best."""
    runs = [x[seen] for x, seen in zip(pieces.states, pieces.observed, strict=True)]
    order = min(6, max(map(len, runs)) - 1)
    differences = np.vstack([np.diff(run, order, axis=0) for run in runs])
    # From the median, which a few sharp events do not move.
    noise = (np.median(np.abs(differences), axis=0) / 0.6745) ** 2 / math.comb(2 * order, order)
    ratios: dict[int, float] = {}
    width = 1
    while not ratios or width <= _WIDEST * pieces.steps.shape[1]:
        changes = np.vstack(
            [_averaged(np.diff(run, axis=0), width) for run in runs if len(run) > 1]
        )
        passed = (np.diff(_bump(width), prepend=0, append=0) ** 2).sum()
        ratios[width] = np.sqrt(sizes**2 @ (passed * noise / ((changes**2).mean(axis=0) + 1e-300)))
        if ratios[width] < _QUIET:
            break
        width = 2 * width + 1
    return min(ratios, key=ratios.__getitem__)


def rates_of(times: Float[np.ndarray, " time"], values: np.ndarray, width: int) -> np.ndarray:
    """The slope at each sample, averaged under the bump."""
    from scipy.interpolate import make_interp_spline

    if width == 1:
        return make_interp_spline(times, values, min(_DEGREES[1], len(times) - 1))(times, 1)
    mass = _averaged(np.ones((len(times), 1)), width)
    return _averaged(np.gradient(values, times, axis=0), width) / mass


def _bump(width: int) -> Float[np.ndarray, " width"]:
    bump = np.hanning(width + 2)[1:-1]
    return bump / bump.sum()


def _averaged(rows: Float[np.ndarray, "step column"], width: int) -> np.ndarray:
    from scipy.ndimage import convolve1d

    return rows if width == 1 else convolve1d(rows, _bump(width), axis=0, mode="constant")
