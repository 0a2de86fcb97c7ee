"""The ways in which a best fit can mislead, each found and put into words."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from ..model.names import channel_labels, param_labels
from .misfit import Minima, Misfit
from .residuals import Noise

# Standard errors as shares of the range. A uniform guess has 0.29.
_UNCONSTRAINED = 0.2
_LOOSE = 0.02
# How much of a parameter's standard error would remain if the others were known.
# With noisy data the prior caps that ratio, so an unconstrained parameter needs less of it.
_CONFOUNDED, _CONFOUNDED_IF_VAGUE = 0.1, 0.5
# Three standard deviations, squared.
_PLAUSIBLE = 9.0


def rivals(
    misfit: Misfit,
    minima: Minima,
    weights: Float[np.ndarray, "time column"],
    noise: Noise,
    covariance: Float[np.ndarray, "free free"],
) -> Float[np.ndarray, "rival free"]:
    """Minima that the standard errors exclude, but the data does not."""

    def allowance(unit: np.ndarray) -> float:
        return float(((2 * misfit.surrogate_error(unit) * weights) ** 2).sum())

    reach = np.maximum(3 * np.diagonal(covariance) ** 0.5, 1e-4)
    limit = minima.costs[0] + _PLAUSIBLE * noise.lengths.max() + allowance(minima.unit[0])
    kept = [minima.unit[0]]
    for unit, cost in zip(minima.unit[1:], minima.costs[1:], strict=True):
        distinct = (np.abs(np.array(kept) - unit) > reach).any(axis=1).all()
        if distinct and np.isfinite(cost) and cost <= limit + allowance(unit):
            kept.append(unit)
    return np.array(kept)[1:]


def valley(
    weighted: Float[np.ndarray, "time column free"], offsets: Float[np.ndarray, "rival free"]
) -> Float[np.ndarray, "free free"]:
    """The covariance that rivals add, if they lie along a valley of confounded parameters.

    The surrogate's error ripples the floor of such a valley. With little noise the ripples pass
    for information, and each looks like a well-determined minimum.
    """
    _, remaining = _inverse_information(weighted.reshape(-1, weighted.shape[-1]))
    along = offsets * (remaining < _CONFOUNDED)
    return along.T @ along / max(len(along), 1)


def _inverse_information(
    weighted: Float[np.ndarray, "value free"],
) -> tuple[Float[np.ndarray, "free free"], Float[np.ndarray, " free"]]:
    """Also the share of each standard error that would remain if the others were known."""
    information = weighted.T @ weighted + np.eye(weighted.shape[1])
    inverse = np.linalg.pinv(information, rtol=0.0, hermitian=True)
    return inverse, np.abs(np.diagonal(information) * np.diagonal(inverse)) ** -0.5


def findings(
    misfit: Misfit,
    minima: Minima,
    weights: Float[np.ndarray, "time column"],
    noise: Noise,
    covariance: Float[np.ndarray, "free free"],
    others: Float[np.ndarray, "rival param"],
) -> Iterator[str]:
    model, best = misfit.model, minima.unit[0]
    names = np.array(param_labels(model))[misfit.box.free]
    errors = np.diagonal(covariance) ** 0.5
    where, times = ("channels", "") if misfit.steady else ("channels or times", "times, ")
    if noise.unexplained.any():
        channels = np.unique(np.flatnonzero(noise.unexplained) % model.channels)
        listed = ", ".join(np.array(channel_labels(model))[channels[:5]])
        yield (
            f"No parameter in the range explains the observations: the residuals of {listed} are "
            f"more than white noise and the surrogate's error. Check units, {times}channel order "
            "and noise=; the standard errors are widened, but cannot cover a wrong model."
        )
    residuals, jacobian = next(misfit.linearise(best[None]))
    weighted = (jacobian * weights[..., None]).reshape(-1, len(best))
    inverse, remaining = _inverse_information(weighted)
    vague = errors > _UNCONSTRAINED
    confounded = (errors > _LOOSE) & (
        remaining < np.where(vague, _CONFOUNDED_IF_VAGUE, _CONFOUNDED)
    )
    if confounded.sum() > 1:
        vague &= ~confounded
        yield (
            f"The data cannot tell {' and '.join(names[confounded])} apart: a change in one is "
            f"made up for by the rest. Observe other {where}, or fix one with bounds=."
        )
    if vague.any():
        yield (
            f"The data hardly constrains {' and '.join(names[vague])}. Observe {where} "
            "that depend on it, or add runs if the surrogate's error is the cause."
        )
    if len(others):
        yield (
            f"{len(others)} other point(s) explain the data about as well, first "
            f"[{', '.join(f'{x:.6g}' for x in others[0])}]: see alternatives. The standard errors "
            "need not cover them. Observe more, or narrow the search with bounds=."
        )
    if (bounded := (best <= 0) | (best >= 1)).any():
        yield (
            f"The best fit lies on a bound of {' and '.join(names[bounded])}, and the true value "
            "may lie beyond it. Widen bounds= if given, or add runs there."
        )
    # One more Gauss-Newton step shows where the search would have gone.
    wanted = np.clip(best + inverse @ ((residuals * weights).ravel() @ weighted), 0, 1)
    if np.isnan(next(misfit.linearise(wanted[None]))[0]).any():
        yield (
            "The search stopped at parameters where the model's time range just covers t, and a "
            "better fit may lie beyond. Fit with a later until, or leave out the outermost times."
        )
    elif not minima.settled[0]:
        yield "The search did not settle. Narrow it with bounds=, or give more starts=."
