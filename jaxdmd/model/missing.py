"""Channels that never had a value. Inside a model they are zero; a user sees NaN."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Complex, Inexact

from ..dmd import Dynamics
from ..numerics.backend import Array, as_inexact, namespace

Missing = Bool[Array, " channel"] | None


def if_any(missing: Bool[Array, " channel"]) -> Missing:
    """None where all channels have values, so that their queries pay nothing."""
    return missing if namespace(missing) is not np or missing.any() else None


def blanked(values: Inexact[Array, "... channel"], missing: Missing) -> Any:
    """By `where`, which lets no NaN of a loss flow back into the derivatives."""
    if missing is None:
        return values
    blank = complex(np.nan, np.nan) if values.dtype.kind == "c" else np.nan
    return _filled(values, missing, blank)


def zeroed(values: Inexact[Array, "... channel"], missing: Missing) -> Any:
    return values if missing is None else _filled(values, missing, 0.0)


def _filled(values: Any, missing: Any, fill: complex) -> Any:
    xp = jnp if isinstance(values, jax.Array) else namespace(values, missing)
    return xp.where(missing.reshape(*[1] * (values.ndim - 1), -1), fill, values)


class PartialDynamics(Dynamics):
    """Its modes and runs are NaN in the missing channels. `_whole` does the arithmetic."""

    _whole: Dynamics = eqx.field(kw_only=True)
    _missing: Missing = eqx.field(kw_only=True)

    def reconstruct(self, t: ArrayLike) -> Inexact[Array, "time channel"]:
        return blanked(self._whole.reconstruct(t), self._missing)

    def forecast(self, steps: int) -> Inexact[Array, "steps channel"]:
        return blanked(self._whole.forecast(steps), self._missing)

    def eigenfunctions(self, states: ArrayLike) -> Complex[Array, "time mode"]:
        rows = as_inexact(namespace(self, states), states)
        fits = rows.shape[-1:] == (len(self.modes),)
        return self._whole.eigenfunctions(zeroed(rows, self._missing) if fits else rows)


def blanked_dynamics(whole: Dynamics, missing: Missing) -> Dynamics:
    if missing is None:
        return whole
    parts = {field.name: getattr(whole, field.name) for field in dataclasses.fields(whole)}
    parts["modes"] = blanked(whole.modes.T, missing).T
    return PartialDynamics(**parts, _whole=whole, _missing=missing)
