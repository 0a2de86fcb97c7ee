"""Checking what a twin is given. Channels and controls may come by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact

from ..data.labels import Labels
from ..data.masking import as_numpy
from ..model.stepping import SteppedModel
from ..numerics.backend import Array, namespace, with_entry
from ..predictor import NOT_DRIVEN
from ..routes.driven import scenarios
from ..utils.checks import as_real, is_traced
from ..utils.formatting import counted

_FIXED = (
    "with_controls has fixed this model's controls and start. Leave them out, or give the model "
    "that it was made from."
)


def as_double(values: Any) -> Any:
    """In 64 bits and not weakly typed, since each other type would compile a method anew."""
    return values.astype(complex if values.dtype.kind == "c" else float)


def are_sound(observed: Any, noise: Any) -> Any:
    xp = namespace(observed, noise)
    return (xp.isnan(observed) | (xp.isfinite(observed) & (noise >= 0) & (noise < np.inf))).all()


def checked_reading(
    stepper: SteppedModel, labels: Labels, observed: Any, noise: Any
) -> tuple[Inexact[Array, " channel"], Float[Array, " channel"]]:
    decoder = stepper.surrogate.decoder
    observed, shape = _placed("observed", observed, labels, decoder.channels), (decoder.channels,)
    noise = as_real("noise", _placed("noise", noise, labels, decoder.channels))
    is_complex = decoder.matrix.dtype.kind == "c"
    observed = observed.astype(complex) if is_complex else as_real("observed", observed)
    observed = observed.reshape(observed.shape or 1)
    if observed.shape != shape or noise.shape not in ((), shape):
        raise ValueError(
            f"observed has shape {observed.shape} and noise {noise.shape}, but the model has "
            f"{counted(decoder.channels, 'channel')}. Give {shape}, with NaN where there is no "
            "sensor; noise may be one number."
        )
    noise = namespace(noise).broadcast_to(noise, shape)
    if not is_traced(observed, noise) and not are_sound(np.asarray(observed), np.asarray(noise)):
        raise ValueError(
            "observed holds infinity, or a sensor's noise is missing, negative or not finite. Give "
            "NaN for a sensor that failed, and a standard deviation for each other."
        )
    return as_double(observed), as_double(noise)


def checked_controls(
    stepper: SteppedModel, names: tuple[str, ...] | None, controls: Any
) -> Float[Array, " control"]:
    count = stepper.control_count
    if controls is not None:
        _require_driven(stepper)
        controls = _placed("controls", controls, Labels((), None, names), count)
    shapes = [(1,), ()] if count == 1 else [(count,)]
    if count and (controls is None or controls.shape not in shapes):
        raise ValueError(
            f"The model is driven by {counted(count, 'control')}. Give their values at this time, "
            f"of shape ({count},), as controls."
        )
    rows = None if controls is None else controls.reshape(1, -1)
    return as_double(scenarios.checked_controls(count, 1, rows, None)[0])


def checked_initial(
    stepper: SteppedModel, labels: Labels, initial: Any
) -> Inexact[Array, " channel"]:
    _require_driven(stepper)
    basis, selected = stepper.predictor.basis, stepper.surrogate.decoder.kept is not None  # type: ignore[attr-defined]
    # The start has all channels, and a selection knows the names of only some, so it takes none.
    initial = _placed(
        "initial", initial, Labels((), None, None) if selected else labels, len(basis.mean)
    )
    if initial.ndim > 1 and len(initial) > 1:
        raise ValueError("A twin starts from one state, (n,). Give later ones to update.")
    return as_double(scenarios.checked_initial(basis, 1, initial, None)[0])


def _require_driven(stepper: SteppedModel) -> None:
    if not stepper.driven:
        raise ValueError(_FIXED if stepper.predictor.driven else NOT_DRIVEN)


def _placed(what: str, given: Any, labels: Labels, count: int) -> Any:
    """As an array. What a mapping or a labelled row leaves out is NaN."""
    keys = list(given.keys()) if hasattr(given, "keys") else []
    if not isinstance(given, Mapping) and not any(isinstance(key, str) for key in keys):
        given = as_numpy(given) if np.ma.isMA(given) else given
        return namespace(given).asarray(given)
    xp = namespace(entries := [given[key] for key in keys])
    entries = list(map(xp.asarray, entries))
    values = xp.full(count, np.nan, complex if any(x.dtype.kind == "c" for x in entries) else float)
    for key, entry in zip(keys, entries, strict=True):
        try:
            places = labels.indices(key, count)
        except ValueError:
            known = [*(name for name, _, _ in labels.fields), *(labels.channel_names or ())]
            remedy = (
                f"Use the names {list(dict.fromkeys(known))[:12]}, or give" if known else "Give"
            )
            raise ValueError(
                f"{what} names {key!r}, which is unknown. {remedy} an array."
            ) from None
        if entry.size not in (1, len(places)):
            raise ValueError(f"{what}[{key!r}] has {entry.size} values. Give {len(places)}.")
        values = with_entry(values, places, entry.ravel())
    return values
