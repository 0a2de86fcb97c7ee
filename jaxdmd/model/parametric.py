"""A model whose runs differ in their parameters alone."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ..data.labels import Labels
from ..dmd import AbstractDMD, Dynamics
from ..numerics.backend import Array, adjoint, namespace, squared
from ..numerics.devices import together
from ..rbf import RBF
from ..routes.aligned.estimate import reassessed
from ..uncertainty.outlook import Outlook
from ..uncertainty.terms import Uncertainty
from ..uncertainty.trust import Trust
from ..utils.checks import is_traced
from . import queries
from .arguments import check_outside, many_points, one_point, times
from .model import Model
from .printout import summary
from .surrogate import Surrogate, within

_NOT_DRIVEN = (
    "This model takes no controls and no initial state, as its runs differed in their parameters "
    "alone. Fit it to Snapshots with controls= or vary_initial=True."
)


class ParametricModel(Model):
    rbf: RBF
    dmd: AbstractDMD | tuple[AbstractDMD, ...]
    _surrogate: Surrogate
    _uncertainty: Uncertainty | None
    _outlook: Outlook | None
    # The variant with which `spectrum` decomposes an interpolated run.
    _spectral: AbstractDMD
    # The scale of each channel's field; None once channels are selected.
    _scales: Float[Array, " channel"] | None

    __hash__, __eq__ = Model.__hash__, Model.__eq__

    @property
    def clock(self) -> str:
        return self._surrogate.clock.kind

    @property
    def route(self) -> str:
        return self._surrogate.predictor.route

    @property
    def transport(self) -> bool:
        return self._surrogate.transport is not None

    def _predict(self, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array:
        _refuse(controls, initial)
        point, asked = one_point(self._surrogate, mu), times(t)
        values = queries.predict(self._surrogate, point, asked)
        self._warn_if_untrusted(point, asked)
        return values

    def _sweep(self, mus: Any, t: Any, chunk: int | None, controls: Any, initial: Any) -> jax.Array:
        _refuse(controls, initial)
        points = many_points(mus, self.params.shape[1])
        asked = times(t, len(points))
        values = queries.sweep(self._surrogate, points, asked, chunk)
        self._warn_if_untrusted(points, asked)
        return values

    def _quiet_sweep(self, mus: Any, t: Any) -> jax.Array:
        return queries.sweep(self._surrogate, mus, t, None, checked=False)

    def _estimate(self, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array:
        _refuse(controls, initial)
        if self._uncertainty is None:
            raise ValueError(
                "A model fitted under a JAX transformation was not validated. "
                "Fit again outside it, with the tuned settings."
            )
        point = one_point(self._surrogate, mu)
        return queries.estimate(self._uncertainty, self._surrogate, point, times(t))

    def _with_controls(self, t: Any, controls: Any, initial: Any) -> Model:
        raise ValueError(_NOT_DRIVEN)

    def _time_range(self, mu: Any) -> tuple[Any, Any]:
        return queries.time_range(*together(self._surrogate, one_point(self._surrogate, mu)))

    def _in_range(self, mu: Any) -> Any:
        return queries.in_range(*together(self._surrogate, one_point(self._surrogate, mu)))

    def _select(self, indices: Int[np.ndarray, " kept"], labels: Labels) -> Model:
        surrogate, uncertainty = together(self._surrogate, self._uncertainty)
        surrogate = surrogate.select(indices)
        uncertainty = uncertainty and uncertainty.select(indices)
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
            validation=report,
        )

    def _narrowed(self) -> Model:
        surrogate, uncertainty = together(self._surrogate, self._uncertainty)
        narrow = np.complex64 if surrogate.decoder.dtype.kind == "c" else np.float32
        if uncertainty is not None and surrogate.decoder.dtype != narrow:
            terms = surrogate.predictor.mean_squares() @ squared(surrogate.decoder)
            terms = surrogate.transport.spread(terms) if surrogate.transport else terms
            uncertainty = uncertainty.plus(float(np.finfo(narrow).eps) ** 2 * terms)
        surrogate = dataclasses.replace(surrogate, decoder=surrogate.decoder.astype(narrow))
        return dataclasses.replace(self, _surrogate=surrogate, _uncertainty=uncertainty)

    def _spectrum(self, mu: Any) -> Dynamics:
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

    def _summary(self) -> str:
        return summary(self, len(self._surrogate.decoder))


def _refuse(controls: Any, initial: Any) -> None:
    if controls is not None or initial is not None:
        raise ValueError(_NOT_DRIVEN)
