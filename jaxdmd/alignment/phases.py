"""Laying the runs onto one table of equal phases, by a clock."""

import dataclasses
import itertools
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..data.runs import ReducedRuns
from ..numerics.backend import Array, namespace
from ..numerics.sampling import resample
from ..rbf.scaling import fit_scaling, natural_scales, oriented, signs_of
from ..utils.caching import cached_property
from .clock import ON_SAMPLE, Clock
from .curves import Curve, FittedCurve, interpolating
from .warp import Warp, graded_grid, remap

# A curve of last times is widened by its own error, so that the end that a user computes is valid,
# but by no more than this share.
_MOST_WIDENING = 0.02
# To serve queries just outside the training range, the table may be this much longer.
_MOST_OVERHANG = 1.25
# The table has at most this many times the samples of a run, however much their speeds differ.
_MOST_REFINEMENT = 4
# The points at which the table's reach is checked: corners, random ones, and how far outside.
_MOST_CORNERS, _RANDOM_POINTS, _OUTSIDE = 1024, 512, 0.1
# Errors of the logarithm of a clock's step: below the first they are rounding, and beyond the
# second the runs have nothing in common any more.
_LEAST_DRIFT, _MOST_DRIFT = 1e-13, 3
MOST_STEPS = 2_000_000
# Times that differ by less than this share of a run are the same, which covers float32.
_SAME_TIME = 1e-6
# Runs whose ends fall within this many samples of each other end together.
_TOGETHER = 0.05
# A query may pass a predicted end by this many times the largest held-out error of those ends.
_END_ERRORS = 3


@dataclasses.dataclass(frozen=True)
class Windows:
    """From when to when each run is used."""

    runs: ReducedRuns
    starts: Float[np.ndarray, " run"]

    @cached_property
    def lengths(self) -> FittedCurve:
        return interpolating(self.runs.params, self.runs.ends - self.starts, tuned=True)


@dataclasses.dataclass(frozen=True)
class Proposal:
    """A way to compare runs: at equal `(t - origin) / stretch(mu)`."""

    kind: str
    windows: Windows
    stretch: FittedCurve
    # Whether the origin is the time zero, and not the start of each window.
    about_zero: bool = False
    # Applied to `t - origin` first; with the relative error of each gap in a held-out run.
    warp: Warp | None = None
    gap_errors: Float[np.ndarray, "run gap"] | None = None


