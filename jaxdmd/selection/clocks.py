"""The clocks that might suit the runs."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Float, Int

from .._backend import Array, namespace
from ..clock import Clock, Curve
from ..rbf.scaling import fit_scaling
from ..runs import Runs
from ..sampling import resample
from .alignment import estimate_stretches, stretches_about_zero
from .curves import interpolating, trend

# A clock that needs forecasts this many times longer than were asked for is not tried.
_LONGEST_DETOUR = {"physical": 12, "window": 12, "estimated": 60}
_MOST_SAMPLES = 2_000_000


@dataclasses.dataclass(frozen=True)
class Layout:
    """A clock, and where it puts the samples of the table in each training run."""

    clock: Clock
    # In each run's own samples: the position of the table's first sample, and its spacing.
    offsets: Float[np.ndarray, " run"]
    strides: Float[np.ndarray, " run"]
    # In samples of the table: how far each run was observed, and how far it is to be predicted.
    seen: Float[np.ndarray, " run"]
    wanted: Float[np.ndarray, " run"]
    # The relative error of each run's step when it is predicted from the others.
    drifts: Float[np.ndarray, " run"]

    # Where the table starts before the runs: the samples to put in front of each, by forecasting
    # backwards, and the sample of the table at which each is first observed.
    backs: Int[np.ndarray, " run"]
    firsts: Int[np.ndarray, " run"]

    @property
    def typical_window(self) -> slice:
        return slice(int(np.median(self.firsts)), int(np.median(self.seen)) + 1)

    @property
    def shared(self) -> int:
        """How many samples every run has observed."""
        return int(self.seen.min() + 1e-6) + 1

    @property
    def on_grid(self) -> np.ndarray:
        """Whose samples are the table's, with no need to resample."""
        return np.abs(self.offsets) + np.abs(self.strides - 1) * self.clock.samples < 1e-9

    def lengths(self) -> np.ndarray:
        """How many of its own samples each run needs, to fill the table."""
        return (
            np.ceil(self.offsets + self.strides * (self.clock.samples - 1) - 1e-6).astype(int) + 1
        )

    def table(self, runs: list[Array], samples: int) -> Array:
        rows = [
            run[:samples] if on_grid else resample(run, offset + stride * np.arange(samples))
            for run, on_grid, offset, stride in zip(
                runs, self.on_grid, self.offsets + self.backs, self.strides, strict=True
            )
        ]
        return namespace(rows).stack(rows)


def layouts(
    runs: Runs, until: Float[np.ndarray, " run"], kind: str | None, rivals: bool = True
) -> list[Layout]:
    """The candidates for one kind of clock, or for all kinds, the simplest first.

    Without `rivals` there is one of each kind.
    """
    params, windows = runs.params, runs.ends - runs.starts
    together = np.ptp(runs.starts) <= runs.steps.min() / 2
    own_starts = np.full(len(params), runs.starts.min()) if together else runs.starts
    window = interpolating(params, runs.ends - own_starts)[0]
    alike = np.ptp(windows) <= 1e-9 * windows.max() and together

    found = []
    if kind in (None, "physical"):
        starts = own_starts if together else np.full(len(params), runs.starts.max())
        if (runs.ends - starts >= 3 * runs.steps).all() and (until > starts).all():
            shared = window if together else interpolating(params, runs.ends - starts)[0]
            found.append(("physical", starts, np.ones(len(params)), shared))
    if kind == "window" or (kind is None and not alike):
        found.append(("window", own_starts, runs.ends - own_starts, window))
    if kind == "estimated" or (kind is None and runs.lengths.min() >= 8):
        estimates = estimate_stretches(runs, both=rivals)
        distinct = np.ptp(np.log(estimates[0] / estimates[-1])) >= 1e-6
        for stretches in estimates[: 1 + distinct]:
            if kind or np.ptp(np.log(stretches)) > 1e-6:
                found.append(("estimated", own_starts, stretches, window))

        if rivals and runs.starts.min() >= 0 and runs.starts.any():
            # Runs that began together at zero, and were recorded later, are out of phase by then.
            stretches = stretches_about_zero(runs, estimates[-1])
            opens = np.full(len(params), runs.starts.min())
            if np.ptp(np.log(stretches)) > 1e-6:
                found.append(
                    ("late", opens, stretches, interpolating(params, runs.ends - opens)[0])
                )

    laid_out = [_lay_out(runs, until, *candidate) for candidate in found]
    asked = np.maximum((until - runs.starts) / runs.steps, runs.lengths)

    def is_feasible(layout: Layout) -> bool:
        limit = _LONGEST_DETOUR[layout.clock.kind] * asked
        if kind is not None and not layout.backs.any():
            limit = np.inf
        return bool((layout.lengths() + layout.backs <= np.minimum(limit, _MOST_SAMPLES)).all())

    feasible = list(filter(is_feasible, laid_out))
    if not feasible and kind is None:
        return layouts(runs, until, "physical" if alike else "window")
    if not feasible:
        raise ValueError(
            f"With clock={kind!r}, the runs do not overlap in time, or one would have to be "
            f"forecast over more than {_MOST_SAMPLES:,} steps. Lower until, give one until a run, "
            "or leave clock out."
        )
    return feasible


