"""Driven runs on one even time step, in real coordinates of unit size."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ...data.snapshots import Snapshots
from ...encoding.basis import Reduced
from ...numerics.backend import EPS, Array, adjoint, namespace, squared
from ...rbf.design import design_of, level_labels
from ...rbf.scaling import Scaling, fit_scaling, natural_scales, wider_than
from ...utils.caching import cached_property
from ...utils.pytree import pytree

# A row this many steps from any sample lies in a gap, and is not fitted.
_GAP = 2.0
# However uneven the times are, the even grid has at most this many rows for each sample.
_MOST_ROWS = 8
# Times that differ by less than this share of a step are the same.
SAME_TIME = 1e-6
# Over a smaller ratio, a parameter's logarithm is nearly a straight line.
_WIDE = 2.0
# A coordinate below this share of the largest is rounding error.
_NEGLIGIBLE = 1e-9


@pytree
class Basis:
    """`state = mean + coordinates @ decoder`, and back by the real part of `encoder`."""

    mean: Inexact[Array, " channel"]
    decoder: Inexact[Array, "coordinate channel"]
    encoder: Inexact[Array, "channel coordinate"]
    # Of each channel's field; and of each coordinate, as a share of the runs' variation.
    scales: Float[Array, " channel"]
    sizes: Float[Array, " coordinate"]
    # The channels that never had a value, if there are any.
    missing: Bool[Array, " channel"] | None = None

    def encode(self, states: Inexact[Array, "row channel"]) -> Float[Array, "row coordinate"]:
        return ((states - self.mean[None]) @ self.encoder).real

    def squares(
        self, changes: Float[np.ndarray, "row coordinate"]
    ) -> Float[np.ndarray, " channel"]:
        """Their sum in each channel. A coordinate mixes the fields, so its own would not do."""
        return squared(np.linalg.qr(changes, mode="r") @ np.asarray(self.decoder)).sum(axis=0)


@dataclasses.dataclass(frozen=True)
class Records:
    """All runs, one after the other."""

    states: Float[np.ndarray, "row coordinate"]
    controls: Float[np.ndarray, "row control"]
    observed: Bool[np.ndarray, " row"]
    # The first row of each run, and the end of the last.
    edges: Int[np.ndarray, " edge"]
    params: Float[np.ndarray, "run param"]
    step: float
    basis: Basis
    # The mean squares by which the even grid misses the runs' own samples.
    resampling: Float[np.ndarray, " channel"]

    def __len__(self) -> int:
        return len(self.params)

    @property
    def lengths(self) -> Int[np.ndarray, " run"]:
        return np.diff(self.edges)

    @property
    def starts(self) -> Float[np.ndarray, "run coordinate"]:
        return self.states[self.edges[:-1]]

    @cached_property
    def in_time(self) -> Float[np.ndarray, " channel"]:
        """The variance within a run."""
        runs = np.split(self.states, self.edges[1:-1])
        changes = np.vstack([run - run.mean(axis=0) for run in runs])
        return self.basis.squares(changes) / len(changes)

    @cached_property
    def owners(self) -> Int[np.ndarray, " row"]:
        """The run of each row."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def scaling(self) -> Scaling:
        return fit_scaling(self.params, natural_scales(self.params))

    @cached_property
    def points(self) -> Float[np.ndarray, "run param"]:
        """The parameters on their natural scales, for the geometry of the design."""
        return np.asarray(centred(self.scaling, self.params))

    @cached_property
    def groups(self) -> list[Int[np.ndarray, " run"]]:
        return point_groups(self.params)

    @cached_property
    def highest_powers(self) -> list[int]:
        """Of each parameter, the highest power that its levels can determine."""
        return [int(level_labels(column).max()) for column in self.points.T]

    @cached_property
    def scalings(self) -> tuple[Scaling, Scaling]:
        """Linear, and logarithmic where that is possible and differs. A model chooses one."""
        logged = np.where(wider_than(self.params, _WIDE), "log", "linear").tolist()
        linear = fit_scaling(self.params, ("linear",) * len(logged))
        return linear, fit_scaling(self.params, tuple(logged))

    @cached_property
    def scaled(self) -> Float[np.ndarray, "run 2*param"]:
        """The parameters as a model takes them."""
        return np.asarray(on_both_scales(self.scalings, self.params))

    def earlier(self, rows: Int[np.ndarray, "*shape"], back: Any) -> Int[np.ndarray, "*shape back"]:
        """The rows `back` steps before; a run's first row stands for those before it."""
        return np.maximum(rows[..., None] - back, self.edges[self.owners[rows]][..., None])


