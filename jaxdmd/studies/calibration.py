"""The parameters that best explain observations."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..model import Model
from ..model.arguments import without_time
from ..model.names import channel_labels, param_labels
from ..utils.checks import whole_number
from ..utils.formatting import plain, told_apart
from ..utils.warnings import warn
from . import diagnosis, display
from .box import Bounds, Box, checked_model, free_box, sobol_points
from .misfit import Misfit
from .observations import checked_observations
from .residuals import assess, covariance, pooled
from .timing import in_time, share_ended

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCREENED_PER_START = 16
# How often the search is repeated with the noise that its last result showed.
_REWEIGHTINGS = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration(display.OverChannels):
    """The result of `calibrate`.

    Attributes:
        params: the best fit.
        covariance: of `params`, from the noise and the surrogate's error.
        noise: each channel's root mean square noise, as given or estimated; NaN if not observed.
        alternatives: other points that explain the data about as well.
        notes: the reasons to doubt the result, which were also given as warnings.
        t, observed, predicted: the data and the best fit, at the times with an observation.
        ended: 1 at those of `t` before which the best fit's run has ended, and 0 at the others.
        param_names, channel_names: labels.
    """

    params: Float[np.ndarray, " param"]
    covariance: Float[np.ndarray, "param param"]
    noise: Float[np.ndarray, " channel"]
    alternatives: Float[np.ndarray, "point param"]
    notes: tuple[str, ...]
    observed: Inexact[np.ndarray, "*time channel"]
    predicted: Inexact[np.ndarray, "*time channel"]
    param_names: tuple[str, ...]

    @property
    def standard_errors(self) -> Float[np.ndarray, " param"]:
        """Zero for a parameter that was held fixed."""
        return np.sqrt(np.diagonal(self.covariance))

    def __repr__(self) -> str:
        rows = zip(self.param_names, self.params, self.standard_errors, strict=True)
        late = 0 if self.ended is None else np.count_nonzero(self.ended)
        ended = f"The best fit's run ends before the last {late} time(s), and holds its last state."
        return display.table(
            f"Calibration to {np.isfinite(self.observed).sum()} observations",
            [(name, f"{x:.6g}", f"± {error:.2g}" if error else "fixed") for name, x, error in rows],
            [*self.notes, *[ended] * bool(late)],
        )

    def plot(self, channel: int | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The observations and the best fit, or their real parts, of one channel or of all."""
        chosen = self._chosen(channel)
        fitted = zip(self.param_names, self.params, strict=True)
        ax = self._axes(ax, chosen)
        title = ", ".join(f"{name} = {x:.4g}" for name, x in fitted)
        ax.set_title(plain(title), fontsize="medium", wrap=True)
        for trace in chosen:
            (line,) = ax.plot(
                *self._curve(trace, self.predicted), zorder=3, label=plain(trace.name)
            )
            seen, style = self.observed[trace.at].real.T, "o" if self.t is None else "."
            ax.plot(trace.places, seen, style, color=line.get_color(), alpha=0.3)
        ax.legend()
        return ax


