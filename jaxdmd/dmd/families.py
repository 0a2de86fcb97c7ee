"""Fitting a family: variants that differ only in rank, stabilisation or stepping.

They share one factorisation and its normal equations, which `batch_map` computes for many runs.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from ..numerics.backend import Array
from ..numerics.batching import batch_map
from ..numerics.threads import threaded
from .base import AbstractDMD, Regression
from .exponentials import logarithm
from .extended import ExtendedDMD
from .kernel import KernelDMD
from .relifting import compiled_forecast
from .subspace import kept

Family = Sequence[AbstractDMD]
_Run = Inexact[Array, "time channel"]
# From this many relifted steps in all, compiling them is faster than NumPy.
_STEPS_TO_COMPILE = 15_000


class Request(NamedTuple):
    """For a forecast of `run` by each member of a family."""

    family: Family
    run: _Run
    steps: int


class _Shared(NamedTuple):
    """What the members of a family share, at the highest of their ranks."""

    singular_values: Float[Array, " full"]
    floor: Float[Array, ""]
    regression: Regression

    def rank_of(self, dmd: AbstractDMD) -> int:
        return max(int(kept(self.singular_values, self.floor, dmd.rank, dmd.tolerance).sum()), 1)


def family_key(dmd: AbstractDMD) -> Any:
    """Variants that agree in it may form a family."""
    free = {"rank", "tolerance", "stabilize", "relift", "iterations"}
    names = [field.name for field in dataclasses.fields(dmd) if field.name not in free]
    settings = tuple(repr(getattr(dmd, name)) for name in names)
    return type(dmd), settings, isinstance(dmd, KernelDMD) and dmd._most_landmarks()


def forecasts(requests: Sequence[Request]) -> Iterator[list[_Run]]:
    """By each member; NaN where the run is too short, or LAPACK gives up on it."""
    items = [(max(x.family, key=lambda dmd: dmd.rank or np.inf), x.run) for x in requests]
    shared: Iterator[_Shared | None]
    if any(isinstance(dmd, ExtendedDMD) for dmd, _ in items):
        # Only NumPy can tell the user where their dictionary is not finite.
        shared = threaded(lambda item: _shared_or_none(*item), items)
    else:
        shared = batch_map(_shared_or_none, items, threads=True)
    compiles = (
        sum(x.steps for x in requests for dmd in x.family if _relifts(dmd)) >= _STEPS_TO_COMPILE
    )
    return threaded(lambda pair: _forecasts(*pair, compiles), zip(requests, shared, strict=True))


def rates(dmd: AbstractDMD, runs: Sequence[_Run]) -> Iterator[Complex[Array, " mode"]]:
    """The logarithms of each run's eigenvalues."""

    def of(shared: _Shared) -> Complex[Array, " mode"]:
        regression = shared.regression.truncated(shared.rank_of(dmd), dmd.affine)
        return logarithm(dmd._eigenvalues(regression))

    return threaded(of, batch_map(_shared, [(dmd, run) for run in runs], threads=True))


def _shared(dmd: AbstractDMD, run: _Run) -> _Shared:
    factored = dmd._factor(run)
    decomposition = factored.decomposition
    return _Shared(decomposition.values, decomposition.floor, dmd._regression(factored, None))


def _shared_or_none(dmd: AbstractDMD, run: _Run) -> _Shared | None:
    try:
        return _shared(dmd, run) if len(run) >= dmd._least_snapshots() else None
    except np.linalg.LinAlgError:
        return None


def _forecasts(request: Request, shared: _Shared | None, compiles: bool) -> list[_Run]:
    family, run, steps = request
    failed: list[_Run] = [np.full((steps, run.shape[1]), np.nan, run.dtype)] * len(family)
    if shared is None:
        return failed

    def forecast(dmd: AbstractDMD, rank: int) -> _Run:
        regression = shared.regression.truncated(rank, dmd.affine)
        if compiles and _relifts(dmd):
            return compiled_forecast(dmd._solve(regression), steps)
        return np.asarray(dmd._forecast_from(regression, steps))

    # Ranks above that of the run all give the same forecast.
    keys = [(shared.rank_of(dmd), dmd.stabilize, *_stepping(dmd)) for dmd in family]
    distinct = dict(zip(keys, family, strict=True))
    try:
        found = {key: forecast(dmd, key[0]) for key, dmd in distinct.items()}
    except np.linalg.LinAlgError:
        return failed
    return [found[key] for key in keys]


def _relifts(dmd: AbstractDMD) -> bool:
    return isinstance(dmd, KernelDMD) and dmd.relift


def _stepping(dmd: AbstractDMD) -> tuple[Any, ...]:
    return getattr(dmd, "relift", False), getattr(dmd, "iterations", 0)
