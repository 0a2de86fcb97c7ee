"""The fitted surrogate, as a user sees it."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Inexact

from . import queries
from ._backend import Array, adjoint, namespace
from ._checks import is_traced, require_x64, whole_number
from ._warnings import ExtrapolationWarning, warn
from .dmd import AbstractDMD, Dynamics
from .dmd.dynamics import analyse
from .rbf import RBF
from .report import Labels, Validation, summary
from .sampling import look_up
from .surrogate import Surrogate
from .uncertainty import Uncertainty


class Model(eqx.Module):
    """A parametric surrogate, made by `fit` or `load`.

    A time outside `time_range` raises an error, and a parameter outside the training range gives
    a warning. Under a JAX transformation the first gives NaN, and the second nothing.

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
    _spectral: AbstractDMD
    # The scale of each channel's field; None once channels are selected.
    _scales: Float[Array, " channel"] | None
    _labels: Labels = eqx.field(static=True)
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
        return "forecast_first" if self._surrogate.dmd is None else "interpolate_first"

    @property
    def bounds(self) -> Float[Array, "2 param"]:
        """The least and the greatest training value of each parameter."""
        return self._surrogate.bounds

    @property
    def channels(self) -> int:
        return self._surrogate.decoder.shape[1]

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
        point, times = self._point(mu), queries.times(t)
        return self._checked(queries.predict(self._surrogate, point, times), point, times)

    def sweep(
        self, mus: ArrayLike, t: ArrayLike, *, chunk: int | None = None
    ) -> Inexact[jax.Array, "point time channel"]:
        """`predict` at many points, `chunk` at a time on each device. `t` is one vector for all
        points, or one row each."""
        require_x64()
        points = queries.many_points(mus, self.params.shape[1])
        times = queries.times(t, len(points))
        count = times.shape[-1] if times.ndim else 1
        if len(points) == 0:
            return jnp.zeros((0, count, self.channels), self._surrogate.decoder.dtype)
        size = (
            queries.chunk_size(self._surrogate, count)
            if chunk is None
            else whole_number("chunk", chunk)
        )
        return self._checked(queries.sweep(self._surrogate, points, times, size), points, times)

    def error_estimate(self, mu: ArrayLike, t: ArrayLike) -> Float[jax.Array, "time channel"]:
        """One standard deviation of the error of `predict(mu, t)`, in the data's units."""
        if self._uncertainty is None:
            raise ValueError(
                "A model fitted under a JAX transformation was not validated. "
                "Fit again outside it, with the tuned settings."
            )
        point, times = self._point(mu), queries.times(t)
        result = queries.estimate(self._uncertainty, self._surrogate, point, times)
        return self._checked(result, point, times)

    def time_range(self, mu: ArrayLike) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The first and the last time that can be predicted at `mu`."""
        return self._surrogate.clock.time_range(self._point(mu).reshape(-1))

    def in_range(self, mu: ArrayLike) -> Bool[Array, ""]:
        """Whether `mu` lies within `bounds`."""
        return self._surrogate.in_range(self._point(mu).reshape(-1))

    def select(self, channels: str | int | slice | Sequence[str | int] | ArrayLike) -> "Model":
        """The model of some channels, given by index, slice, mask, field name or channel name."""
        indices = self._labels.indices(channels, self.channels)
        uncertainty = self._uncertainty
        if uncertainty is not None:
            uncertainty = dataclasses.replace(
                uncertainty, variances=uncertainty.variances[:, indices]
            )
        return dataclasses.replace(
            self,
            _surrogate=self._surrogate.with_decoder(self._surrogate.decoder[:, indices]),
            _uncertainty=uncertainty,
            _scales=None,
            _labels=self._labels.select(indices),
        )

    def astype(self, dtype: Any) -> "Model":
        """The model with predictions in float32 (or complex64), which halves the memory and the
        work of decoding. All else stays in 64 bits, and `error_estimate` includes the rounding."""
        surrogate, uncertainty = self._surrogate, self._uncertainty
        if np.dtype(dtype) not in (np.float32, np.complex64):
            raise ValueError(f"A model can be cast to float32 only, not to {np.dtype(dtype)}.")
        narrow = np.complex64 if surrogate.decoder.dtype.kind == "c" else np.float32
        if uncertainty is not None and surrogate.decoder.dtype != narrow:
            terms = (jnp.abs(surrogate.table) ** 2).mean(axis=(0, 1)) @ jnp.abs(
                surrogate.decoder
            ) ** 2
            uncertainty = uncertainty.plus(float(np.finfo(narrow).eps) ** 2 * terms)
        surrogate = dataclasses.replace(surrogate, decoder=surrogate.decoder.astype(narrow))
        return dataclasses.replace(self, _surrogate=surrogate, _uncertainty=uncertainty)

    def spectrum(self, mu: ArrayLike) -> Dynamics:
        """The DMD of the interpolated run at `mu`, over the training window, in physical time."""
        point = self._point(mu).reshape(-1)
        if not is_traced(self, point):
            self._check_points(np.asarray(point)[None], np.array([bool(self.in_range(point))]))
        xp = namespace(self, point)
        surrogate, dmd, point = jax.tree.map(xp.asarray, (self._surrogate, self._spectral, point))
        clock = surrogate.clock
        start, step, _ = (value[0] for value in clock.timing(point[None]))
        spacing = xp.minimum(clock.window(point[None])[0] / step, clock.samples - 1) / (
            clock.observed - 1
        )
        run = look_up(
            surrogate.trajectory(surrogate.weights(point)), spacing * xp.arange(clock.observed)
        )
        factored = dmd._factor(run)
        start = start + (len(run) - len(factored.states)) * spacing * step
        dynamics = analyse(dmd._stepper(factored), factored.states, spacing * step, start)
        scales = self._scales
        encoder = (
            None if scales is None else adjoint(surrogate.decoder / xp.asarray(scales)[None] ** 2)
        )
        return dynamics._decoded(surrogate.decoder, encoder)

    def __repr__(self) -> str:
        if is_traced(self):
            return "Model(traced)"
        return summary(self, len(self._surrogate.decoder))

    def _point(self, mu: ArrayLike) -> Any:
        require_x64()
        return queries.one_point(mu, self.params.shape[1])

    def _checked(self, result: tuple[Any, Any], points: Any, times: Any) -> Any:
        values, status = result
        if isinstance(values, jax.core.Tracer) or (status := np.asarray(status)).all():
            return values
        status = status.reshape(-1, 2)
        points = np.asarray(points).reshape(len(status), -1)
        self._check_points(points, status[:, 1])
        for row in np.flatnonzero(~status[:, 0])[:1]:
            asked = np.ravel(times[row] if times.ndim == 2 else times)
            first, last = map(float, self.time_range(points[row]))
            worst = asked[np.argmax(np.maximum(first - asked, asked - last))]
            remedy = "Fit with a later until." if worst > last else "Ask for times within it."
            raise ValueError(
                f"t = {worst:.9g} is outside the model's time range [{first:.9g}, {last:.9g}] at "
                f"mu = {points[row].tolist()}. {remedy}"
            )
        return values

    def _check_points(self, points: np.ndarray, inside: np.ndarray) -> None:
        outside = points[~inside]
        if not len(outside):
            return
        clock = self._surrogate.clock
        bases = [curve.basis for curve in (clock.start, clock.step, clock.window, clock.until)]
        scales = [basis.scaling.scales for basis in (self._surrogate.cardinal, *bases) if basis]
        logged = (np.array(scales) == "log").any(axis=0)
        for row in np.flatnonzero((~np.isfinite(outside) | (logged & (outside <= 0))).any(axis=1))[
            :1
        ]:
            raise ValueError(
                f"mu = {outside[row].tolist()} cannot be predicted. Give finite values, and "
                "positive ones for a parameter that the model interpolates on a log scale."
            )
        low, high = np.asarray(self.bounds).tolist()
        others = f", as are {len(outside) - 1} more points" if len(outside) > 1 else ""
        warn(
            f"mu = {outside[0].tolist()} is outside the training range, {low} to {high}{others}. "
            "The prediction is an extrapolation: see error_estimate.",
            ExtrapolationWarning,
        )
