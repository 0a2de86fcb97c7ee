"""The fields that could move, as images, and a cheap test of whether they do."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ...data.labels import channel_owners
from ...data.snapshots import Snapshots
from ...utils.caching import cached_property
from ..basis import Reduced
from .images import best_shift, blur_widths, blurred, least_blur, slopes
from .lattice import Lattice, lattice_over
from .motion import motions_of

# Fewer sites show no shape, and fewer snapshots no path.
_LEAST_SITES, _LEAST_SNAPSHOTS = 16, 8
# If this many vectors hold all but this share of a field's variation, a fixed basis serves it.
_FEW_VECTORS, _REST = 6, 1e-3
# So many snapshots are looked at for seams, and so many pairs for noise and motion.
_GLANCES, _PAIRS = 64, 7
# The snapshots of a pair are this share of a run apart: enough for a change to outgrow noise.
_LAG = 1 / 24
# A displacement must leave less than this share of the change within a pair.
_UNEXPLAINED = 0.5
# One run of a field is held as images, several times over.
_MOST_VALUES = 2**26


@dataclasses.dataclass(frozen=True)
class Field:
    data: Snapshots
    name: str
    # Site by site, and without those that are missing.
    channels: Int[np.ndarray, " channel"]
    lattice: Lattice

    @property
    def blur(self) -> float:
        return self._least_blur[0]

    @property
    def noise(self) -> float:
        return self._least_blur[1]

    @cached_property
    def _least_blur(self) -> tuple[float, float]:
        """From the snapshots themselves, as a basis holds only part of their noise."""
        images = [self.images(run, slice(time, time + 1)) for run, time in _spread(self.data)]
        return least_blur(np.concatenate(images), self.lattice)

    @property
    def components(self) -> int:
        return len(self.channels) // len(self.lattice.sites)

    def values(
        self, run: int, times: slice = slice(None)
    ) -> Float[np.ndarray, "time site component"]:
        first, last = self.channels[[0, -1]].tolist()
        states = np.asarray(self.data.run_states(run, times, slice(first, last + 1)), float)
        if states.shape[1] > len(self.channels):
            states = states[:, self.channels - first]
        return states.reshape(len(states), -1, self.components)

    def images(
        self, run: int, times: slice = slice(None)
    ) -> Float[np.ndarray, "time *lattice component"]:
        return self.lattice.images(self.values(run, times))

    def smooth(
        self, run: int, times: slice = slice(None)
    ) -> Float[np.ndarray, "time *lattice component"]:
        return blurred(self.images(run, times), self.lattice, self.blur)

    @cached_property
    def distances(self) -> Float[np.ndarray, "run run"]:
        """Between the runs' parameters, each on the scale of its range."""
        unit = self.data.params / (np.ptp(self.data.params, axis=0) + 1e-300)
        return np.linalg.norm(unit[:, None] - unit[None], axis=2)


def moving_fields(data: Snapshots, reduced: Reduced, insist: bool) -> list[Field]:
    """The fields whose change in time, or between the runs, looks like a displacement. With
    `insist` and none of those, all that lie in space."""
    lengths = [len(run) for run in reduced.runs]
    if data.is_complex or (min(lengths) < _LEAST_SNAPSHOTS and not data.steady):
        return []
    moving, others, lattices = list[Field](), list[Field](), dict[bytes, Lattice]()
    rows = np.vstack(reduced.runs)
    glances = rows[np.random.default_rng(0).permutation(len(rows))[:_GLANCES]]
    for name, part, every_site in _in_space(data):
        channels, sites = _with_values(part, every_site, reduced.missing)
        decoder = reduced.decoder[:, channels]
        needs_many = _needs_many_vectors(rows, decoder)
        if (
            len(sites) < _LEAST_SITES
            or not np.ptp(sites, axis=0).any()
            or not (needs_many or insist)
        ):
            continue
        if (key := sites.tobytes()) not in lattices:
            lattices[key] = lattice_over(sites)
        values = (glances @ decoder).reshape(len(glances), len(sites), -1)
        lattice = lattices[key]
        size = max(lengths) * math.prod(lattice.shape) * values.shape[2]
        if (
            size > _MOST_VALUES
            or max(lattice.shape) < _LEAST_SITES // 2
            or not np.ptp(values, axis=1).any()
        ):
            continue
        lattice = lattice.with_seams(values)
        field = Field(data, name, channels, lattice)
        (moving if needs_many and _moves(field, reduced) else others).append(field)
    return others if insist and not moving else moving


def _spread(data: Snapshots) -> Iterator[tuple[int, int]]:
    """Runs and times, from early in the first run to the end of the last."""
    runs = np.linspace(0, len(data) - 1, _PAIRS).astype(int).tolist()
    for run, share in zip(runs, np.linspace(0.3, 1, _PAIRS), strict=True):
        yield run, int(share * (len(data.run_times(run)) - 1))