@dataclasses.dataclass(frozen=True)
class Alignment:
    """A clock, and where it puts the samples of the table in each training run."""

    clock: Clock
    runs: ReducedRuns
    # In each run's own samples: the position of the table's first sample, and its spacing.
    offsets: Float[np.ndarray, " run"]
    strides: Float[np.ndarray, " run"]
    # In samples of the table: where each run was observed, and how far it is to be predicted.
    first_observed: Int[np.ndarray, " run"]
    last_observed: Float[np.ndarray, " run"]
    last_wanted: Float[np.ndarray, " run"]
    # The relative error of each run's step when it is predicted from the others.
    drifts: Float[np.ndarray, " run"]
    gap_errors: Float[np.ndarray, "run gap"] | None
    # Where the table starts before a run does: the steps to forecast it backwards.
    backcast_steps: Int[np.ndarray, " run"]
    # Whether any run is wanted beyond its end; and whether the table ends where all runs do.
    forecasts: bool
    closed: bool
    # If each run is wanted up to an end of its own: the relative error of that, held out.
    end_errors: Float[np.ndarray, " run"] | None

    @property
    def end_slack(self) -> float | None:
        """By which share a query may pass the predicted end."""
        if self.end_errors is None:
            return None
        return float(min(_END_ERRORS * np.abs(self.end_errors).max(), _MOST_WIDENING))

    @property
    def doubtful_ends(self) -> bool:
        """Whether true ends will be refused. A run that stops on a fixed step is that far off."""
        allowed = _MOST_WIDENING + 1 / self.runs.lengths
        return self.end_errors is not None and bool((np.abs(self.end_errors) > allowed).any())

    @property
    def continues_runs(self) -> bool:
        return bool((self.lengths() > self.runs.lengths).any() or self.backcast_steps.any())

    @property
    def typical_window(self) -> slice:
        return slice(int(np.median(self.first_observed)), int(np.median(self.last_observed)) + 1)

    @property
    def shared(self) -> int:
        """How many samples every run has observed."""
        return int(self.last_observed.min() + ON_SAMPLE) + 1

    @property
    def on_grid(self) -> np.ndarray:
        """Whose samples are the table's, with no need to resample."""
        shifts = np.abs(self.offsets) + np.abs(self.strides - 1) * self.clock.samples
        return (shifts < 1e-9) & self.clock.is_even

    def lengths(self) -> np.ndarray:
        """How many of its own samples each run needs, to fill the table."""
        if self.closed:
            return self.runs.lengths
        spans = self.clock.span(self.runs.params, self.strides * self.runs.steps)
        last = self.offsets + spans / self.runs.steps
        return np.ceil(last - ON_SAMPLE).astype(int) + 1

    def observed(self, runs: list[np.ndarray]) -> list[np.ndarray]:
        """The runs at the phases up to their own ends."""
        counts = (self.last_observed + ON_SAMPLE).astype(int) + 1
        return [self._row(index, run, counts[index]) for index, run in enumerate(runs)]

    def table(self, runs: list[Array], samples: int, detailed: bool = True) -> Array:
        """The runs, which include any backcast, at the first `samples` phases. If they are the
        training runs and not their errors, they are `detailed` by any samples of their own."""
        rows = [self._row(index, run, samples, detailed) for index, run in enumerate(runs)]
        return namespace(rows).stack(rows)

    def misplaced(self, index: int) -> Float[np.ndarray, " sample"] | None:
        """Where a clock that has not seen a run would look for its samples; None if it is right."""
        clock, drift = self.clock, np.clip(self.drifts[index], -_MOST_DRIFT, _MOST_DRIFT)
        phases = clock.phases * np.exp(drift)
        if clock.warp is not None and self.gap_errors is not None:
            lengths = np.asarray(clock.warp.lengths)[None] / (self.strides * self.runs.steps)[index]
            errors = np.clip(self.gap_errors[index, None], -_MOST_DRIFT, _MOST_DRIFT)
            phases = remap(phases[None], lengths * np.exp(-errors), lengths)[0]
        elif abs(drift) < _LEAST_DRIFT:
            return None
        return clock.of_phases(np.minimum(phases, clock.phases[-1]))

    def _row(self, index: int, run: Any, samples: int, detailed: bool = True) -> Any:
        if self.on_grid[index]:
            return run[:samples]
        step, positions = self.runs.steps[index], self.strides[index] * self.clock.phases[:samples]
        if (warp := self.clock.warp) is not None:
            positions = (
                warp.backward(self.runs.params[index, None], step * positions[None])[0] / step
            )
        positions = self.offsets[index] + positions
        row = resample(run, positions + self.backcast_steps[index])
        if not (detailed and self.runs.details):
            return row
        seen = (positions > -ON_SAMPLE) & (positions < self.runs.lengths[index] - 1 + ON_SAMPLE)
        own = self.runs.details[index].at(self.runs.starts[index] + step * positions)
        return namespace(row).where(seen[:, None], own, row)


