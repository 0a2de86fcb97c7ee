"""From a user's observations and their noise to arrays of (time, channel)."""

from typing import Any

import jax
import numpy as np

from ..model.arguments import is_named
from ..model.names import channel_labels
from ..utils.warnings import DataWarning, warn
from .timing import Timed


def checked_observations(
    timed: Timed, observed: Any, noise: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Times, values and noise, in the order of time and without the rows that hold nothing."""
    model, times, labels = timed.model, timed.t, channel_labels(timed.model)
    given = np.ma.asarray(_in_order(observed, labels, "observed"))
    noise = _in_order(noise, labels, "noise")
    wanted = (
        f"t and the model call for numbers of shape {(len(times), model.channels)}: (time, channel)"
    )
    if timed.steady:
        # For one channel, a vector holds repeats.
        are_repeats = given.ndim < 2 and model.channels == 1
        given = given.reshape(-1, 1) if are_repeats else np.ma.atleast_2d(given)
        times = np.zeros(len(given))
        wanted = f"the model calls for {model.channels} numbers, or a row of them for each repeat"
    shape = (len(times), model.channels)
    if given.dtype.kind not in "fciu" or shape not in (given.shape, (*given.shape, 1)):
        raise ValueError(
            f"observed has shape {np.shape(observed) or given.shape} and type {given.dtype}, but "
            f"{wanted}. Pick the observed channels with model.select, and mark missing values with "
            "NaN."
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
        names = np.array(labels)[unknown.any(axis=0)][:5].tolist()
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
    if deviations.shape not in ((), shape[1:], shape, given.shape, np.shape(observed)):
        raise ValueError(
            f"noise has shape {deviations.shape}. Give one number, one a channel, or {shape}."
        )
    deviations = np.resize(deviations, shape)
    if not (missing | (np.isfinite(deviations) & (deviations > 0))).all():
        raise ValueError("noise must be positive and finite. Leave it out to have it estimated.")
    return times[rows], data[rows], deviations[rows]


def _in_order(values: Any, names: tuple[str, ...], what: str) -> Any:
    """Values by the channels' names, with NaN for those that are left out. Others pass."""
    if not is_named(values, names):
        return values
    if unknown := [key for key in values.keys() if key not in names]:  # noqa: SIM118
        raise ValueError(
            f"{what} names {unknown}, but the model's channels begin {list(names[:12])}. Give "
            "these names, or an array with the channels last."
        )
    columns = [np.ma.filled(np.ma.asarray(values.get(x, np.nan)) * 1.0, np.nan) for x in names]
    if len(shapes := {x.shape for x in columns if x.ndim}) > 1:
        raise ValueError(f"{what} has the shapes {shapes}. Give numbers, or vectors of one length.")
    return np.stack(np.broadcast_arrays(*columns), axis=-1)