def _in_space(data: Snapshots) -> Iterator[tuple[str, slice, Float[np.ndarray, "site dimension"]]]:
    """Fields that do not overlap, with their sites. Bare channels are taken to lie on a line."""
    geometry = data._geometry
    if geometry is None:
        owners, names = channel_owners(data.fields.values(), data.channels), ["", *data.fields]
        edges = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), data.channels]
        lines = {size: np.arange(float(size))[:, None] for size in np.diff(edges).tolist()}
        for start, stop in zip(edges, edges[1:], strict=False):
            yield names[owners[start]], slice(start, stop), lines[stop - start]
        return
    taken = np.zeros(data.channels, bool)
    for field in geometry.placements:
        channels = slice(field.start, field.stop)
        if not geometry.holds_nodes(field) and not taken[channels].any():
            taken[channels] = True
            yield field.name if data.fields else "", channels, geometry.sites(field)


def _with_values(
    field: slice, sites: Float[np.ndarray, "site dimension"], missing: Bool[np.ndarray, " channel"]
) -> tuple[Int[np.ndarray, " kept"], Float[np.ndarray, "fewer dimension"]]:
    """The channels and the sites of an image. A site that lacks a component is a hole in it."""
    channels = np.arange(field.start, field.stop).reshape(len(sites), -1)
    if not missing[field].all():
        channels = channels[:, ~missing[channels].all(axis=0)]
    whole = ~missing[channels].any(axis=1)
    return channels[whole].ravel(), sites if whole.all() else sites[whole]


def _needs_many_vectors(rows: np.ndarray, decoder: np.ndarray) -> bool:
    centred = rows - rows.mean(axis=0)
    energies = np.sort(np.abs(np.linalg.eigvals(centred.T @ centred @ (decoder @ decoder.T))))
    few = min(_FEW_VECTORS, len(rows) // 2)
    return bool(energies[:-few].sum() > _REST**2 * energies.sum())


def _moves(field: Field, reduced: Reduced) -> bool:
    runs, decoder = reduced.runs, reduced.decoder[:, field.channels]
    in_time, across = [], []
    for index, time in _spread(field.data):
        run, neighbour = runs[index], runs[np.argsort(field.distances[index], kind="stable")[1]]
        other_time = round(time / max(len(run) - 1, 1) * (len(neighbour) - 1))
        in_time.append([run[time - math.ceil(_LAG * len(run))], run[time]])
        across.append([neighbour[other_time], run[time]])

    def unexplained(pair: list[np.ndarray]) -> float:
        values = (np.array(pair) @ decoder).reshape(2, -1, field.components)
        widths = [x for x in blur_widths(field.lattice) if field.blur <= x <= 4 * field.blur]
        images = field.lattice.images(values)
        return min(
            _unexplained(blurred(images, field.lattice, x), field.lattice) for x in widths[::2]
        )

    return any(
        np.median(list(map(unexplained, pairs))) < _UNEXPLAINED for pairs in (in_time, across)
    )


def _unexplained(pair: Float[np.ndarray, "2 *lattice component"], lattice: Lattice) -> float:
    """The change that is left after a shift and a small deformation, over that after neither. A
    gain and an offset are free in both."""
    before, after = pair - pair.mean(axis=tuple(range(pair.ndim - 1)))
    shifted = before
    for axis, cells in enumerate(best_shift(before, after, lattice).astype(int)):
        mode: Any = "wrap" if lattice.periodic[axis] else "clip"
        shifted = np.take(shifted, np.arange(lattice.shape[axis]) - cells, axis, mode=mode)
    points, covered = lattice.points(), lattice.gaps.ravel() == 0

    def left(start: np.ndarray, deforms: bool) -> float:
        columns = [np.ones((start.size, 1)), start.reshape(-1, 1)]
        steep = slopes((start + after)[None], lattice).reshape(len(points), -1, points.shape[1])
        if deforms and steep.any():
            motion = motions_of(points, steep, lattice.periodic)[-1]
            changes = np.einsum(
                "pt,mtd,pcd->pcm", motion.terms(points), motion.modes, steep, optimize=True
            )
            columns.append(changes.reshape(start.size, -1))
        rows = np.repeat(covered, start.shape[-1])
        matrix, target = np.hstack(columns)[rows], after.ravel()[rows]
        matrix = matrix / (np.linalg.norm(matrix, axis=0) + 1e-300)
        return float(np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target)[0]))

    still = left(before, False)
    if still <= _REST**2 * np.linalg.norm(after):
        return 1.0
    return min(left(shifted, True), left(before, True)) / still
