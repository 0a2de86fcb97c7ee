"""Runs to train on, runs to simulate freely, and the score."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

import jaxdmd
from jaxdmd.utils.formatting import percent


class Run(NamedTuple):
    mu: object
    times: np.ndarray
    controls: np.ndarray | None
    states: np.ndarray


@dataclasses.dataclass(frozen=True)
class Problem:
    train: list[Run]
    test: list[Run]
    # How many of a test run's states are given.
    known: int = 1
    # The unit of the error and its size; None for a share of the run's variation.
    unit: tuple[str, float] | None = None
    fields: dict[str, slice] | None = None
    scored: slice = dataclasses.field(default_factory=lambda: slice(None))

    def data(self) -> jaxdmd.Snapshots:
        mus, times, controls, states = zip(*self.train, strict=True)
        driven = {"vary_initial": True} if controls[0] is None else {"controls": controls}
        params = None if mus[0] is None else mus
        return jaxdmd.Snapshots(params, times, states, fields=self.fields, **driven)

    def error(self, predictions: list[np.ndarray]) -> float:
        """The rms after the given states, in the worst run."""
        errors = []
        for run, predicted in zip(self.test, predictions, strict=True):
            truth, predicted = (x[self.known :, self.scored] for x in (run.states, predicted))
            size = truth.var(axis=0).mean() ** 0.5 if self.unit is None else self.unit[1]
            errors.append(np.mean((predicted - truth) ** 2) ** 0.5 / size)
        return float(np.nan_to_num(errors, nan=np.inf).max())

    def shown(self, error: float) -> str:
        if self.unit is None:
            return percent(error, 2)
        return f"{float(f'{error:.2g}'):g} {self.unit[0]}"


def smooth_signal(times: np.ndarray, knots: int, seed: int) -> CubicSpline:
    heights = np.random.default_rng(seed).uniform(-1, 1, knots)
    return CubicSpline(np.linspace(times[0], times[-1], knots), heights)
