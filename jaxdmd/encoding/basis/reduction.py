"""From snapshots to coordinates in one basis, with each field on its own scale."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from ...data.labels import channel_owners
from ...data.runs import sizes
from ...data.screening import Screen
from ...data.snapshots import Snapshots
from ...numerics.backend import EPS, Array, adjoint, squared, triangular_factor
from ...numerics.threads import one_blas_thread
from ...utils.progress import progress_bar
from ...utils.stopwatch import stage
from .blocks import Stream, blocks, storage_precision
from .scales import field_scale
from .span import Span

# With fewer columns than this, LAPACK's threads cost more than they save.
_NARROW = 128
# Of a value rounded to the nearest step, in squared steps: a twelfth, and a margin of two.
_ROUNDING_VARIANCE = 2 / 12


@dataclasses.dataclass(frozen=True)
class Reduced:
    """`runs[k] @ decoder` gives run `k`. The rows of `decoder / scales` are orthonormal."""

    runs: list[Inexact[np.ndarray, "time rank"]]
    decoder: Inexact[np.ndarray, "rank channel"]
    scales: Float[np.ndarray, " channel"]
    # The mean square of what the basis misses, and its norm over that of the variation.
    missed: Float[np.ndarray, " channel"]
    loss: float
    capped: bool
    # The channels that never have a value. The decoder gives zero for them, without an error.
    missing: Bool[np.ndarray, " channel"]


@stage("Basis")
def reduce(
    data: Snapshots,
    scale_fields: bool,
    tolerance: float,
    most: int,
    progress: bool | None,
    screened: bool = False,
) -> Reduced:
    """Reads the data once, or twice if it needs more than `2 * most` vectors. Runs that were made
    from `screened` ones are not searched for faults again."""
    screen = Screen(data, trust=screened)
    stream = blocks(data, screen)
    # The first block shows which channels there are to fit.
    stream = itertools.chain(iter([next(stream)]), stream)
    present = ~screen.missing
    owners = channel_owners(data.fields.values() if scale_fields else (), data.channels)[present]
    # A part is a stretch of adjacent channels that belong to one field.
    edges = [0, *(np.flatnonzero(np.diff(owners)) + 1), len(owners)]
    parts = [slice(start, stop) for start, stop in zip(edges, edges[1:], strict=False)]
    precision = storage_precision(data)
    # A span a field: the scales are not known until all is read, and no span depends on them.
    spans = [Span(part.stop - part.start, tolerance, precision, most) for part in parts]
    pieces, missed = _read(stream, len(data), parts, spans, Span.absorb, progress)
    overflowed = any(span.overflowed for span in spans)
    if overflowed:
        stream = blocks(data, screen)
        pieces, missed = _read(stream, len(data), parts, spans, Span.project, progress)

    part_scales = _part_scales(pieces, owners[edges[:-1]], precision)
    runs = [np.hstack([x / s for x, s in zip(run, part_scales, strict=True)]) for run in pieces]
    with one_blas_thread() if runs[0].shape[1] < _NARROW else contextlib.nullcontext():
        directions, capped = _compress(runs, tolerance, precision, len(owners), most)
    coordinates = [run @ adjoint(directions) for run in runs]
    dropped = sum(
        squared(run - kept @ directions).sum(axis=0)
        for run, kept in zip(runs, coordinates, strict=True)
    )

    splits = np.cumsum([piece.shape[1] for piece in pieces[0]])[:-1]
    missed = missed / part_scales**2 + [part.sum() for part in np.split(dropped, splits)]
    # A part that is zero throughout stays so. It has no size against which rounding would be small.
    is_zero = [not any(run[k].any() for run in pieces) for k in range(len(parts))]
    missed, factors = np.where(is_zero, 0, missed), np.where(is_zero, 0, part_scales)
    decoder = np.hstack(
        [
            columns[:, : len(span.rows)] @ span.rows * scale
            for columns, span, scale in zip(
                np.split(directions, splits, axis=1), spans, factors, strict=True
            )
        ]
    )
    widths, lengths = np.diff(edges), np.array([len(run) for run in runs])
    loss = float(np.sqrt(missed.sum() / (lengths @ sizes(runs) ** 2)))
    per_channel = np.repeat(missed * part_scales**2 / widths / lengths.sum(), widths)
    return Reduced(
        coordinates,
        _widened(decoder, present, 0),
        _widened(np.repeat(part_scales, widths), present, 1),
        _widened(per_channel, present, 0),
        loss,
        capped or overflowed,
        screen.missing,
    )


def _widened(
    values: Inexact[np.ndarray, "... present"], present: Bool[np.ndarray, " channel"], fill: float
) -> Inexact[np.ndarray, "... channel"]:
    if present.all():
        return values
    wide = np.full((*values.shape[:-1], len(present)), fill, values.dtype)
    wide[..., present] = values
    return wide


def _read(
    stream: Stream,
    count: int,
    parts: list[slice],
    spans: list[Span],
    take: Callable[[Span, Array], tuple[np.ndarray, float]],
    progress: bool | None,
) -> tuple[list[list[np.ndarray]], np.ndarray]:
    """The coordinates of each run in each span, and the squared norm that each span misses."""
    found: list[list[list[np.ndarray]]] = [[[] for _ in parts] for _ in range(count)]
    missed = np.zeros(len(parts))
    with progress_bar(None, "Basis", progress, total=count) as bar:
        for run, block in stream:
            bar.update(not found[run][0])
            for index, (part, span) in enumerate(zip(parts, spans, strict=True)):
                if not found[run][index]:
                    span.start_run()
                coordinates, lost = take(span, block[:, part])
                found[run][index].append(coordinates)
                missed[index] += lost

    def joined(pieces: list[np.ndarray], span: Span) -> np.ndarray:
        width = max(len(span.rows), 1)
        return np.vstack(
            [np.pad(x[:, :width], ((0, 0), (0, max(width - x.shape[1], 0)))) for x in pieces]
        )

    return [[joined(*pair) for pair in zip(run, spans, strict=True)] for run in found], missed


def _part_scales(
    pieces: list[list[np.ndarray]], owners: Int[np.ndarray, " part"], precision: float
) -> Float[np.ndarray, " part"]:
    """That of the field which owns each part. A lone field keeps its units."""
    scales = np.ones(len(owners))
    if len(set(owners)) > 1:
        for owner in set(owners):
            own = np.flatnonzero(owners == owner)
            scales[own] = field_scale(
                [np.hstack([run[k] for k in own]) for run in pieces], precision
            )
    return scales


def _compress(
    runs: list[np.ndarray], tolerance: float, precision: float, channels: int, most: int
) -> tuple[Inexact[np.ndarray, "rank wide"], bool]:
    """The fewest orthonormal rows that hold the mean, and each run about it, to the tolerance."""
    mean = np.mean([run.mean(axis=0) for run in runs], axis=0)
    weights = 1 / sizes(runs) / np.sqrt([len(run) * len(runs) for run in runs])
    triangle: Any = np.zeros((0, len(mean)))
    for run, weight in zip(runs, weights, strict=True):
        triangle = np.vstack([triangle, (run - mean) * weight])
        if len(triangle) > 8 * len(mean):
            triangle = triangular_factor(triangle)
    _, values, rows = np.linalg.svd(triangle, full_matrices=False)
    energy = sum(squared(run).sum() * w**2 for run, w in zip(runs, weights, strict=True))
    tails = np.cumsum(values[::-1] ** 2)[::-1]
    # Rounding errors spread over all directions, and give none more than this share of their
    # energy (Marchenko and Pastur). Under a large offset, a motion far below their sum is signal.
    share = min((channels**-0.5 + sum(map(len, runs)) ** -0.5) ** 2, 1)
    stands_out = values**2 > share * precision**2 * _ROUNDING_VARIANCE * energy
    needed = int((stands_out & (tails > max(tolerance**2, (10 * EPS) ** 2 * energy))).sum())
    rows = rows[: max(min(needed, most), 1)]
    rest = mean - (mean @ adjoint(rows)) @ rows
    if np.linalg.norm(rest) > max(
        max(tolerance, precision) * sizes(runs).min(), 10 * EPS * np.linalg.norm(mean)
    ):
        if len(rows) == most:
            rows, needed = rows[:-1], most + 1
        rows = adjoint(np.linalg.qr(adjoint(np.vstack([rows, mean])))[0])
    return rows, needed > most
