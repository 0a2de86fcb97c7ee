"""The warnings of a query: of its inputs, and of an error estimate that is too large."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..data.labels import Groups
from ..numerics.backend import squared
from ..numerics.compiling import quick_jit
from ..numerics.devices import together, whole
from ..predictor import Scenario
from ..uncertainty.estimate import AbstractUncertainty, Cause, Points, by_cause, off_design
from ..uncertainty.report import LEAST_VARIATION, ROUNDING, UNTRUSTED, untrusted
from ..utils.warnings import ExtrapolationWarning, warn
from .surrogate import Surrogate, error_terms, within

# Of a sweep, the estimate is computed at this many points: those of the highest priority.
_CHECKED = 4
# It is computed at about this many values of a query, within these bounds on the times.
_VALUES, _TIMES = 2**17, (16, 256)


def warn_of_query(
    surrogate: Surrogate,
    uncertainty: AbstractUncertainty,
    groups: Callable[[], Groups],
    control_names: tuple[str, ...] | None,
    points: Points,
    t: np.ndarray,
    scenario: Scenario | None,
    findings: Any,
) -> None:
    """Only a point without another warning is checked for its estimate."""
    predictor = surrogate.predictor
    if findings is not None:
        findings = jax.tree.map(np.atleast_1d, findings)
    priorities = uncertainty.priority(predictor, points, t, findings)
    if not (priorities.any() or uncertainty.unexplored):
        return
    inside = within(np.asarray(surrogate.bounds), points)
    off = inside & off_design(uncertainty.unexplored, points)
    _warn_off_design(points, off)
    inside &= ~off
    for concerned, message, category in uncertainty.cautions(
        predictor, scenario, findings, control_names
    ):
        for row in np.flatnonzero(concerned)[:1]:
            others = f" This concerns {concerned.sum()} of {len(points)} points, first point {row}."
            own = jax.tree.map(lambda x, row=row: x[row], findings)
            warn(message(own) + others * (len(points) > 1), category)
        inside &= ~np.asarray(concerned)
    priorities = np.where(inside, priorities, 0)
    for row in np.argsort(-priorities, kind="stable")[
        : min(np.count_nonzero(priorities), _CHECKED)
    ]:
        asked, own = t[row] if t.ndim == 2 else t, scenario and scenario.row(row)
        extent = f" That is point {row} of {len(points)}; others may be as poor." * (
            len(points) > 1
        )
        if text := _verdict(surrogate, uncertainty, groups(), points[row], asked, own, extent):
            warn(text)
            return


def _warn_off_design(points: Points, off: Bool[np.ndarray, " point"]) -> None:
    if off.any():
        others = f", as do {off.sum() - 1} more points" if off.sum() > 1 else ""
        warn(
            f"mu = {points[off][0].tolist()} lies where the design has no runs{others}: the runs "
            "never varied the parameters in this combination, so the prediction is a guess. Add "
            "runs there, and see error_estimate.",
            ExtrapolationWarning,
        )


def _verdict(
    surrogate: Surrogate,
    uncertainty: AbstractUncertainty,
    groups: Groups,
    point: Float[np.ndarray, " param"],
    t: Float[np.ndarray, " time"],
    scenario: Scenario | None,
    extent: str,
) -> str | None:
    """The warning, if the estimate over the times `t` passes `UNTRUSTED` in some field."""
    if not len(t):
        return None
    # Always as many times, so that a model compiles this once. Evenly thinned ones might all fall
    # on one phase of an oscillation.
    count = int(np.clip(_VALUES // surrogate.decoder.channels, *_TIMES))
    shares = (np.arange(count) + np.random.default_rng(0).random(count)) / count
    times = np.sort(t)[(shares * len(t)).astype(int)]
    parts = together(surrogate, uncertainty, point, times, shares, groups.owners, scenario)
    with jax.core.eval_context():
        causes, away, variation = jax.tree.map(np.asarray, _measured(*parts))

    errors = np.array([groups.sums(x) for x in causes.values()])
    so_far = np.arange(1, count + 1)[:, None]
    # A run that grows is judged against its size at these times.
    sizes = np.cumsum(groups.sums(away), axis=0) / so_far
    sizes = np.maximum(sizes, groups.sums(variation).max(axis=0)[None])
    with np.errstate(all="ignore"):
        relative = np.sqrt(np.cumsum(errors.sum(axis=0), axis=0) / so_far / (sizes + 1e-300))
    relative = np.nan_to_num(relative, nan=np.inf, posinf=np.inf)
    if relative[-1, field := int(np.argmax(relative[-1]))] <= UNTRUSTED:
        return None
    cause = list(causes)[int(np.argmax(errors[..., field].sum(axis=1)))]
    until = times[relative.max(axis=1) <= UNTRUSTED].max(initial=times[0])
    horizon = until, times[0], times[-1]
    return untrusted(cause, point, groups.names[field], relative[-1, field], horizon, extent)


@quick_jit
def _measured(
    surrogate: Surrogate,
    uncertainty: AbstractUncertainty,
    mu: Any,
    t: Any,
    shares: Any,
    owners: Any,
    scenario: Scenario | None,
) -> tuple[dict[Cause, Any], Any, Any]:
    """The estimate's square by cause; the prediction's squared distance from its mean; and its
    variance over the whole range of times, beside the least that counts."""
    predictor, decoder, scenario = (
        surrogate.predictor,
        surrogate.decoder,
        jax.tree.map(whole, scenario),
    )
    first, last = predictor.time_range(mu, scenario)
    terms, rollout = error_terms(surrogate, uncertainty, mu, t, scenario)
    overall = predictor.rollout(mu, first + shares * (last - first), scenario)
    asked, run = jnp.split(decoder(jnp.concatenate([rollout.coordinates, overall.coordinates])), 2)
    mean = run.mean(axis=0, keepdims=True)
    least = LEAST_VARIATION**2 * uncertainty.variation(decoder, mu, owners)
    least = jnp.maximum(least, squared(ROUNDING * mean[0]))
    causes = by_cause(terms, rollout.coordinates, decoder)
    return causes, squared(asked - mean), jnp.stack([squared(run - mean).mean(axis=0), least])