def calibrate(
    model: Model,
    t: Any = None,
    observed: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    noise: ArrayLike | Mapping[str, ArrayLike] | None = None,
    bounds: Bounds | None = None,
    starts: int = 16,
    seed: int = 0,
    controls: ArrayLike | None = None,
    initial: ArrayLike | None = None,
) -> Calibration:
    """The parameters in the training range that best explain `observed`, by least squares.

    Each observation is weighted by its noise and the surrogate's error. An `AccuracyWarning`
    gives any reason to doubt the result, such as parameters that the data cannot tell apart.

    Args:
        model: of the observed channels only: see `Model.select`.
        t: left out for a steady model. A run that ends before the last holds its last state.
        observed: `(len(t), channels)`, or by the channels' names, with NaN or a mask where an
            observation is missing. For a steady model `(channels,)`, or a row for each repeat.
        noise: its standard deviation: one number, one a channel, or one an observation. By
            default it is estimated for each channel, or for each steady field.
        bounds: `(2, d)`, a part of `model.bounds` to search, or some parameters' `(low, high)` by
            name. Equal ends, or by name one number, fix a parameter.
        starts: the number of local searches, picked from 16 times as many points a parameter.
        seed: of those points.
        controls, initial: for a driven model, as for `Model.predict` at the times `t`.
    """
    model = checked_model(model)
    t, observed = without_time(model.steady, t, observed)
    if observed is None:
        raise TypeError("observed is missing. Give t and observed; only a steady model has no t.")
    model, _, fields = timed = in_time(model, t, controls, initial)
    box = _search_box(model, bounds)
    times, data, deviations = checked_observations(timed, observed, noise)
    values = np.hstack([data.real, data.imag]) if np.iscomplexobj(data) else data
    misfit = Misfit(model, box, times, values, timed.steady)
    seen = misfit.seen
    if noise is None and seen.sum() <= box.dimension:
        raise ValueError(
            f"{seen.sum()} observation(s) cannot give both {box.dimension} parameter(s) and the "
            "noise level. Give noise=, or more observations."
        )
    unit, scales = _screen(misfit, whole_number("starts", starts), seed)
    shape = seen * scales if deviations is None else misfit.columns(deviations)
    weights = seen / scales
    minima = misfit.minimise(unit, weights)
    # The noise and the surrogate's error are known only near the answer, which depends on them.
    for remaining in range(_REWEIGHTINGS, -1, -1):
        residuals, jacobian = next(misfit.linearise(minima.unit[:1]))
        surrogate = np.maximum(misfit.surrogate_error(minima.unit[0]), 1e-12 * seen * scales)
        found = assess(
            residuals, seen, misfit.owners, surrogate, shape, noise is not None, box.dimension
        )
        if remaining:
            weights = seen / np.where(seen, np.hypot(found.deviations, surrogate), 1.0)
            minima = misfit.minimise(minima.unit, weights)

    in_cube = covariance(jacobian, weights, found, surrogate)
    rivals = diagnosis.rivals(misfit, minima, weights, found, in_cube)
    in_cube = in_cube + diagnosis.valley(jacobian * weights[..., None], rivals - minima.unit[0])
    others = box.from_unit(rivals)
    notes = tuple(diagnosis.findings(misfit, minima, weights, found, in_cube, others))
    for note in notes:
        warn(note)
    params = box.from_unit(minima.unit[:1])[0]
    to_params = np.eye(len(params))[:, box.free] * box.slopes(params)
    squares = (found.deviations**2).reshape(-1, model.channels).sum(axis=0)
    counts = np.isfinite(data).sum(axis=0)
    first, last = np.reshape(model.time_range(params), (2, 1))
    return Calibration(
        params=params,
        covariance=to_params @ in_cube @ to_params.T,
        noise=np.sqrt(squares / np.where(counts, counts, np.nan)),
        alternatives=others,
        notes=notes,
        **timed.of_times(t=times, ended=share_ended(first, last, times)),
        observed=data[0] if timed.steady and len(data) == 1 else data,
        **timed.of_channels(predicted=np.asarray(model.predict(params, times))),
        param_names=param_labels(model),
        channel_names=channel_labels(model),
        _fields=fields,
    )


def _screen(
    misfit: Misfit, count: int, seed: int
) -> tuple[Float[np.ndarray, "start free"], Float[np.ndarray, " column"]]:
    """Promising starts, and the size of each column's misfit at a typical parameter."""
    from scipy.spatial import KDTree

    box, seen = misfit.box, misfit.seen
    # The runs mark where the user expects detail, and reach the ends of the range.
    runs = box.to_unit(np.clip(misfit.model.params, box.low, box.high))
    spread = sobol_points(_SCREENED_PER_START * count * box.dimension, box.dimension, seed)
    unit = np.unique(np.vstack([spread, runs]), axis=0)
    squares = np.array([(residuals**2).sum(axis=0) for residuals, _ in misfit.linearise(unit)])
    valid = np.isfinite(squares).all(axis=1)
    if not valid.any():
        first, last = np.array([misfit.model.time_range(mu) for mu in box.from_unit(runs)]).T
        shown = told_apart(misfit.t[0], misfit.t[-1], first.min(), last.max())
        raise ValueError(
            f"At no parameter does the model cover t from {shown[0]} to {shown[1]}: "
            f"its runs start at {shown[2]} or later, and end by {shown[3]}. Fit with a "
            "later until, or leave out the outermost times."
        )
    unit, squares = unit[valid], squares[valid]
    counts = np.maximum(pooled(seen.sum(axis=0), misfit.owners), 1)
    scales = np.sqrt(pooled(squares.mean(axis=0), misfit.owners) / counts)
    # A channel that no parameter moves must not have its rounding errors magnified.
    scales = np.maximum(scales, 1e-6 * np.abs(np.where(seen, misfit.values, 0)).max(axis=0))
    scales = np.where(scales > 1e-100, scales, 1.0)
    costs = squares @ scales**-2
    # The lowest point of each valley goes first, or all starts would crowd into one.
    nearest = KDTree(unit).query(unit, range(1, min(2 * box.dimension + 1, len(unit)) + 1))[1]
    return unit[np.lexsort([costs, costs > costs[nearest].min(axis=1)])[:count]], scales


def _search_box(model: Model, bounds: Bounds | None) -> Box:
    box = free_box(model, bounds)
    if bounds is not None and not (model.in_range(box.low) and model.in_range(box.high)):
        raise ValueError(
            f"bounds reach outside the training range, {np.asarray(model.bounds).tolist()}. "
            "Give (lows, highs) within it, or add runs."
        )
    return box
