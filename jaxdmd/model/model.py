"""The fitted surrogate, as a user sees it."""

import abc
import dataclasses
import os
from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Inexact, Int

from ..data.geometry import Geometry
from ..data.labels import Labels
from ..dmd import Dynamics
from ..numerics.backend import Array
from ..rbf import RBF
from ..storage import model_file
from ..uncertainty.report import Validation
from ..utils.checks import is_traced, whole_number
from ..utils.pytree import Module
from . import meshes
from .missing import Missing, blanked, blanked_dynamics, if_any


class Model(Module):
    """A parametric surrogate, made by `fit` or `load`.

    A time outside `time_range` raises an error. A query gives a warning where the design has no
    runs, or where its expected error passes 20 %. Under a JAX transformation the first gives NaN,
    and the others nothing.

    A model is `driven` if its runs had controls or varied initial states. It then takes times of
    any length, and warns where the controls or the state leave those of the runs.

    Attributes:
        params: the training parameters, `(p, d)`.
        rbf, dmd: the settings that were given or chosen. A committee is a tuple of variants.
        validation: the errors that were measured on the training runs.
    """

    # Set by `schema.py`, which names the subclasses and so cannot be imported here.
    _FORMAT: ClassVar[model_file.Format]

    params: Float[Array, "run param"]
    rbf: RBF | None
    dmd: Any
    _surrogate: Any
    _missing: Missing
    _labels: Labels = eqx.field(static=True)
    _geometry: Geometry | None = eqx.field(static=True)
    validation: Validation | None = eqx.field(static=True)

    # `jax.jit(model.predict)` hashes the model, and arrays have no hash.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    @abc.abstractmethod
    def clock(self) -> str: ...

    @property
    @abc.abstractmethod
    def route(self) -> str: ...

    @property
    @abc.abstractmethod
    def transport(self) -> bool:
        """Whether a field is fitted in a frame that moves with its features."""

    @property
    def driven(self) -> bool:
        """Whether queries take `controls` or `initial`."""
        return False

    @property
    def control_names(self) -> tuple[str, ...] | None:
        return None

    @property
    def bounds(self) -> Float[Array, "2 param"]:
        """The least and the greatest training value of each parameter."""
        return self._surrogate.bounds

    @property
    def channels(self) -> int:
        return self._surrogate.channels

    @property
    def missing(self) -> Bool[Array, " channel"]:
        """Which channels had no value in any run. They are NaN in every answer."""
        return np.zeros(self.channels, bool) if self._missing is None else self._missing

    @property
    def fields(self) -> dict[str, slice]:
        return {name: slice(start, stop) for name, start, stop in self._labels.fields}

    @property
    def param_names(self) -> tuple[str, ...] | None:
        return self._labels.param_names

    @property
    def channel_names(self) -> tuple[str, ...] | None:
        return self._labels.channel_names

    def predict(
        self,
        mu: ArrayLike | None,
        t: ArrayLike,
        *,
        controls: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Inexact[jax.Array, "time channel"]:
        """The run at one parameter point, `()` or `(d,)`, at any times in `time_range(mu)`.

        Args:
            mu: None for a model without parameters.
            controls: for a driven model, `(len(t), k)`, linear between the times.
            initial: for a driven model, the state at `t[0]`, `(n,)`, or those at the first `h`
                times, `(h, n)`. Left out, it is the training runs' own start at `mu`.
        """
        return blanked(self._predict(mu, t, controls, initial), self._missing)

    def sweep(
        self,
        mus: ArrayLike | None,
        t: ArrayLike,
        *,
        chunk: int | None = None,
        controls: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Inexact[jax.Array, "point time channel"]:
        """`predict` at many points, `chunk` at a time on each device. Each of `t`, `controls` and
        `initial` serves all points, or has a first axis for them: `initial` is then `(q, h, n)`."""
        chunk = None if chunk is None else whole_number("chunk", chunk)
        return blanked(self._sweep(mus, t, chunk, controls, initial), self._missing)

    def error_estimate(
        self,
        mu: ArrayLike | None,
        t: ArrayLike,
        *,
        controls: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Float[jax.Array, "time channel"]:
        """One standard deviation of the error of `predict`, in the data's units."""
        return blanked(self._estimate(mu, t, controls, initial), self._missing)

    def with_controls(
        self, t: ArrayLike, controls: ArrayLike | None = None, initial: ArrayLike | None = None
    ) -> "Model":
        """A driven model with these fixed. It predicts any times from `t[0]` to `t[-1]` from the
        parameters alone, so it serves wherever a model without controls does."""
        return self._with_controls(t, controls, initial)

    def time_range(self, mu: ArrayLike | None) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The first and the last time that can be predicted at `mu`."""
        return self._time_range(mu)

    def in_range(self, mu: ArrayLike | None) -> Bool[Array, ""]:
        """Whether `mu` lies within `bounds`."""
        return self._in_range(mu)

    def select(self, channels: str | int | slice | Sequence[str | int] | ArrayLike) -> "Model":
        """The model of some channels, given by index, slice, mask, field name or channel name.
        `initial` still has all channels."""
        indices = self._labels.indices(channels, self.channels)
        labels = self._labels.select(indices)
        geometry = self._geometry and self._geometry.select(indices)
        missing = None if self._missing is None else if_any(self._missing[indices])
        return dataclasses.replace(
            self._select(indices, labels), _labels=labels, _geometry=geometry, _missing=missing
        )

    def astype(self, dtype: Any) -> "Model":
        """The model with predictions in float32 (or complex64), which halves the memory and the
        work of decoding. All else stays in 64 bits, and `error_estimate` includes the rounding."""
        if np.dtype(dtype) not in (np.float32, np.complex64):
            raise ValueError(f"A model can be cast to float32 only, not to {np.dtype(dtype)}.")
        return self._narrowed()

    def spectrum(self, mu: ArrayLike | None) -> Dynamics:
        """The DMD of the interpolated run at `mu`, over the training window, in physical time.
        For a driven model, its small free motions about the runs' mean state and controls."""
        return blanked_dynamics(self._spectrum(mu), self._missing)

    def to_pyvista(self, mu: ArrayLike, time: ArrayLike, *, error_estimate: bool = True) -> Any:
        """The mesh at one time, with each field under its name and, unless that is declined, its
        `error_estimate` as `NAME_error`. Bare `points` give a point cloud."""
        return meshes.to_pyvista(self, mu, time, error_estimate)

    def export(
        self,
        path: str | os.PathLike[str],
        mu: ArrayLike,
        t: ArrayLike,
        *,
        error_estimate: bool = False,
    ) -> None:
        """Write `to_pyvista` at each time as a series for ParaView: `NAME.pvd`, and a folder."""
        meshes.export(self, path, mu, t, error_estimate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as HDF5, for `jaxdmd.load`. A failed save leaves an old file whole."""
        model_file.save(self, path, self._FORMAT)

    def __repr__(self) -> str:
        return "Model(traced)" if is_traced(self) else self._summary()

    def _under(self, t: ArrayLike, controls: Any, initial: Any) -> "Model":
        """The model for a study at the times `t`, whichever kind it is."""
        plain = controls is None and initial is None
        return self if plain else self.with_controls(t, controls, initial)

    @abc.abstractmethod
    def _predict(self, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array: ...

    @abc.abstractmethod
    def _sweep(
        self, mus: Any, t: Any, chunk: int | None, controls: Any, initial: Any
    ) -> jax.Array: ...

    @abc.abstractmethod
    def _estimate(self, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array: ...

    @abc.abstractmethod
    def _with_controls(self, t: Any, controls: Any, initial: Any) -> "Model": ...

    @abc.abstractmethod
    def _time_range(self, mu: Any) -> tuple[Any, Any]: ...

    @abc.abstractmethod
    def _in_range(self, mu: Any) -> Any: ...

    @abc.abstractmethod
    def _select(self, indices: Int[np.ndarray, " kept"], labels: Labels) -> "Model": ...

    @abc.abstractmethod
    def _narrowed(self) -> "Model": ...

    @abc.abstractmethod
    def _spectrum(self, mu: Any) -> Dynamics: ...

    @abc.abstractmethod
    def _summary(self) -> str: ...

    @abc.abstractmethod
    def _quiet_sweep(self, mus: Any, t: Any) -> jax.Array:
        """It neither raises nor warns, as under a JAX transformation. Missing channels are 0."""

    @abc.abstractmethod
    def _warn_if_untrusted(self, mus: Any, t: Any) -> None:
        """The warnings of a sweep, except that of points outside the range."""
