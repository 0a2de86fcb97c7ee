"""A model that answers control signals and initial states."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from ..data.labels import Labels
from ..dmd import Dynamics
from ..numerics.backend import Array
from ..numerics.devices import mesh_for, together, whole
from ..routes.driven.settings import DrivenDMD
from ..routes.driven.spectrum import spectrum
from ..routes.driven.surrogate import DrivenSurrogate, Findings, Scenario
from ..routes.driven.uncertainty import DrivenUncertainty
from ..utils.checks import is_traced
from ..utils.formatting import told_apart
from .arguments import check_outside, many_points, one_point, require_finite, times
from .doubts import warn_of
from .model import Model
from .printout import driven_summary
from .queries import chunk_for, over_points
from .scenarios import point_count, scenario_of
from .surrogate import poisoned, within

# One step of a simulation is little work, so a chunk takes at least this many points.
_LEAST_BATCH = 64
# It takes fewer if they would hold more intermediate values than this.
_MOST_VALUES = 2**27


class _Status(NamedTuple):
    times_valid: Bool[Array, "*point"]
    findings: Findings


class DrivenModel(Model):
    dmd: DrivenDMD | tuple[DrivenDMD, ...]
    _surrogate: DrivenSurrogate
    _uncertainty: DrivenUncertainty
    # What `with_controls` fixed.
    _scenario: Scenario | None
    _control_names: tuple[str, ...] | None = eqx.field(static=True)

    __hash__, __eq__ = Model.__hash__, Model.__eq__

    @property
    def clock(self) -> str:
        return "physical"

    @property
    def route(self) -> str:
        return "pooled"

    @property
    def transport(self) -> bool:
        return False

    @property
    def driven(self) -> bool:
        return True

    @property
    def control_names(self) -> tuple[str, ...] | None:
        return self._control_names

    @property
    def _control_count(self) -> int:
        return len(self._surrogate.control_ranges)

    @property
    def _time_step(self) -> float:
        return self._surrogate.step

    def _predict(self, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array:
        return self._one(None, mu, t, controls, initial)

    def _estimate(self, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array:
        return self._one(self._uncertainty, mu, t, controls, initial)

    def _one(self, uncertainty: Any, mu: Any, t: Any, controls: Any, initial: Any) -> jax.Array:
        point, asked = one_point(self._surrogate, mu).reshape(-1), times(t)
        scenario = self._scenario_for(asked, controls, initial, None)
        values, status = _answer(*together(self._surrogate, uncertainty, point, scenario, asked))
        if not is_traced(values, status):
            self._check_ranges(point[None], scenario, asked, status.times_valid)
            if uncertainty is None:
                warn_of(self, np.asarray(point)[None], scenario, status.findings)
        return values

    def _sweep(self, mus: Any, t: Any, chunk: int | None, controls: Any, initial: Any) -> jax.Array:
        if mus is None and not self.params.size:
            mus = np.zeros((point_count(t, controls, initial), 0))
        points = many_points(mus, self.params.shape[1])
        asked = times(t, len(points))
        scenario = self._scenario_for(asked, controls, initial, len(points))
        if not len(points):
            return jnp.zeros((0, asked.shape[-1], self.channels), self._surrogate.dtype)
        values, status = self._swept(points, scenario, asked, chunk)
        if not is_traced(values, status):
            self._check_ranges(points, scenario, asked, status.times_valid)
            warn_of(self, np.asarray(points), scenario, status.findings)
        return values

    def _quiet_sweep(self, mus: Any, t: Any) -> jax.Array:
        return self._swept(mus, self._scenario_for(t, None, None, len(mus)), t, None)[0]

    def _warn_if_untrusted(self, mus: Any, t: Any) -> None:
        # What a simulation finds does not depend on the times that are read off it.
        scenario = self._scenario_for(t, None, None, len(mus))
        _, status = self._swept(mus, scenario, t[:1], None)
        warn_of(self, mus, scenario, status.findings)

    def _swept(self, points: Any, scenario: Scenario, t: Any, chunk: int | None) -> Any:
        surrogate, points, scenario, t = together(self._surrogate, points, scenario, t)
        width = len(surrogate.basis.sizes) * len(surrogate.committee.members)
        values = (
            scenario.steps * (width + len(surrogate.guard.centres)) + t.shape[-1] * self.channels
        )
        least = int(np.clip(_MOST_VALUES // values, 1, _LEAST_BATCH))
        size, mesh = chunk or chunk_for(values, least), mesh_for(surrogate, points, scenario, t)
        return _answers(surrogate, points, scenario, t, size, mesh)

    def _scenario_for(self, t: Any, controls: Any, initial: Any, points: int | None) -> Scenario:
        if self._scenario is None:
            return scenario_of(self._surrogate, t, controls, initial, points)
        if controls is not None or initial is not None:
            raise ValueError(
                "with_controls has fixed this model's controls and start. Leave them out, or ask "
                "the model that it was made from."
            )
        return self._scenario

    def _check_ranges(self, points: Any, scenario: Scenario, t: Any, covered: Any) -> None:
        points = np.asarray(points)
        require_finite(points)
        if not np.asarray(covered).all():
            ends, asked = np.asarray(scenario.times), np.asarray(t)
            shown = told_apart(asked.min(), asked.max(), ends.min(), ends.max(), digits=9)
            raise ValueError(
                f"t runs from {shown[0]} to {shown[1]}, but this run lasts from "
                f"{shown[2]} to {shown[3]}. Ask for times within it, or give the "
                "controls and the initial state for the times that you need."
            )
        check_outside(self._surrogate, points[~within(np.asarray(self.bounds), points)])

    def _with_controls(self, t: Any, controls: Any, initial: Any) -> Model:
        scenario = scenario_of(self._surrogate, times(t), controls, initial)
        return dataclasses.replace(self, _scenario=scenario)

    def _under(self, t: Any, controls: Any, initial: Any) -> Model:
        if self._scenario is not None and controls is None and initial is None:
            return self
        return self.with_controls(t, controls, initial)

    def _time_range(self, mu: Any) -> tuple[Any, Any]:
        one_point(self._surrogate, mu)
        if self._scenario is None:
            return jnp.asarray(self._surrogate.origin), jnp.asarray(self._surrogate.until)
        return self._scenario.times[0], self._scenario.times[-1]

    def _in_range(self, mu: Any) -> Any:
        return within(*together(self.bounds, one_point(self._surrogate, mu).reshape(1, -1)))[0]

    def _select(self, indices: Int[np.ndarray, " kept"], labels: Labels) -> Model:
        kept = indices if self._surrogate.kept is None else self._surrogate.kept[indices]
        return dataclasses.replace(self, _surrogate=dataclasses.replace(self._surrogate, kept=kept))

    def _narrowed(self) -> Model:
        return dataclasses.replace(
            self, _surrogate=dataclasses.replace(self._surrogate, narrow=True)
        )

    def _spectrum(self, mu: Any) -> Dynamics:
        surrogate, point = together(self._surrogate, one_point(self._surrogate, mu).reshape(-1))
        if not is_traced(surrogate, point) and not self.in_range(point):
            check_outside(surrogate, np.asarray(point)[None])
        return spectrum(surrogate, self.dmd[0] if isinstance(self.dmd, tuple) else self.dmd, point)

    def _summary(self) -> str:
        return driven_summary(self)


@jax.jit
def _answer(
    surrogate: DrivenSurrogate,
    uncertainty: DrivenUncertainty | None,
    mu: Any,
    scenario: Scenario,
    t: Any,
) -> tuple[Any, _Status]:
    """The prediction, or with `uncertainty` its error estimate."""
    mu, scenario, t = jax.tree.map(whole, (mu, scenario, t))
    run, valid = surrogate.simulate(mu, scenario), surrogate.covers(scenario, t)
    if uncertainty is None:
        values = surrogate.decode(run.states, scenario, t)
    else:
        values = uncertainty.estimate(surrogate, mu, scenario, run, t)
    return poisoned(values, valid), _Status(jnp.all(valid), run.findings)


@partial(jax.jit, static_argnums=(4, 5))
def _answers(
    surrogate: DrivenSurrogate, mus: Any, scenario: Scenario, t: Any, most: int, mesh: Any
) -> Any:
    def one(shared: Any, row: Any) -> Any:
        surrogate, mus, scenario, t = shared
        return _answer(surrogate, None, mus[row], scenario.row(row), t[row] if t.ndim == 2 else t)

    return over_points(
        one, (surrogate, *jax.tree.map(whole, (mus, scenario, t))), len(mus), most, mesh
    )
