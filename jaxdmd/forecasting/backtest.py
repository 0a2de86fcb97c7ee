"""Choosing forecasters by how well they predict the end of a run from its beginning."""

import itertools

import numpy as np
from jaxtyping import Float, Inexact, Int

from ..dmd import AbstractDMD, KernelDMD, OptimizedDMD
from ..dmd.families import Request, forecasts
from ..numerics.backend import Array, rms
from ..rbf.scaling import oriented
from ..selection import margins
from ..utils.progress import progress_bar
from ..utils.stopwatch import stage
from .candidates import Family, kernel_families, linear_families, optimized_families
from .task import EXACT, ForecastTask

# Variants are compared on this many runs.
PROBES = 5
# The members of a committee; fewer if one is exact, so that the others are only a safeguard.
_SHORTLIST, _SHORTLIST_IF_EXACT = 6, 3
# All relative errors above this are equally useless.
_USELESS = 1e6
# A linear variant within this factor of the basis's accuracy cannot be beaten.
_AS_GOOD_AS_EXACT = 30
# Who survives the first round: the best overall, on each run, and of each kind.
_BEST_OVERALL, _BEST_PER_RUN, _BEST_PER_KIND = 16, 4, 3


def _error(forecast: Inexact[Array, "back rank"], task: ForecastTask) -> float:
    with np.errstate(all="ignore"):
        error = rms(forecast - task.smooth[-task.held_back :]) / task.size
    return error if np.isfinite(error) else np.inf


def _scores(
    families: list[Family], tasks: list[ForecastTask], progress: bool | None
) -> Float[np.ndarray, "candidate task"]:
    """Logarithms of the errors, with a penalty for each degree of freedom per snapshot."""
    pairs = list(itertools.product(tasks, families))
    requests = [Request(family, x.states[: -x.held_back], x.held_back) for x, family in pairs]
    results = progress_bar(forecasts(requests), "Backtests", progress, len(pairs))
    flat = [_error(x, task) for found, (task, _) in zip(results, pairs, strict=True) for x in found]
    errors = np.reshape(flat, (len(tasks), -1)).T
    length = min(len(task.states) for task in tasks)
    penalties = [(x.rank or 0) / length / (1 - x.skip) for family in families for x in family]
    return np.log(np.minimum(errors, _USELESS) + EXACT) + np.array(penalties)[:, None]


def _one_is_exact(scores: Float[np.ndarray, "candidate task"]) -> bool:
    return bool(scores.max(axis=1).min() <= np.log(_AS_GOOD_AS_EXACT * EXACT))


def _stays_bounded(dmd: AbstractDMD) -> bool:
    return dmd.stabilize or (isinstance(dmd, KernelDMD) and dmd.relift)


def spread_out(params: np.ndarray, count: int = PROBES) -> list[int]:
    """Indices of runs far from each other."""
    unit = np.argsort(np.argsort(oriented(params), axis=0, kind="stable"), axis=0) / len(params)
    chosen = [int(np.argmin(np.linalg.norm(unit - 0.25, axis=1)))]
    chosen.append(
        int(np.argmin(np.linalg.norm(unit - 0.75, axis=1) + 9 * np.eye(len(unit))[chosen[0]]))
    )
    while len(chosen) < min(count, len(params)):
        gaps = np.linalg.norm(unit[:, None] - unit[chosen][None], axis=-1).min(axis=1)
        chosen.append(int(np.argmax(gaps)))
    return chosen


@stage("Backtests")
def shortlist(
    tasks: list[ForecastTask], families: list[Family] | None, progress: bool | None
) -> list[AbstractDMD]:
    """The best few, best first: all are tried on two tasks, the promising ones on the rest."""
    first, rest = tasks[:2], tasks[2:]
    if families is not None:
        scores = _scores(families, first, progress)
    else:
        length = min(len(task.states) - task.held_back for task in tasks)
        channels = max(task.states.shape[1] for task in tasks)
        families = linear_families(length, channels)
        scores = _scores(families, first, progress)
        if not _one_is_exact(scores):
            others = optimized_families(length, channels) + kernel_families(length, channels)
            families, scores = (
                families + others,
                np.vstack([scores, _scores(others, first, progress)]),
            )
    candidates = [dmd for family in families for dmd in family]
    family_of = np.repeat(np.arange(len(families)), [len(family) for family in families])
    traits = [
        (isinstance(x, KernelDMD), isinstance(x, OptimizedDMD), _stays_bounded(x))
        for x in candidates
    ]
    kind_of = np.unique(traits, axis=0, return_inverse=True)[1].ravel()

    kept = _promising(scores, kind_of)
    scores, family_of, kind_of = scores[kept], family_of[kept], kind_of[kept]
    if rest:
        thinned = [[candidates[i] for i in kept[family_of == k]] for k in np.unique(family_of)]
        scores = np.hstack([scores, _scores(thinned, rest, progress)])
    return [candidates[kept[index]] for index in _diverse(scores, family_of, kind_of)]


def _promising(
    scores: Float[np.ndarray, "candidate task"], kind_of: Int[np.ndarray, " candidate"]
) -> Int[np.ndarray, " kept"]:
    order = np.argsort(scores.mean(axis=1), kind="stable")
    per_run = np.argsort(scores, axis=0, kind="stable")[:_BEST_PER_RUN].ravel()
    per_kind = [order[kind_of[order] == kind][:_BEST_PER_KIND] for kind in np.unique(kind_of)]
    return np.unique(np.concatenate([order[:_BEST_OVERALL], per_run, *per_kind]))


def _diverse(
    scores: Float[np.ndarray, "candidate task"],
    family_of: Int[np.ndarray, " candidate"],
    kind_of: Int[np.ndarray, " candidate"],
) -> list[int]:
    """The winner, those that help most where it is weak, and good ones of other kinds."""
    order = np.argsort(scores.mean(axis=1), kind="stable")
    chosen = [int(order[0])]
    for _ in range(2):
        gains = np.maximum(scores[chosen].min(axis=0) - scores, 0).mean(axis=1)
        if gains.max() > margins.SETTING:
            chosen.append(int(np.argmax(gains)))
    most = _SHORTLIST_IF_EXACT if _one_is_exact(scores) else _SHORTLIST
    for labels in (kind_of, family_of, np.arange(len(order))):
        for index in order:
            close = scores[index].mean() < scores[chosen[0]].mean() + margins.MEMBER
            if len(chosen) < most and close and labels[index] not in labels[chosen]:
                chosen.append(int(index))
    return chosen
