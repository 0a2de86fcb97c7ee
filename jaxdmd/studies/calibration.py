"""The parameters that best explain observations."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Inexact

from ..model import Model
from ..model.names import channel_labels, param_labels
from ..utils.checks import whole_number
from ..utils.formatting import plain, told_apart
from ..utils.warnings import DataWarning, warn
from . import diagnosis, display
from .box import Box, checked_model, checked_times, free_box, sobol_points
from .misfit import Misfit
from .residuals import assess, covariance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCREENED_PER_START = 16
_REWEIGHTINGS = 3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration(display.Result):
    """The result of `calibrate`.

    Attributes:
        params: the best fit.
        covariance: of `params`, from the noise and the surrogate's error.
        noise: each channel's root mean square noise, as given or estimated; NaN if not observed.
        alternatives: other points that explain the data about as well.
        notes: the reasons to doubt the result, which were also given as warnings.
        t, observed, predicted: the data and the best fit, at the times with an observation.
    """

    params: Float[np.ndarray, " param"]
    covariance: Float[np.ndarray, "param param"]
    noise: Float[np.ndarray, " channel"]
    alternatives: Float[np.ndarray, "point param"]
    notes: tuple[str, ...]
    t: Float[np.ndarray, " time"]
    observed: Inexact[np.ndarray, "time channel"]
    predicted: Inexact[np.ndarray, "time channel"]
    param_names: tuple[str, ...]
    channel_names: tuple[str, ...]

    @property
    def standard_errors(self) -> Float[np.ndarray, " param"]:
        """Zero for a parameter that was held fixed."""
        return np.sqrt(np.diagonal(self.covariance))

    def __repr__(self) -> str:
        rows = zip(self.param_names, self.params, self.standard_errors, strict=True)
        return display.table(
            f"Calibration to {np.isfinite(self.observed).sum()} observations",
            [(name, f"{x:.6g}", f"± {error:.2g}" if error else "fixed") for name, x, error in rows],
            self.notes,
        )

    def plot(self, channel: int | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The observations and the best fit, or their real parts, of one channel or of all."""
        chosen = display.chosen_channels(self.channel_names, channel)
        fitted = zip(self.param_names, self.params, strict=True)
        ax = display.axes(ax, xlabel="time")
        title = ", ".join(f"{name} = {x:.4g}" for name, x in fitted)
        ax.set_title(plain(title), fontsize="medium", wrap=True)
        for index in chosen:
            (line,) = ax.plot(self.t, self.predicted[:, index].real, zorder=3)
            line.set_label(plain(self.channel_names[index]))
            ax.plot(self.t, self.observed[:, index].real, ".", color=line.get_color(), alpha=0.3)
        ax.legend()
        return ax