def lay_out(proposal: Proposal, until: Float[np.ndarray, " run"]) -> Alignment:
    """The table that reaches `until` at every parameter, as finely as the runs were sampled."""
    runs, begins = proposal.windows.runs, proposal.windows.starts
    stretch, drifts = proposal.stretch
    stretches, points = stretch(runs.params), _probe_points(runs.params)
    start, start_errors = interpolating(runs.params, begins)
    starts, first_valid = begins, None
    if proposal.about_zero:
        # The table starts at the phase at which the slowest run is first seen.
        first_valid, start = begins[0], stretch.times(begins[0] / stretch(points).max())
        starts = start(runs.params)
    beyond = (until - runs.ends) / (runs.ends - runs.starts)
    to_the_ends, end_errors = bool((np.abs(beyond) <= _SAME_TIME).all()), None
    fixed_end = bool(np.ptp(until) <= 1e-12 * (until.max() - starts.min()))
    if fixed_end:
        stop = Curve(np.asarray(until.max()))
    elif to_the_ends:
        windows = Windows(runs, starts) if proposal.about_zero else proposal.windows
        stop, end_errors = windows.lengths
    else:
        stop, errors = interpolating(runs.params, until - starts)
        stop = stop.times(1 + min(np.abs(errors).max(), _MOST_WIDENING))

    def warped(mus: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        """`elapsed` holds one time a point, or many of one point."""
        if proposal.warp is None:
            return elapsed
        return proposal.warp.forward(mus, elapsed.reshape(len(mus), -1)).ravel()

    reach = warped(points, stop(points) - (start(points) if fixed_end else 0)) / stretch(points)
    # The last of the points lie in the wider box.
    inside = reach[: (len(reach) + len(runs.params)) // 2].max()
    longest = max(inside, min(reach.max(), _MOST_OVERHANG * inside))
    finest = longest / ((until - begins) / runs.steps).max() / _MOST_REFINEMENT
    spacing = float(np.clip(finest, (runs.steps / stretches).min(), (runs.steps / stretches).max()))
    ends = warped(runs.params, runs.ends - starts) / stretches
    closed = to_the_ends and bool(np.ptp(np.append(ends, inside)) < _TOGETHER * spacing)
    if closed:
        # The last sample falls on the runs' ends.
        ends[:] = longest = ends.max()
        spacing = longest / np.ceil(longest / spacing - _TOGETHER)
    steps, last_observed = stretches * spacing, ends / spacing
    # The spectrum looks at the whole window, even if less is to be predicted.
    last = max(longest / spacing, last_observed.max(), 1)
    samples, grid = int(np.ceil(last - ON_SAMPLE)) + 1, None
    if runs.details and samples < MOST_STEPS:
        own = zip(runs.params[:, None], runs.details, starts, steps, strict=True)
        grid = graded_grid(
            [warped(mu, x.times - at) / step for mu, x, at, step in own], samples - 1
        )
    clock = Clock(
        kind=proposal.kind,
        samples=samples if grid is None else len(grid),
        observed=int(np.median((runs.ends - begins) / runs.steps) + 0.5) + 1,
        fixed_end=fixed_end,
        start=start,
        step=stretch.times(spacing),
        window=proposal.windows.lengths.curve,
        until=stop,
        start_tolerance=min(np.abs(start_errors).max() * np.abs(starts).max() / steps.min(), 1.0),
        first_valid=first_valid,
        grid=grid,
        warp=proposal.warp,
    )
    early = np.maximum(runs.starts - starts, 0) * proposal.about_zero
    return Alignment(
        clock,
        runs,
        offsets=(starts - runs.starts) / runs.steps,
        strides=steps / runs.steps,
        first_observed=clock.of_phases(early / steps).astype(int),
        last_observed=clock.of_phases(last_observed),
        last_wanted=clock.of_phases(warped(runs.params, until - starts) / steps),
        drifts=drifts,
        gap_errors=proposal.gap_errors,
        backcast_steps=np.ceil(early / runs.steps).astype(int),
        forecasts=bool((beyond > _SAME_TIME).any()),
        closed=closed,
        end_errors=end_errors,
    )


def _probe_points(params: np.ndarray) -> np.ndarray:
    """The runs, points that fill their box, and the same points in a wider box."""
    dimension = params.shape[1]
    corners = itertools.islice(itertools.product((0.0, 1.0), repeat=dimension), _MOST_CORNERS)
    unit = np.vstack([list(corners), np.random.default_rng(0).random((_RANDOM_POINTS, dimension))])
    scaling = fit_scaling(params, natural_scales(params))
    signs, least = signs_of(params), oriented(params).min(axis=0)
    wider = signs * scaling.inverse((1 + 2 * _OUTSIDE) * unit - _OUTSIDE)
    wider = signs * np.maximum(wider, np.where(least > 0, least / 2, -np.inf))
    return np.vstack([params, scaling.inverse(unit), wider])