def _lay_out(
    runs: Runs,
    until: np.ndarray,
    kind: str,
    starts: np.ndarray,
    stretches: np.ndarray,
    window: Curve,
) -> Layout:
    params, late = runs.params, kind == "late"
    kind = "estimated" if late else kind
    if kind == "estimated":
        # The trend defines the clock; what it misses is left for the RBF to interpolate.
        stretch, drifts = trend(params, stretches)[0], np.zeros(len(params))
    else:
        stretch, drifts = interpolating(params, stretches)
    stretches = stretch(params)
    start, start_errors = interpolating(params, starts)
    points, begins, opens = _probe_points(params), starts, None
    if late:
        opens, start = starts[0], stretch.times(starts[0] / stretch(points).max())
        starts = start(params)
    fixed_end = bool(np.ptp(until) <= 1e-12 * (until.max() - starts.min()))
    if fixed_end:
        stop = Curve(np.asarray(until.max()))
    else:
        # Widened by its own error, so that the end that a user computes is within the range.
        stop, errors = interpolating(params, until - starts)
        stop = stop.times(1 + min(np.abs(errors).max(), 0.02))

    reach = (stop(points) - (start(points) if fixed_end else 0)) / stretch(points)
    inside = reach[: (len(reach) + len(params)) // 2].max()
    longest = max(inside, min(reach.max(), 1.25 * inside))
    own_samples = ((until - begins) / runs.steps).max()
    spacing = max(
        (runs.steps / stretches).min(),
        min(longest / own_samples / 4, (runs.steps / stretches).max()),
    )
    samples = max(int(np.ceil(longest / spacing - 1e-6)) + 1, 2)
    steps = stretches * spacing
    seen = (runs.ends - starts) / steps
    # The spectrum looks at the whole window, even if less is to be predicted.
    samples = max(samples, int(np.ceil(seen.max() - 1e-6)) + 1)
    lead = min(np.abs(start_errors).max() * np.abs(starts).max() / steps.min(), 1.0)
    clock = Clock(
        kind,
        samples,
        int(np.median((runs.ends - begins) / runs.steps) + 1.5),
        fixed_end,
        start,
        stretch.times(spacing),
        window,
        stop,
        lead,
        opens,
    )
    offsets = (starts - runs.starts) / runs.steps
    backs = np.maximum(np.ceil(-offsets), 0).astype(int) * late
    firsts = np.maximum((runs.starts - starts) / steps, 0).astype(int) * late
    wanted = (until - starts) / steps
    return Layout(clock, offsets, steps / runs.steps, seen, wanted, drifts, backs, firsts)


def _probe_points(params: np.ndarray) -> np.ndarray:
    """The runs, points that fill their box, and the same points in a box a tenth wider."""
    dimension = params.shape[1]
    corners = itertools.islice(itertools.product((0.0, 1.0), repeat=dimension), 1024)
    unit = np.vstack([list(corners), np.random.default_rng(0).random((512, dimension))])
    logged = (params.min(axis=0) > 0) & (params.max(axis=0) > 10 * params.min(axis=0))
    scaling = fit_scaling(params, tuple("log" if log else "linear" for log in logged))
    wider = np.maximum(
        scaling.inverse(1.2 * unit - 0.1),
        np.where(params.min(axis=0) > 0, params.min(axis=0) / 2, -np.inf),
    )
    return np.vstack([params, scaling.inverse(unit), wider])
