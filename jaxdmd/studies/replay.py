"""Asking a model for the runs of a data set, a block of times at a time."""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from ..data.screening import Screen
from ..data.snapshots import Snapshots
from ..model import Model, queries
from ..numerics.devices import together
from ..predictor import Scenario
from ..routes.driven.records import SAME_TIME
from .matching import Match
from .timing import rounding

_BLOCK_VALUES = 2**21
# Runs are padded to one size, and so share a compiled program, unless they differ by this factor.
_MOST_PADDING = 4
# Parameters and starts that agree to this share of their range have been through a text file.
_SAME = 1e-6


class Block(NamedTuple):
    truth: Inexact[np.ndarray, "time channel"]
    prediction: Inexact[np.ndarray, "time channel"]
    sigma: Float[np.ndarray, "time channel"]


class Query(NamedTuple):
    point: Float[np.ndarray, " param"]
    # The first row that is compared, and the times from there on that can be predicted.
    first: int
    t: Float[np.ndarray, " time"]
    # How many states the model starts from, and how many times lie outside its range.
    given: int
    left_out: int


class Replay:
    def __init__(self, model: Model, data: Snapshots, match: Match) -> None:
        self._model, self._data, self._match = model, data, match
        self._screen = Screen(data)
        self._screen.check(0, 0, data.run_states(0, slice(1)))
        self.unmeasured = self._screen.missing[match.channels]
        self._state = match.state
        if self._state is not None:
            ignored = self._predictor.basis.missing
            if (
                self._screen.missing[self._state] & (ignored is None or ~np.asarray(ignored))
            ).any():
                self._state = None
        times = [data.run_times(run) for run in range(len(data))]
        self._longest, self._span = max(map(len, times)), max(map(np.ptp, times))
        # For each run, what `predict` would warn of.
        self.warnings: dict[int, list[str]] = {}
        self.queries = [self._query(run) for run in range(len(data))]

    @property
    def _predictor(self) -> Any:
        return self._model._surrogate.predictor

    def blocks(self, run: int) -> Iterator[Block]:
        query, data = self.queries[run], self._data
        if not len(query.t):
            return
        most = max(_BLOCK_VALUES // max(data.channels, self._model.channels), 1)
        rows = min(_shared_size(len(query.t), self._longest), most)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            scenario = self._scenario(run, query.given)
        self.warnings[run] = [str(warning.message) for warning in caught]
        for start in range(0, len(query.t), rows):
            t, first = query.t[start : start + rows], query.first + start
            truth = data.run_states(run, slice(first, first + len(t)))
            self._screen.check(run, first, truth)
            prediction, sigma, findings = self.answer(query.point, t, rows, scenario)
            yield Block(_widened(truth[:, self._match.channels]), prediction, sigma)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            self._model._warn(query.point[None], query.t, scenario, findings)
        self.warnings[run] += [str(warning.message) for warning in caught]

    def answer(
        self,
        point: Float[np.ndarray, " param"],
        t: Float[np.ndarray, " time"],
        rows: int,
        scenario: Scenario | None,
    ) -> tuple[Inexact[np.ndarray, "time channel"], Float[np.ndarray, "time channel"], Any]:
        """The prediction, its estimate and its findings, computed at `rows` times."""
        model, asked = self._model, np.pad(t, (0, rows - len(t)), "edge")
        values, status = queries.predict(model._surrogate, point, asked, scenario)
        sigma: Any = np.broadcast_to(np.nan, values.shape)
        if model._uncertainty is not None:
            parts = together(model._surrogate, model._uncertainty, point, asked, scenario)
            sigma = queries.estimate(*parts)[0]
        return _widened(values)[: len(t)], _widened(sigma)[: len(t)], status.findings

    def begins_like_a_training_run(self, run: int) -> bool:
        """By its parameters and, if it starts from its own state, by that."""
        query, params = self.queries[run], np.asarray(self._model.params)
        # On a logarithmic scale, distinct values are close beside the range.
        slack = _SAME * np.minimum(np.abs(params), np.ptp(params, axis=0)) + 1e-12 * np.abs(params)
        same = (np.abs(params - query.point) <= slack).all(axis=1)
        if query.given:
            initial = np.nan_to_num(self._data.run_states(run, slice(1))[:, self._state])
            apart = np.asarray(self._predictor.starts - self._predictor.basis.encode(initial))
            same &= np.abs(apart * np.asarray(self._predictor.basis.sizes)).max(axis=1) <= _SAME
        return bool(same.any())

    def _query(self, run: int) -> Query:
        model, t = self._model, self._data.run_times(run)
        point = self._data.params[run, self._match.params]
        if model.steady:
            return Query(point, 0, t, 0, 0)
        if self._state is not None:
            given = self._given(t)
            return Query(point, given, t[given:], given, 0)
        if len(self._match.controls):
            return Query(point, 0, t, 0, 0)
        first, last = np.array(model.time_range(point))
        slack, beyond = rounding(first, last), model._surrogate.end_slack
        reach = last + (slack if beyond is None else max(slack, float(beyond) * (last - first)))
        if model.driven and model._scenario is None:
            last = reach = np.inf
        start, stop = np.searchsorted(t, first - slack), np.searchsorted(t, reach, "right")
        # A time that is truly past a run's end stays, as the estimate grows there.
        inside = np.where(t > last + slack, t, np.clip(t, first, last))[start:stop]
        return Query(point, int(start), inside, 0, len(t) - len(inside))

    def _given(self, t: Float[np.ndarray, " time"]) -> int:
        """As many states as show the hidden ones, but at most half of the run."""
        steps = getattr(self._model._uncertainty, "delays", 1) - 1
        needed = np.searchsorted((t - t[0]) / self._predictor.time_step, steps - SAME_TIME) + 1
        return int(max(min(needed, len(t) // 2), 1))

    def _scenario(self, run: int, given: int) -> Scenario | None:
        model, data = self._model, self._data
        if not model.driven or model._scenario is not None:
            return model._scenario
        t, columns = data.run_times(run), self._match.controls
        controls = data.run_controls(run)[:, columns] if len(columns) else None
        initial = None
        if given:
            self._screen.check(run, 0, initial := data.run_states(run, slice(given)))
            initial = initial[:, self._state]
        own: Scenario = self._predictor.scenario(t, controls, initial, None)
        positions = (t - float(own.times[0])) / self._predictor.time_step
        if np.abs(positions - positions.round()).max() > SAME_TIME:
            # Further steps would enter the interpolation between the last ones.
            return own
        most = math.ceil(self._span / self._predictor.time_step - SAME_TIME) + 1
        own = dataclasses.replace(own, steps=_shared_size(own.steps, most))
        if controls is None and initial is None:
            return own
        # A repeated sample changes no signal. Spread evenly, the repeats change no mean either.
        later = np.linspace(given, len(t), _shared_size(len(t), self._longest) - given, False)
        rows = np.append(np.arange(given), later).astype(int)
        return dataclasses.replace(own, times=own.times[rows], controls=own.controls[rows])


def _shared_size(size: int, largest: int) -> int:
    while largest // _MOST_PADDING >= size:
        largest //= _MOST_PADDING
    return max(size, largest)


def _widened(values: Any) -> Inexact[np.ndarray, "time channel"]:
    return np.asarray(values, np.result_type(values.dtype, np.float64))
