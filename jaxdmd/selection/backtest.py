"""Choosing forecasters by how well they predict the end of a run from its beginning."""

import dataclasses
from functools import cached_property

import numpy as np
from jaxtyping import Float, Inexact

from .._backend import adjoint, squared
from .._devices import threaded
from .._progress import progress_bar
from ..dmd import AbstractDMD, KernelDMD, OptimizedDMD
from .candidates import Family, kernel_families, linear_families, optimized_families

# Errors below this are those of the basis, and no reason to prefer one model to another.
EXACT = 1e-9
_SHORTLIST = 6


@dataclasses.dataclass(frozen=True)
class Case:
    """One run to be forecast. `smooth` is `states` without its noise."""

    states: Inexact[np.ndarray, "time rank"]
    smooth: Inexact[np.ndarray, "time rank"]
    size: float
    steps: int
    # Forecasts in a moving frame, from the end and from before the held-back part.
    travelled: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def held_back(self) -> int:
        return max(len(self.states) // 5, 1)

    @cached_property
    def frame(self) -> tuple[np.ndarray, Inexact[np.ndarray, "own rank"]]:
        """The run's mean and its own leading directions, which are fewer than those of all runs."""
        mean = self.smooth.mean(axis=0)
        _, values, rows = np.linalg.svd(self.smooth - mean, full_matrices=False)
        noise = np.linalg.norm(self.states - self.smooth) / np.sqrt(self.states.shape[1])
        floor = max(EXACT * values[0], 0.5 * noise, 1e-14 * np.linalg.norm(self.states))
        return mean, rows[: max(int((values > floor).sum()), 1)]

    def in_own_frame(self) -> "Case":
        mean, rows = self.frame
        states, smooth = ((x - mean) @ adjoint(rows) for x in (self.states, self.smooth))
        return Case(states, smooth, self.size, self.steps)


def forecast(dmd: AbstractDMD, states: np.ndarray, steps: int) -> np.ndarray:
    """NaN where the run is too short for the variant, or LAPACK gives up on it."""
    try:
        if len(states) >= dmd._least_snapshots():
            with np.errstate(all="ignore"):
                return np.asarray(dmd._forecast(states, steps))
    except np.linalg.LinAlgError:
        pass
    return np.full((steps, states.shape[1]), np.nan, states.dtype)


def _backtest(family: Family, case: Case) -> list[float]:
    past, future = case.states[: -case.held_back], case.smooth[-case.held_back :]
    errors: dict[tuple[int, bool], float] = {}
    try:
        if len(past) < family[0]._least_snapshots():
            return [np.inf] * len(family)
        factored = family[0]._factor(past)
        keys = [
            (int(factored.decomposition.kept(d.rank, d.tolerance).sum()), d.stabilize)
            for d in family
        ]
        for key, dmd in zip(keys, family, strict=True):
            if key not in errors:
                misfit = dmd._stepper(factored).forecast(len(future)) - future
                errors[key] = np.sqrt(squared(misfit).sum() / len(future)) / case.size
    except np.linalg.LinAlgError:
        return [np.inf] * len(family)
    return [errors[key] if np.isfinite(errors[key]) else np.inf for key in keys]


def _scores(
    families: list[Family], cases: list[Case], progress: bool | None
) -> Float[np.ndarray, "candidate case"]:
    """Logarithms of the errors, with a charge for each degree of freedom per snapshot."""
    jobs = [(family, case) for case in cases for family in families]
    results = progress_bar(
        threaded(lambda job: _backtest(*job), jobs), "Backtests", progress, len(jobs)
    )
    errors = np.concatenate(list(results)).reshape(len(cases), -1).T
    length = min(len(case.states) for case in cases)
    charges = [
        (dmd.rank or 0) / length / (1 - dmd.skip)
        + 0.02 * (dmd.delays > 1)
        + 0.1 * (not _is_tamed(dmd))
        for family in families
        for dmd in family
    ]
    return np.log(np.minimum(errors, 1e6) + EXACT) + np.array(charges)[:, None]


def _is_tamed(dmd: AbstractDMD) -> bool:
    return dmd.stabilize or (isinstance(dmd, KernelDMD) and dmd.relift)


def spread_out(params: np.ndarray, count: int) -> list[int]:
    """Indices of runs far from each other."""
    unit = np.argsort(np.argsort(params, axis=0, kind="stable"), axis=0) / len(params)
    chosen = [int(np.argmin(np.linalg.norm(unit - 0.25, axis=1)))]
    chosen.append(
        int(np.argmin(np.linalg.norm(unit - 0.75, axis=1) + 9 * np.eye(len(unit))[chosen[0]]))
    )
    while len(chosen) < min(count, len(params)):
        gaps = np.linalg.norm(unit[:, None] - unit[chosen][None], axis=-1).min(axis=1)
        chosen.append(int(np.argmax(gaps)))
    return chosen


def shortlist(
    cases: list[Case], families: list[Family] | None, progress: bool | None
) -> list[AbstractDMD]:
    """The best few, best first: all are tried on two cases, the promising ones on the rest."""
    first, rest = cases[:2], cases[2:]
    if families is not None:
        scores = _scores(families, first, progress)
    else:
        length = min(len(case.states) - case.held_back for case in cases)
        channels = max(case.states.shape[1] for case in cases)
        families = linear_families(length, channels)
        scores = _scores(families, first, progress)
        # Nothing beats a linear model that is exact.
        if scores.max(axis=1).min() > np.log(30 * EXACT):
            others = optimized_families(length, channels) + kernel_families(length, channels)
            families, scores = (
                families + others,
                np.vstack([scores, _scores(others, first, progress)]),
            )
    candidates = [dmd for family in families for dmd in family]
    owners = np.repeat(np.arange(len(families)), [len(family) for family in families])
    kinds = [
        (isinstance(dmd, KernelDMD), isinstance(dmd, OptimizedDMD), _is_tamed(dmd))
        for dmd in candidates
    ]
    groups = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()

    promising = {*np.argsort(scores.mean(axis=1), kind="stable")[:16]}
    promising |= {*np.argsort(scores, axis=0, kind="stable")[:4].ravel()}
    for group in set(groups):
        members = np.flatnonzero(groups == group)
        promising |= {*members[np.argsort(scores[members].mean(axis=1), kind="stable")[:3]]}
    kept = np.array(sorted(promising))
    scores, owners, groups = scores[kept], owners[kept], groups[kept]
    if rest:
        regrouped = [[candidates[i] for i in kept[owners == owner]] for owner in np.unique(owners)]
        scores = np.hstack([scores, _scores(regrouped, rest, progress)])
    return [candidates[kept[index]] for index in _diverse(scores, owners, groups)]


def _diverse(scores: np.ndarray, owners: np.ndarray, groups: np.ndarray) -> list[int]:
    """The winner, those that help most where it is weak, and good ones of other kinds."""
    order = np.argsort(scores.mean(axis=1), kind="stable")
    chosen = [int(order[0])]
    for _ in range(2):
        gains = np.maximum(scores[chosen].min(axis=0) - scores, 0).mean(axis=1)
        if gains.max() > 0.1:
            chosen.append(int(np.argmax(gains)))
    for labels, allowance in (
        (groups, np.log(30)),
        (owners, np.log(10)),
        (np.arange(len(order)), np.log(10)),
    ):
        for index in order:
            close = scores[index].mean() < scores[chosen[0]].mean() + allowance
            if len(chosen) < _SHORTLIST and close and labels[index] not in labels[chosen]:
                chosen.append(int(index))
    return chosen