def point_groups(params: Float[np.ndarray, "run param"]) -> list[Int[np.ndarray, " run"]]:
    """The runs at each parameter point, with its near repeats."""
    points, labels = np.unique(params, axis=0, return_inverse=True)
    groups = design_of(points).singles.groups if len(points) > 2 else np.arange(len(points))
    return [np.flatnonzero(np.isin(labels.ravel(), group)) for group in groups]


def centred(scaling: Scaling, mus: Float[Array, "point param"]) -> Float[Array, "point param"]:
    """Parameters from -1 to 1 over their range, and 0 if they never varied."""
    return 2 * scaling(mus) - (scaling.inverse_span > 0)[None]


def on_both_scales(scalings: tuple[Scaling, Scaling], mus: Any) -> Float[Array, "point 2*param"]:
    return namespace(scalings, mus).concatenate([centred(x, mus) for x in scalings], axis=1)


def records_of(data: Snapshots, reduced: Reduced) -> Records:
    from scipy.interpolate import CubicSpline

    basis, coordinates = _standardised(reduced)
    times = [data.run_times(run) - data.run_times(run)[0] for run in range(len(data))]
    step = _common_step(times)
    states, controls, observed, missed = [], [], [], [np.zeros((1, len(basis.sizes)))]
    for run, (t, values) in enumerate(zip(times, coordinates, strict=True)):
        grid = step * np.arange(max(int(t[-1] / step + SAME_TIME), 1) + 1)
        if len(grid) == len(t) and np.abs(grid - t).max() < SAME_TIME * step:
            states.append(values)
        else:
            states.append(CubicSpline(t, values)(np.minimum(grid, t[-1])))
            covered = t <= grid[-1]
            missed.append(CubicSpline(grid, states[-1])(t[covered]) - values[covered])
        signals = [np.interp(grid, t, signal) for signal in data.run_controls(run).T]
        controls.append(np.reshape(signals, (-1, len(grid))).T)
        nearest = t[np.interp(grid, t, np.arange(len(t))).round().astype(int)]
        observed.append(np.abs(nearest - grid) <= _GAP * step)
    return Records(
        np.vstack(states),
        np.vstack(controls),
        np.concatenate(observed),
        np.cumsum([0, *map(len, states)]),
        data.params,
        step,
        basis,
        basis.squares(np.vstack(missed)) / sum(map(len, times)),
    )


def _common_step(times: list[np.ndarray]) -> float:
    steps = np.concatenate([np.diff(t) for t in times])
    usual = np.sort(steps)[len(steps) // 2]
    # The mean of the usual steps, as a clock's jitter or rounding would make one of them drift.
    usual = steps[np.abs(steps - usual) < usual / 4].mean()
    return float(max(usual, steps.mean() / _MOST_ROWS))


def _standardised(reduced: Reduced) -> tuple[Basis, list[np.ndarray]]:
    """Principal components about the mean. Complex coordinates give two real ones each."""
    decoder, encoder = reduced.decoder, adjoint(reduced.decoder / reduced.scales[None] ** 2)
    runs = reduced.runs
    if np.iscomplexobj(decoder):
        decoder, encoder = np.vstack([decoder, 1j * decoder]), np.hstack([encoder, -1j * encoder])
        runs = [np.hstack([run.real, run.imag]) for run in runs]
    stacked = np.vstack(runs)
    mean = stacked.mean(axis=0)
    _, sizes, axes = np.linalg.svd(np.linalg.qr(stacked - mean, mode="r"), full_matrices=False)
    sizes = sizes / len(stacked) ** 0.5
    if not sizes[0] > 100 * EPS * np.linalg.norm(mean):
        raise ValueError(
            "The states never vary, so there is no response to learn. Give runs in which the "
            "controls or the initial state move them."
        )
    kept = sizes > _NEGLIGIBLE * sizes[0]
    sizes, axes = sizes[kept], axes[kept]
    basis = Basis(
        mean @ decoder,
        sizes[:, None] * axes @ decoder,
        encoder @ axes.T / sizes[None],
        reduced.scales,
        sizes / np.linalg.norm(sizes),
        reduced.missing if reduced.missing.any() else None,
    )
    return basis, [(run - mean) @ axes.T / sizes[None] for run in runs]
