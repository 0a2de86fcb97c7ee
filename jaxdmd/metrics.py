"""Error measures. Each takes the true and the predicted run, as `(time, channel)` or `(time,)`.

Steady runs take the place of the times: give `(run, channel)`, as `Model.sweep` returns it.
A channel that is NaN throughout the truth scores NaN, and does not count in a sum over channels.
"""

from typing import Any

from jaxtyping import ArrayLike, Float

from .numerics.backend import Array, as_inexact, namespace, safe_sqrt, squared

__all__ = ["relative_error", "time_average_error", "variation_error"]


def _pair(truth: ArrayLike, prediction: ArrayLike) -> tuple[Any, Any, Any]:
    xp = namespace(truth, prediction)
    true, predicted = as_inexact(xp, truth), as_inexact(xp, prediction)
    if true.shape != predicted.shape or true.ndim not in (1, 2):
        raise ValueError(
            f"truth has shape {true.shape} and prediction {predicted.shape}. "
            "Give one run each, of the same shape (time, channel) or (time,)."
        )
    return xp, true, predicted


def _ratio(xp: Any, error: Any, size: Any) -> Any:
    """Against a size of zero, no error scores 0 and any other infinity."""
    return xp.where((size == 0) & (error > 0), xp.inf, error / xp.where(size == 0, 1.0, size))


def relative_error(truth: ArrayLike, prediction: ArrayLike) -> Float[Array, "time ..."]:
    """`|y - y_hat| / max_t |y|` at each time, channel by channel (Sun et al.)."""
    xp, true, predicted = _pair(truth, prediction)
    return _ratio(xp, xp.abs(true - predicted), xp.abs(true).max(axis=0, keepdims=True))


def time_average_error(truth: ArrayLike, prediction: ArrayLike) -> Float[Array, "..."]:
    """The mean of `relative_error` over time, channel by channel (Sun et al.)."""
    return relative_error(truth, prediction).mean(axis=0)


def variation_error(truth: ArrayLike, prediction: ArrayLike) -> Float[Array, ""]:
    """The 2-norm of the error over that of the true run's variation about its mean in time.

    A large offset does not flatter it: predicting the mean scores 1.
    """
    xp, true, predicted = _pair(truth, prediction)
    missing = xp.isnan(true).all(axis=0, keepdims=True)
    missing = missing & ~missing.all()
    true, predicted = (xp.where(missing, 0, x) for x in (true, predicted))
    variation = true - true.mean(axis=0, keepdims=True)
    return safe_sqrt(_ratio(xp, squared(true - predicted).sum(), squared(variation).sum()))[()]
