"""A tracked field as its frame sees it."""

import dataclasses
import math

import numpy as np
from jaxtyping import Float

from ...numerics.threads import threaded
from .decoding import Frame
from .field import Field
from .images import robust_deviation, steepness
from .lattice import lattice_points
from .spline import coefficients, evaluate, spline_degree
from .tracking import Tracks

# So many snapshots of each run decide the frame's extent, and of some runs measure its cost.
_GLANCES, _PROBED_RUNS = 5, 3
# The frame ends where slopes are below this share of the steepest, or within this multiple of the
# noise's squared slope. It gets a margin of this share, for features that go on spreading.
_FLAT, _NOISE_PEAK, _MARGIN = 1e-6, 30.0, 0.1
# It has at most this many times the points of the lattice.
_MOST_GROWTH = 4.0
# Splines reach about this many cells, so images and frames are that much larger than needed.
_BEYOND = 6
# Past an edge an image keeps its slope for this many cells. More would mirror the feature in.
_FADE = 3.0


@dataclasses.dataclass(frozen=True)
class Profiles:
    """Its columns are scaled so that an error in them is about as large as it is in the field."""

    field: Field
    frame: Frame
    amounts: list[Float[np.ndarray, "time mode"]]
    outline: Float[np.ndarray, "point dimension"]
    weight: float
    # The mean square that is lost on the way into the frame and back, and the part of it that is
    # spread evenly over the sites, as lost noise is.
    loss: float
    even_loss: float

    def off_the_mesh(self, amounts: Float[np.ndarray, "time mode"]) -> Float[np.ndarray, " time"]:
        """The share of the feature."""
        moved = (np.asarray(self.frame.motion.forward(self.outline, row)) for row in amounts)
        return np.array([np.mean(self.field.lattice.outside(x) > 0) for x in moved])

    def columns(self, run: int) -> Float[np.ndarray, "time column"]:
        profiles = _profiles(self.field, self.frame, self.amounts[run], run)
        return np.hstack([self.weight * profiles.reshape(len(profiles), -1), self.amounts[run]])


def profiles_of(field: Field, tracks: Tracks, first_column: int) -> Profiles:
    lattice, (origin, shape) = field.lattice, _extent(field, tracks)
    layout = first_column, shape, lattice.periodic, field.components, len(field.channels)
    frame = Frame(*layout, tracks.motion, origin, lattice.sites)
    measured = []
    for run in np.unique(np.linspace(0, len(field.data) - 1, _PROBED_RUNS).astype(int)).tolist():
        amounts = tracks.amounts[run]
        profiles = _profiles(field, frame, amounts, run)
        for time in _glances(len(amounts)):
            truth = field.values(run, slice(time, time + 1))[0]
            measured.append(_measure(frame, profiles[time], amounts[time], truth))
    loss, even_loss, in_space, in_frame, *effects = np.mean(measured, axis=0)
    scales = np.sqrt(np.maximum(effects, 1e-6 * max(effects))) + 1e-300
    motion = dataclasses.replace(tracks.motion, modes=tracks.motion.modes / scales[:, None, None])
    frame, weight = dataclasses.replace(frame, motion=motion), math.sqrt(in_space / in_frame)
    return Profiles(
        field,
        frame,
        [run * scales for run in tracks.amounts],
        tracks.outline,
        weight,
        loss,
        even_loss,
    )


def _glances(length: int) -> list[int]:
    return np.linspace(0, length - 1, _GLANCES).astype(int).tolist()


def _measure(
    frame: Frame, profile: np.ndarray, amounts: np.ndarray, truth: np.ndarray
) -> list[float]:
    """The two losses of `Profiles`; the sum of the squared slopes over the sites, and over the
    frame; and the squared effect of each mode on the field."""
    steep = np.sum([np.gradient(profile, axis=x) ** 2 for x in range(len(frame.shape))], axis=0)
    spline = coefficients(profile[None], frame.periodic)[0]

    def seen(values: np.ndarray, change: np.ndarray | float = 0.0) -> np.ndarray:
        return np.asarray(evaluate(values, frame.positions(amounts + change), frame.periodic))

    # Steps of about half a cell: shorter ones would measure the slopes of the noise.
    steps = 0.5 / np.linalg.norm(frame.motion.modes, axis=(1, 2))
    restored = seen(spline)
    effects = [((seen(spline, x) - restored) ** 2).sum() / (x @ x) for x in np.diag(steps)]
    losses = ((restored - truth) ** 2).mean(), robust_deviation(restored - truth) ** 2
    return [*losses, seen(steep).sum(), np.sum(steep), *effects]


