"""The scale on which a field is fitted."""

from typing import Any

from jaxtyping import Inexact

from ...numerics.backend import Array, namespace, safe_sqrt, squared


def field_scale(runs: list[Inexact[Array, "time channel"]], precision: float) -> Any:
    """Its variation in time, or between steady runs. For one at rest, a floor keeps its rounding
    errors small."""
    xp = namespace(*runs)

    def variance(rows: Any) -> Any:
        return squared(rows - rows.mean(axis=0, keepdims=True)).sum() / len(rows)

    means = xp.stack([run.mean(axis=0) for run in runs])
    in_time = xp.stack([variance(run) for run in runs]).mean()
    between = variance(means) * (1e-3 if len(runs[0]) > 1 else 1) ** 2
    floor = max(1e-7, 1e3 * precision) ** 2 * _largest(squared(means).sum(axis=1))
    scale = safe_sqrt(_largest(xp.stack([in_time, between, floor])))
    return xp.where(scale > 0, scale, 1.0)


def _largest(values: Any) -> Any:
    """The derivative of `max` looks for the entry that equals it. XLA may compute a sum twice, in
    two orders, and then none does."""
    return values[values.argmax()]
