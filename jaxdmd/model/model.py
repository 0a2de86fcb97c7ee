"""The fitted surrogate, as a user sees it."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Inexact

from ..data.geometry import Geometry
from ..data.labels import Labels
from ..dmd import AbstractDMD, Dynamics
from ..rbf import RBF
from ..storage import model_file
from ..utils.backend import Array, adjoint, namespace, squared
from ..utils.checks import is_traced, whole_number
from ..utils.devices import together
from ..validation.estimate import reassessed
from ..validation.outlook import Outlook
from ..validation.report import Validation
from ..validation.trust import Trust
from ..validation.uncertainty import Uncertainty
from . import meshes, queries
from .arguments import check_outside, many_points, one_point, times
from .printout import summary
from .schema import model_format
from .surrogate import Surrogate, within


class Model(eqx.Module):
    """A parametric surrogate, made by `fit` or `load`.

    A time outside `time_range` raises an error. A query gives a warning where the design has no
    runs, or where its expected error passes 20 %. Under a JAX transformation the first gives NaN,
    and the others nothing.

    Attributes:
        params: the training parameters, `(p, d)`.
        rbf, dmd: the settings that were given or chosen. A committee is a tuple of variants.
        validation: the errors that were measured on the training runs.
    """

    params: Float[Array, "run param"]
    rbf: RBF
    dmd: AbstractDMD | tuple[AbstractDMD, ...]
    _surrogate: Surrogate
    _uncertainty: Uncertainty | None
    _outlook: Outlook | None
    _spectral: AbstractDMD
    # The scale of each channel's field; None once channels are selected.
    _scales: Float[Array, " channel"] | None
    _labels: Labels = eqx.field(static=True)
    _geometry: Geometry | None = eqx.field(static=True)
    validation: Validation | None = eqx.field(static=True)

    # `jax.jit(model.predict)` hashes the model, and arrays have no hash.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def clock(self) -> str:
        return self._surrogate.clock.kind

    @property
    def route(self) -> str:
        return self._surrogate.predictor.route

    @property
    def transport(self) -> bool:
        """Whether a field is fitted in a frame that moves with its features."""
        return self._surrogate.transport is not None

    @property
    def bounds(self) -> Float[Array, "2 param"]:
        """The least and the greatest training value of each parameter."""
        return self._surrogate.bounds

    @property
    def channels(self) -> int:
        return self._surrogate.channels

    @property
    def fields(self) -> dict[str, slice]:
        return {name: slice(start, stop) for name, start, stop in self._labels.fields}

    @property
    def param_names(self) -> tuple[str, ...] | None:
        return self._labels.param_names

    @property
    def channel_names(self) -> tuple[str, ...] | None:
        return self._labels.channel_names

    def predict(self, mu: ArrayLike, t: ArrayLike) -> Inexact[jax.Array, "time channel"]:
        """The run at one parameter point, `()` or `(d,)`, at any times in `time_range(mu)`."""
        point, asked = one_point(self._surrogate, mu), times(t)
        values = queries.predict(self._surrogate, point, asked)
        self._warn_if_untrusted(point, asked)
        return values

    def sweep(
        self, mus: ArrayLike, t: ArrayLike, *, chunk: int | None = None
    ) -> Inexact[jax.Array, "point time channel"]:
        """`predict` at many points, `chunk` at a time on each device. `t` is one vector for all
        points, or one row each."""
        points = many_points(mus, self.params.shape[1])
        chunk = None if chunk is None else whole_number("chunk", chunk)
        asked = times(t, len(points))
        values = queries.sweep(self._surrogate, points, asked, chunk)
        self._warn_if_untrusted(points, asked)
        return values

    def error_estimate(self, mu: ArrayLike, t: ArrayLike) -> Float[jax.Array, "time channel"]:
        """One standard deviation of the error of `predict(mu, t)`, in the data's units."""
        if self._uncertainty is None:
            raise ValueError(
                "A model fitted under a JAX transformation was not validated. "
                "Fit again outside it, with the tuned settings."
            )
        point = one_point(self._surrogate, mu)
        return queries.estimate(self._uncertainty, self._surrogate, point, times(t))

    def time_range(self, mu: ArrayLike) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The first and the last time that can be predicted at `mu`."""
        return queries.time_range(*together(self._surrogate, one_point(self._surrogate, mu)))

    def in_range(self, mu: ArrayLike) -> Bool[Array, ""]:
        """Whether `mu` lies within `bounds`."""
        return queries.in_range(*together(self._surrogate, one_point(self._surrogate, mu)))

    def select(self, channels: str | int | slice | Sequence[str | int] | ArrayLike) -> "Model":
        """The model of some channels, given by index, slice, mask, field name or channel name."""
        indices = self._labels.indices(channels, self.channels)
        surrogate, uncertainty = together(self._surrogate, self._uncertainty)
        surrogate = surrogate.select(indices)
        uncertainty, labels = (
            uncertainty and uncertainty.select(indices),
            self._labels.select(indices),
        )
        outlook, report = None, self.validation
        if self._outlook and surrogate.transport:
            # Channels that a feature passes are judged like their whole field.
            outlook = self._outlook.select(indices)
        elif self._outlook and uncertainty and report and not is_traced(self):
            # A few channels can be far better or worse than the field that they belong to.
            parts = self._surrogate.predictor, np.asarray(surrogate.decoder)
            negligible = jax.tree.map(np.asarray, self._outlook).negligible()[indices]
            errors = jax.tree.map(np.asarray, self._uncertainty).select(indices)
            outlook, survey = reassessed(*parts, errors, self.params, labels, negligible)
            report = dataclasses.replace(
                report, expected=survey.typical, expected_worst=survey.worst
            )
        return dataclasses.replace(
            self,
            _surrogate=surrogate,
            _uncertainty=uncertainty,
            _outlook=outlook,
            _scales=None,
            _labels=labels,
            _geometry=self._geometry and self._geometry.select(indices),
            validation=report,
        )

    def astype(self, dtype: Any) -> "Model":
        """The model with predictions in float32 (or complex64), which halves the memory and the
        work of decoding. All else stays in 64 bits, and `error_estimate` includes the rounding."""
        surrogate, uncertainty = together(self._surrogate, self._uncertainty)
        if np.dtype(dtype) not in (np.float32, np.complex64):
            raise ValueError(f"A model can be cast to float32 only, not to {np.dtype(dtype)}.")
        narrow = np.complex64 if surrogate.decoder.dtype.kind == "c" else np.float32
        if uncertainty is not None and surrogate.decoder.dtype != narrow:
            terms = surrogate.predictor.mean_squares() @ squared(surrogate.decoder)
            terms = surrogate.transport.spread(terms) if surrogate.transport else terms
            uncertainty = uncertainty.plus(float(np.finfo(narrow).eps) ** 2 * terms)
        surrogate = dataclasses.replace(surrogate, decoder=surrogate.decoder.astype(narrow))
        return dataclasses.replace(self, _surrogate=surrogate, _uncertainty=uncertainty)

    def spectrum(self, mu: ArrayLike) -> Dynamics:
        """The DMD of the interpolated run at `mu`, over the training window, in physical time."""
        point = one_point(self._surrogate, mu).reshape(-1)
        parts = (self._surrogate, self._spectral, self._scales, point)
        surrogate, dmd, scales, point = jax.tree.map(namespace(parts).asarray, parts)
        if not is_traced(parts) and not surrogate.in_range(point):
            check_outside(surrogate, point[None])
        run, start, dt = surrogate.window(point)
        self._warn_if_untrusted(point, start + dt * np.arange(len(run)))
        if surrogate.transport is not None:
            return dmd._analyse(namespace(parts).asarray(surrogate.decode(run), float), dt, start)
        encoder = None if scales is None else adjoint(surrogate.decoder / scales[None] ** 2)
        return dmd._analyse(run, dt, start)._decoded(surrogate.decoder, encoder)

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
        model_file.save(self, path, FORMAT)

    def _warn_if_untrusted(self, mus: Any, t: Any) -> None:
        outlook, uncertainty = self._outlook, self._uncertainty
        if (
            outlook is None
            or uncertainty is None
            or not outlook.watchful
            or is_traced(self, mus, t)
        ):
            return
        points, asked = np.asarray(mus).reshape(-1, self.params.shape[1]), np.asarray(t)
        # Points outside the range have had a warning of their own.
        inside = within(np.asarray(self.bounds), points)
        trust = Trust.on_host(uncertainty, outlook, self._surrogate.clock)
        trust.warn_of_query(points[inside], asked[inside] if asked.ndim == 2 else asked)

    def __repr__(self) -> str:
        if is_traced(self):
            return "Model(traced)"
        return summary(self, len(self._surrogate.decoder))


FORMAT = model_format(Model)


def load(path: str | os.PathLike[str]) -> Model:
    """The model that `Model.save` wrote to `path`. Loading runs no code from the file.

    Raises:
        ValueError: the file is damaged, holds no model, or needs a newer jaxdmd.
        OSError: it is missing or cannot be opened.
        RuntimeError: JAX's 64-bit mode is off.
    """
    return model_file.load(path, FORMAT)
