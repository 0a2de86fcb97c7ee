"""Where the next runs would help most."""

import numpy as np
from jaxtyping import Float

from ..model import Model
from ..model.arguments import Points, by_position, is_named, many_points
from ..model.names import param_labels
from ..utils.checks import whole_number
from .box import Bounds, Box, checked_model, free_box, sobol_points

_CANDIDATES = 2048
# Added everywhere, as a share of the mean, so that a region that looks calm is visited in the end.
_CURIOSITY = 0.05
# Candidates spill this far over the cube and are clipped, so that some lie on its faces.
_SPILL = 0.05


def suggest(
    model: Model,
    count: int = 1,
    *,
    bounds: Bounds | None = None,
    pending: Points | None = None,
    seed: int = 0,
) -> Float[np.ndarray, "count param"]:
    """The parameters to simulate next, the most useful first.

    A point's worth is its distance to the nearest run, times the leave-one-out error per distance
    of the runs around it. Each pick counts as a run for the next, so a batch spreads out.

    Args:
        bounds: where to look, as for `calibrate`; by default `model.bounds`. It may be wider.
        pending: points to keep away from, such as runs that are under way.
        seed: of the candidate points.
    """
    model = checked_model(model)
    require_undriven(model.driven)
    count, box = whole_number("count", count, 0), free_box(model, bounds)
    none, names = np.empty((0, len(box.low))), param_labels(model)
    taken = none if pending is None else by_position(pending, names, "pending")
    # Numbers by name are one point.
    taken = np.atleast_2d(taken) if is_named(pending, names) else taken
    taken = np.asarray(many_points(taken, names)) if np.size(taken) else none
    if box.off_scale(taken).any():
        raise ValueError(
            "pending holds a point that cannot be placed. Give finite values, and ones of the "
            "runs' sign for a parameter that the model interpolates on a log scale."
        )
    return choose(model, box, count, taken, none, seed)


def require_undriven(driven: bool) -> None:
    if driven:
        raise ValueError(
            "New runs cannot be chosen for a driven model, as they need controls or starts beside "
            "their parameters. Add runs like the queries whose error_estimate is large."
        )


def choose(
    model: Model,
    box: Box,
    count: int,
    pending: Float[np.ndarray, "pending param"],
    failed: Float[np.ndarray, "failed param"],
    seed: int,
) -> Float[np.ndarray, "count param"]:
    """`suggest`, which also takes a point to be as likely to fail as its neighbours did."""
    from scipy.spatial.distance import cdist

    spread = sobol_points(max(_CANDIDATES * box.dimension, 8 * count), box.dimension, seed)
    points = box.from_unit(np.clip(spread * (1 + 2 * _SPILL) - _SPILL, 0, 1))
    # Distances are measured over the runs and the box together: a run off a slice is far from it.
    params = np.asarray(model.params)
    hull = box._replace(
        low=np.minimum(box.low, params.min(0)), high=np.maximum(box.high, params.max(0))
    )
    runs, candidates = hull.to_unit(params), hull.to_unit(points)

    # `error_estimate` spreads the error of a sharp feature over the whole range, as a global
    # kernel does. Each run's own leave-one-out error says where the feature is.
    errors = np.array(model.validation.leave_one_out)  # type: ignore[union-attr]
    errors = np.nan_to_num(errors, nan=1.0, posinf=1.0) + 1e-12
    spacings = np.sort(cdist(runs, runs), axis=1)[:, 1:3].mean(axis=1)
    tried = np.vstack([runs, hull.to_unit(failed)])
    distances = cdist(candidates, tried) + 1e-12
    nearness = (distances.min(axis=1, keepdims=True) / distances) ** (hull.dimension + 3)
    to_runs = nearness[:, : len(runs)] + 1e-300
    rates = to_runs @ (errors / (spacings + 1e-12)) / to_runs.sum(axis=1)
    # Squared, since a failure costs a run and teaches the model nothing.
    success = (to_runs.sum(axis=1) / nearness.sum(axis=1)) ** 2
    rates = (rates + _CURIOSITY * rates.mean()) * success

    gaps, picks = cdist(candidates, np.vstack([tried, hull.to_unit(pending)])).min(axis=1), []
    for _ in range(count):
        picks.append(np.argmax(rates * gaps))
        gaps = np.minimum(gaps, np.linalg.norm(candidates - candidates[picks[-1]], axis=1))
    return points[np.array(picks, int)]