def _extent(
    field: Field, tracks: Tracks
) -> tuple[Float[np.ndarray, " dimension"], tuple[int, ...]]:
    """The frame's origin and shape: a box around all that is not flat."""
    lattice, corners = field.lattice, [np.asarray(tracks.motion.centre)]
    points, sizes = lattice.points(), np.array(lattice.shape)
    for run, amounts in enumerate(tracks.amounts):
        for time in _glances(len(amounts)):
            steep = steepness(field.smooth(run, slice(time, time + 1)), lattice)[0]
            active = steep > max(_FLAT**2 * steep.max(), _NOISE_PEAK * field.noise)
            if active.any():
                found = np.asarray(tracks.motion.backward(points[active], amounts[time]))
                corners += [found.min(axis=0), found.max(axis=0)]
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    margin = _MARGIN * (high - low) + _BEYOND
    reach = _MOST_GROWTH ** (1 / len(sizes)) * sizes / 2 + _BEYOND
    low = np.floor(np.maximum(low - margin, tracks.motion.centre - reach))
    high = np.ceil(np.minimum(high + margin, tracks.motion.centre + reach))
    shape = np.where(lattice.periodic, sizes, high - low + 1).astype(int)
    return np.where(lattice.periodic, 0.0, low), tuple(shape.tolist())


def _profiles(
    field: Field, frame: Frame, amounts: Float[np.ndarray, "time mode"], run: int
) -> Float[np.ndarray, "time *lattice component"]:
    """A point of the frame that is off the mesh keeps the value with which it was last seen. Until
    it is first seen it has that of the nearest edge, whose trend a forecast can then go on with."""
    from scipy.ndimage import map_coordinates

    lattice, points = field.lattice, lattice_points(frame.shape) + frame.origin
    # A periodic image is continued further, since its seam must not show at all.
    beyond = np.where(lattice.periodic, 4 * _BEYOND, _BEYOND)
    values = np.empty((len(amounts), len(points), field.components))
    distances = np.empty((len(amounts), len(points)), np.float32)
    images = field.images(run)

    def resample(time: int) -> None:
        image = images[time]
        for axis, wraps in enumerate(lattice.periodic):
            image = _continued(image, axis, beyond[axis], wraps)
        positions = np.asarray(frame.motion.forward(points, amounts[time]))
        distances[time] = lattice.outside(positions)
        positions = np.where(lattice.periodic, positions % lattice.shape, positions) + beyond
        for component in range(field.components):
            values[time, :, component] = map_coordinates(
                image[..., component], positions.T, order=spline_degree(len(beyond)), mode="nearest"
            )

    list(threaded(resample, range(len(images))))
    held, seen = values[0], np.zeros(len(points), bool)
    for now, distance in zip(values, distances, strict=True):
        held, seen = np.where((seen & (distance > 0))[:, None], held, now), seen | (distance == 0)
        now += _faded(distance.astype(float))[:, None] * (held - now)
    return values.reshape(len(values), *frame.shape, -1)


def _continued(image: np.ndarray, axis: int, cells: int, wraps: bool) -> np.ndarray:
    widths = np.outer(np.arange(image.ndim) == axis, [cells, cells])
    if wraps:
        return np.pad(image, widths, "wrap")
    sloping = np.pad(image, widths, "reflect", reflect_type="odd")
    distances = np.pad(np.zeros(image.shape[axis]), cells, "linear_ramp", end_values=cells)
    share = _faded(distances).reshape(-1, *[1] * (image.ndim - 1 - axis))
    return sloping + share * (np.pad(image, widths, "edge") - sloping)


def _faded(distances: Float[np.ndarray, " point"]) -> Float[np.ndarray, " point"]:
    return np.sin(np.pi / 2 * np.minimum(distances / _FADE, 1)) ** 4
