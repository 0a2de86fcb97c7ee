"""The fitted surrogate, as a user sees it."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Inexact

from ..data.geometry import Geometry
from ..data.labels import Groups, Labels
from ..data.snapshots import Snapshots
from ..dmd import Dynamics
from ..numerics.backend import Array, namespace
from ..numerics.devices import together
from ..predictor import NOT_DRIVEN, STEADY, Scenario
from ..rbf import RBF
from ..storage import model_file
from ..uncertainty.estimate import AbstractUncertainty
from ..uncertainty.report import Validation
from ..utils.checks import is_traced, whole_number
from ..utils.pytree import Module
from . import meshes, queries
from .arguments import (
    NO_TIME,
    Point,
    Points,
    check_outside,
    check_ranges,
    many_points,
    one_point,
    point_count,
    times,
)
from .missing import Missing, blanked, blanked_dynamics, if_any
from .names import param_labels
from .outline import Outline
from .printout import summary
from .schema import file_format
from .selection import Selection
from .surrogate import Surrogate
from .trust import warn_of_query


class Model(Module):
    """A parametric surrogate, made by `fit` or `load`. It is an immutable `equinox.Module`.

    A time outside `time_range` raises an error. A query gives a warning where the design has no
    runs, or where its `error_estimate` passes 20 % of a field. Under a JAX transformation the
    first gives NaN, and the others nothing.

    A model is `driven` if its runs had controls or varied initial states. It then takes times of
    any length, and warns where the controls or the state leave those of the runs.

    Attributes:
        params: the training parameters, `(p, d)`.
        rbf, dmd: the settings that were given or chosen. A committee is a tuple of variants.
            They can be passed back to `fit`, together with `clock`, `route` and `transport`.
        control_names: as in `Snapshots`.
        validation: the errors that were measured on the training runs; None after a traced fit.
    """

    params: Float[Array, "run param"]
    rbf: RBF | None
    dmd: Any
    _surrogate: Surrogate
    _uncertainty: AbstractUncertainty | None
    # The variant with which `spectrum` decomposes a run.
    _spectral: Any
    # What `with_controls` fixed.
    _scenario: Scenario | None
    _missing: Missing
    _labels: Labels = eqx.field(static=True)
    _geometry: Geometry | None = eqx.field(static=True)
    control_names: tuple[str, ...] | None = eqx.field(static=True)
    validation: Validation | None = eqx.field(static=True)
    _steady: bool | None = eqx.field(static=True, default=None)
    # What `spectrum` decomposes, once `select` has dropped the other channels' coordinates.
    _outline: Outline | None = None

    # `jax.jit(model.predict)` hashes the model, and arrays have no hash.
    __hash__ = object.__hash__

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def clock(self) -> str:
        """The clock that was given or chosen."""
        return self._surrogate.predictor.clock_kind

    @property
    def route(self) -> str:
        """The route that was given or chosen; for a steady model, "steady"."""
        return STEADY if self.steady else self._surrogate.predictor.route

    @property
    def steady(self) -> bool:
        """Whether its runs had no time. Its queries then take no `t`, and have no such axis."""
        return bool(self._steady)

    @property
    def transport(self) -> bool:
        """Whether a field is fitted in a frame that moves with its features."""
        return self._surrogate.decoder.transport is not None

    @property
    def driven(self) -> bool:
        """Whether queries take `controls` or `initial`."""
        return self._surrogate.predictor.driven

    @property
    def bounds(self) -> Float[Array, "2 param"]:
        """The least and the greatest training value of each parameter."""
        return self._surrogate.bounds

    @property
    def channels(self) -> int:
        """The number of channels."""
        return self._surrogate.decoder.channels

    @property
    def missing(self) -> Bool[Array, " channel"]:
        """Which channels had no value in any run. They are NaN in every answer."""
        return np.zeros(self.channels, bool) if self._missing is None else self._missing

    @property
    def fields(self) -> dict[str, slice]:
        """Each field's slice of the channels."""
        return {name: slice(start, stop) for name, start, stop in self._labels.fields}

    @property
    def param_names(self) -> tuple[str, ...] | None:
        """As in `Snapshots`."""
        return self._labels.param_names

    @property
    def channel_names(self) -> tuple[str, ...] | None:
        """As in `Snapshots`."""
        return self._labels.channel_names

    def predict(
        self,
        mu: Point | None,
        t: ArrayLike | None = None,
        *,
        controls: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Inexact[jax.Array, "time channel"]:
        """The run at one parameter point, `()` or `(d,)`, at any times in `time_range(mu)`.

        The answer is `(len(t), n)`. It works under `jit`, `vmap` and `grad`.

        Args:
            mu: the values in order, or by name. None for a model without parameters.
            t: left out for a steady model, whose answer is `(n,)`.
            controls: for a driven model, `(len(t), k)`, linear between the times.
            initial: for a driven model, the state at `t[0]`, `(n,)`, or those at the first `h`
                times, `(h, n)`. Left out, it is the training runs' own start at `mu`.
        """
        point, asked = self._point(mu), self._times(t)
        scenario = self._scenario_for(asked, controls, initial)
        answer = queries.predict(self._surrogate, point, asked, scenario)
        return self._checked(answer, point, asked, scenario)

    def sweep(
        self,
        mus: Points | None,
        t: ArrayLike | None = None,
        *,
        chunk: int | None = None,
        controls: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Inexact[jax.Array, "point time channel"]:
        """`predict` at many points, `chunk` at a time on each device. Each of `t`, `controls` and
        `initial` serves all points, or has a first axis for them: `initial` is then `(q, h, n)`.
        The answer is `(q, len(t), n)`."""
        chunk = None if chunk is None else whole_number("chunk", chunk)
        if mus is None and not self.params.size:
            mus = np.zeros((point_count(t, controls, initial), 0))
        points = many_points(mus, param_labels(self))
        asked = self._times(t, len(points))
        scenario = self._scenario_for(asked, controls, initial, len(points))
        if not len(points):
            shape = (0, self.channels) if self.steady else (0, asked.shape[-1], self.channels)
            return jnp.zeros(shape, self._surrogate.decoder.matrix.dtype)
        answer = queries.sweep(self._surrogate, points, asked, scenario, chunk)
        return self._checked(answer, points, asked, scenario)

    def error_estimate(
        self,
        mu: Point | None,
        t: ArrayLike | None = None,
        *,
        controls: ArrayLike | None = None,
        initial: ArrayLike | None = None,
    ) -> Float[jax.Array, "time channel"]:
        """One standard deviation of the error of `predict`, in the data's units."""
        point, asked = self._point(mu), self._times(t)
        scenario = self._scenario_for(asked, controls, initial)
        if self._uncertainty is None:
            raise ValueError(
                "A model fitted under a JAX transformation was not validated. "
                "Fit again outside it, with the tuned settings."
            )
        queries.require_room(self._surrogate, point, asked, 1)
        parts = together(self._surrogate, self._uncertainty, point, asked, scenario)
        return self._checked(queries.estimate(*parts), point, asked, scenario, warn=False)

    def with_controls(
        self, t: ArrayLike, controls: ArrayLike | None = None, initial: ArrayLike | None = None
    ) -> "Model":
        """A driven model with these fixed. It predicts any times from `t[0]` to `t[-1]` from the
        parameters alone, so it serves wherever a model without controls does."""
        if not self.driven:
            raise ValueError(NOT_DRIVEN)
        scenario = self._surrogate.predictor.scenario(times(t), controls, initial, None)
        return dataclasses.replace(self, _scenario=scenario)

    def time_range(self, mu: Point | None) -> tuple[Float[Array, ""], Float[Array, ""]]:
        """The first and the last time that can be predicted at `mu`."""
        self._require_time("time_range")
        point = self._point(mu)
        return queries.time_range(*together(self._surrogate, point, self._scenario))

    def in_range(self, mu: Point | None) -> Bool[Array, ""]:
        """Whether `mu` lies within `bounds`."""
        return queries.in_range(*together(self._surrogate, self._point(mu)))

    def select(self, channels: str | int | slice | Sequence[str | int] | ArrayLike) -> "Model":
        """The model of some channels, given by index, slice, mask, field name or channel name, or
        a list of these. A few channels give a small model. `initial` still has all channels, and
        only the fields that are selected whole still lie in space."""
        indices = self._labels.indices(channels, self.channels)
        surrogate, uncertainty, outline = together(
            self._surrogate, self._uncertainty, self._outline
        )
        labels, surrogate = self._labels.select(indices), surrogate.select(indices)
        decoder, report = surrogate.decoder, self.validation
        if uncertainty is not None and report is not None:
            kept = indices if is_traced(decoder.kept) else decoder.kept
            parts = labels.groups(len(indices), kept), surrogate.predictor, decoder, self.params
            uncertainty, expected = uncertainty.select(indices, *parts)
            report = report.for_selection(expected, [name for name, _, _ in labels.fields])
        selection = Selection(surrogate, uncertainty, outline and outline.select(indices))
        surrogate, uncertainty, outline = selection.narrowed(self.params, self._spectral)
        return dataclasses.replace(
            self,
            _surrogate=surrogate,
            _uncertainty=uncertainty,
            _outline=outline,
            _missing=None if self._missing is None else if_any(self._missing[indices]),
            _labels=labels,
            _geometry=self._geometry and self._geometry.select(indices),
            validation=report,
        )

    def astype(self, dtype: Any) -> "Model":
        """The model with predictions in float32 (or complex64), which halves the memory and the
        work of decoding. All else stays in 64 bits, and `error_estimate` includes the rounding."""
        if np.dtype(dtype) not in (np.float32, np.complex64):
            raise ValueError(f"A model can be cast to float32 only, not to {np.dtype(dtype)}.")
        surrogate, uncertainty = together(self._surrogate, self._uncertainty)
        decoder = surrogate.decoder.in_single_precision()
        if uncertainty is not None and decoder.matrix.dtype != surrogate.decoder.matrix.dtype:
            rounding = surrogate.decoder.rounding(surrogate.predictor.mean_squares())
            uncertainty = uncertainty.plus(rounding)
        surrogate = dataclasses.replace(surrogate, decoder=decoder)
        return dataclasses.replace(self, _surrogate=surrogate, _uncertainty=uncertainty)

    def spectrum(self, mu: Point | None) -> Dynamics:
        """`Dynamics` of the interpolated run at `mu`, over the training window, in physical time.
        For a driven model, its small free motions about the runs' mean state and controls."""
        self._require_time("spectrum")
        parts = self._surrogate, self._outline, self._spectral, self._point(mu).reshape(-1)
        surrogate, outline, dmd, point = jax.tree.map(namespace(parts).asarray, parts)
        if not is_traced(parts):
            if not surrogate.in_range(point):
                check_outside(surrogate, point[None])
            if (window := surrogate.predictor.spectral_times(point)) is not None:
                self._warn_if_untrusted(point[None], window)
        if outline is None:
            found = surrogate.predictor.spectrum(point, dmd, surrogate.decoder)
        else:
            found = outline.spectrum(point, dmd)
        return blanked_dynamics(found, self._missing)

    def to_pyvista(
        self, mu: Point | None, time: ArrayLike | None = None, *, error_estimate: bool = True
    ) -> Any:
        """The mesh at one time, with each field under its name and, unless that is declined, its
        `error_estimate` as `NAME_error`. Bare `points` give a point cloud. A steady model takes
        no `time`. It needs the extra `mesh`."""
        return meshes.to_pyvista(self, mu, time, error_estimate)

    def export(
        self,
        path: str | os.PathLike[str],
        mu: Point | None,
        t: ArrayLike | None = None,
        *,
        error_estimate: bool = False,
    ) -> None:
        """Write `to_pyvista` at each time as a series for ParaView: `NAME.pvd`, and a folder.

        A steady model takes no `t`, and also writes one file: `NAME.vtu`, or the mesh's own kind,
        such as `NAME.vti`. Only an earlier export is replaced.
        """
        meshes.export(self, path, mu, t, error_estimate)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as HDF5, for `jaxdmd.load`. A failed save leaves an old file whole."""
        model_file.save(self, path, file_format(Model))

    def deploy(self, path: str | os.PathLike[str], *, test: Snapshots | None = None) -> None:
        """Write the model, with its error estimate, in a form that needs no Python.

        Args:
            path: `NAME.c` gives C99 and the header `NAME.h`; `NAME.fmu` an FMI 2.0 unit for
                co-simulation; and `NAME.html` a page to explore the model.
            test: runs that the fit did not see. A page shows the errors on them.
        """
        from ..deploy.forms import deploy

        deploy(self, path, test)

    def __repr__(self) -> str:
        return "Model(traced)" if is_traced(self) else summary(self)

    def _point(self, mu: Any) -> Any:
        return one_point(mu, param_labels(self))

    def _times(self, t: Any, rows: int | None = None) -> Any:
        """Inside, a steady model has the one time 0."""
        if self.steady and t is not None:
            raise ValueError(NO_TIME)
        if t is None and not self.steady:
            raise TypeError("t is missing. Give the times; only a steady model has none.")
        return np.zeros(1) if self.steady else times(t, rows)

    def _in_time(self) -> "Model":
        """A model whose answers have a time axis. If it was steady, ask for `_times(None)`."""
        return dataclasses.replace(self, _steady=None) if self.steady else self

    def _require_time(self, what: str) -> None:
        if self.steady:
            raise ValueError(f"The model is steady, and has no {what}. That needs runs in time.")

    def _under(self, t: ArrayLike, controls: Any, initial: Any) -> "Model":
        """The model for a study at the times `t`, with any controls and start fixed."""
        fixed = not self.driven or self._scenario is not None
        if fixed and controls is None and initial is None:
            return self
        return self.with_controls(t, controls, initial)

    def _quiet_sweep(self, mus: Any, t: Any) -> jax.Array:
        """It neither raises nor warns, as under a JAX transformation. Missing channels are 0."""
        scenario = self._scenario_for(t, None, None, len(mus))
        return queries.sweep(self._surrogate, mus, t, scenario, None)[0]

    def _warn_if_untrusted(self, points: np.ndarray, t: Any) -> None:
        """The warnings of a sweep, except that of points outside the range."""
        scenario, findings = self._scenario_for(t, None, None, len(points)), None
        if self._surrogate.predictor.has_findings:
            # One channel at the two ends shows them at little cost.
            one = self._surrogate.select(np.zeros(1, int))
            ends = np.array([np.min(t), np.max(t)])
            findings = queries.sweep(one, points, ends, scenario, None)[1].findings
        self._warn(points, t, scenario, findings)

    def _scenario_for(
        self, t: Any, controls: Any, initial: Any, points: int | None = None
    ) -> Scenario | None:
        if self._scenario is None:
            return self._surrogate.predictor.scenario(t, controls, initial, points)
        if controls is not None or initial is not None:
            raise ValueError(
                "with_controls has fixed this model's controls and start. Leave them out, or ask "
                "the model that it was made from."
            )
        return self._scenario

    def _checked(
        self, answer: queries.Answer, mus: Any, t: Any, scenario: Scenario | None, warn: bool = True
    ) -> jax.Array:
        values, status = answer
        if not isinstance(values, jax.core.Tracer):
            flags = np.asarray(status.flags)
            points = np.asarray(mus).reshape(flags.size // 2, self.params.shape[1])
            check_ranges(self._surrogate, flags, points, t, scenario)
            if warn:
                self._warn(points, t, scenario, status.findings)
        return blanked(values[..., 0, :] if self.steady else values, self._missing)

    def _warn(self, points: np.ndarray, t: Any, scenario: Scenario | None, findings: Any) -> None:
        if self._uncertainty is not None and (self._uncertainty.watchful or findings is not None):
            parts = self._surrogate, self._uncertainty, self._groups, self.control_names
            warn_of_query(*parts, points, np.asarray(t), scenario, findings)

    def _groups(self) -> Groups:
        return self._labels.groups(self.channels, self._surrogate.decoder.kept)


def load(path: str | os.PathLike[str]) -> Model:
    """The model that `Model.save` wrote to `path`. Loading runs no code from the file.

    Raises:
        ValueError: the file is damaged, holds no model, or needs a newer jaxdmd.
        OSError: it is missing or cannot be opened.
        RuntimeError: JAX's 64-bit mode is off.
    """
    return model_file.load(path, file_format(Model))