def calibrate(
    model: Model,
    t: ArrayLike,
    observed: ArrayLike,
    *,
    noise: ArrayLike | None = None,
    bounds: ArrayLike | None = None,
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
        observed: `(len(t), channels)`, with NaN or a mask where an observation is missing.
        noise: its standard deviation: one number, one a channel, or one an observation. By
            default it is estimated for each channel.
        bounds: `(2, d)`, a part of `model.bounds` to search. Equal ends fix a parameter.
        starts: the number of local searches, picked from 16 times as many points a parameter.
        seed: of those points.
        controls, initial: for a driven model, as for `Model.predict` at the times `t`.
    """
    model = checked_model(model)._under(checked_times(t), controls, initial)
    box = _search_box(model, bounds)
    times, data, deviations = _checked_observations(model, t, observed, noise)
    values = np.hstack([data.real, data.imag]) if np.iscomplexobj(data) else data
    misfit = Misfit(model, box, times, values)
    seen = misfit.seen
    if noise is None and seen.sum() <= box.dimension:
        raise ValueError(
            f"{seen.sum()} observation(s) cannot give both {box.dimension} parameter(s) and the "
            "noise level. Give noise=, or more observations."
        )
    unit, scales = _screen(misfit, whole_number("starts", starts), seed)
    shape = seen * scales if deviations is None else misfit.columns(deviations)
    weights = seen / scales
    minima = misfit.minimize(unit, weights)
    # The noise and the surrogate's error are known only near the answer, which depends on them.
    for remaining in range(_REWEIGHTINGS, -1, -1):
        residuals, jacobian = next(misfit.linearize(minima.unit[:1]))
        surrogate = np.maximum(misfit.surrogate_error(minima.unit[0]), 1e-12 * seen * scales)
        found = assess(residuals, seen, surrogate, shape, noise is not None, box.dimension)
        if remaining:
            weights = seen / np.where(seen, np.hypot(found.deviations, surrogate), 1.0)
            minima = misfit.minimize(minima.unit, weights)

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
    return Calibration(
        params=params,
        covariance=to_params @ in_cube @ to_params.T,
        noise=np.sqrt(squares / np.where(counts, counts, np.nan)),
        alternatives=others,
        notes=notes,
        t=times,
        observed=data,
        predicted=np.asarray(model.predict(params, times)),
        param_names=param_labels(model),
        channel_names=channel_labels(model),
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
    squares = np.array([(residuals**2).sum(axis=0) for residuals, _ in misfit.linearize(unit)])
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
    scales = np.sqrt(squares.mean(axis=0) / np.maximum(seen.sum(axis=0), 1))
    # A channel that no parameter moves must not have its rounding errors magnified.
    scales = np.maximum(scales, 1e-6 * np.abs(np.where(seen, misfit.values, 0)).max(axis=0))
    scales = np.where(scales > 1e-100, scales, 1.0)
    costs = squares @ scales**-2
    # The lowest point of each valley goes first, or all starts would crowd into one.
    nearest = KDTree(unit).query(unit, range(1, min(2 * box.dimension + 1, len(unit)) + 1))[1]
    return unit[np.lexsort([costs, costs > costs[nearest].min(axis=1)])[:count]], scales


def _search_box(model: Model, bounds: ArrayLike | None) -> Box:
    box = free_box(model, bounds)
    if bounds is not None and not (model.in_range(box.low) and model.in_range(box.high)):
        raise ValueError(
            f"bounds reach outside the training range, {np.asarray(model.bounds).tolist()}. "
            "Give (lows, highs) within it, or add runs."
        )
    return box


def _checked_observations(
    model: Model, t: ArrayLike, observed: Any, noise: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Times, values and noise, in the order of time and without the rows that hold nothing."""
    times, given = checked_times(t), np.ma.asarray(observed)
    shape = (len(times), model.channels)
    if given.dtype.kind not in "fciu" or shape not in (given.shape, (*given.shape, 1)):
        raise ValueError(
            f"observed has shape {given.shape} and type {given.dtype}, but t and the model call "
            f"for numbers of shape {shape}: (time, channel). Pick the observed channels with "
            "model.select, and mark missing values with NaN."
        )
    mu = model.params[0]
    is_complex = np.iscomplexobj(jax.eval_shape(model.predict, mu, times))
    if is_complex != np.iscomplexobj(given):
        raise ValueError(
            f"The model is {'complex' if is_complex else 'real'}, and observed is not. Fit the "
            "model to the quantity that was observed, such as the real part."
        )
    data = np.ma.filled(given.astype(complex if is_complex else float), np.nan).reshape(shape)
    missing = np.isnan(data)
    if missing.all():
        raise ValueError("observed is all NaN, which marks missing values. Give at least one.")
    if (unknown := np.asarray(model.missing) & ~missing).any():
        names = np.array(channel_labels(model))[unknown.any(axis=0)][:5].tolist()
        found = f"observed has values in channels that were missing in all runs, such as {names}"
        if (missing := missing | unknown).all():
            raise ValueError(f"{found}, and in no others. Observe a channel that the model knows.")
        warn(f"{found}. They are not used.", DataWarning)
    if np.isinf(data[~missing]).any():
        raise ValueError("observed holds infinity. Mark a failed observation with NaN.")
    data = np.where(missing, complex(np.nan, np.nan) if is_complex else np.nan, data)
    rows = np.argsort(times, kind="stable")
    rows = rows[~missing[rows].all(axis=1)]
    if noise is None:
        return times[rows], data[rows], None
    deviations = np.asarray(noise, float)
    if deviations.shape not in ((), shape[1:], shape, given.shape):
        raise ValueError(
            f"noise has shape {deviations.shape}. Give one number, one a channel, or {shape}."
        )
    deviations = np.resize(deviations, shape)
    if not (missing | (np.isfinite(deviations) & (deviations > 0))).all():
        raise ValueError("noise must be positive and finite. Leave it out to have it estimated.")
    return times[rows], data[rows], deviations[rows]
