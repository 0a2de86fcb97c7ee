"""Variants that differ only in rank, stabilisation or stepping, fitted to one run as one job.

This is what `AbstractDMD` does for one variant, from the same formulas. Here the variants share a
factorisation and its normal equations, and each step is a program, with its arguments padded.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Inexact

from ..numerics.backend import Array
from ..numerics.programs import Job, Program, jointly, zero_padded
from .base import AbstractDMD, Lifted
from .exact import ExactDMD, ProjectedDMD
from .exponentials import logarithm
from .kernel import Geometry, Kernel, KernelDMD, nystrom
from .optimized import OptimizedDMD, fitted
from .regression import Features, Maps, Moments, decomposed, moments_of, solved
from .stability import growth_limit, stabilized
from .stepper import delay_taps, embed, powers, relifted
from .subspace import kept

Family = Sequence[AbstractDMD]
_Run = Inexact[Array, "time channel"]
_VARIANTS = (ExactDMD, ProjectedDMD, KernelDMD, OptimizedDMD)
# The sizes that these are padded to.
_RANKS, _COLUMNS, _ROWS = (16, 32, 128), (64, 256), (128, 256, 1024)
# Channels are padded in small steps, since each costs as much at every step of a forecast.
_CHANNEL_STEP = 16
# A compiled forecast goes this many steps a call, so that its length is no part of its shape.
_POWER_STEPS, _RELIFT_STEPS = 192, 64
# Up to this many snapshots times modes, a fit of exponentials spends its time in the interpreter.
_LIGHT = 4096
# Its cost goes with the padded rows, so runs up to this length are padded in the usual small steps.
_SHORT = 256


class _Regressed(NamedTuple):
    """What the members of a family share, at the highest of their ranks."""

    singular_values: Float[Array, " full"]
    floor: Float[Array, ""]
    moments: Moments
    # Only for a kernel. The features are then those of its values.
    kernel: Kernel | None
    features: Features | None


@Program
def _regressed(
    run: Any, states: Any, count: Any, *, rank: int, affine: bool, landmarks: int
) -> _Regressed:
    """`run` holds stacked states, or their `Geometry` for a kernel."""
    lifted = nystrom(run, count, landmarks) if landmarks else Lifted(run)
    centre, decomposition = decomposed(lifted.values, count, affine, by_gram=bool(landmarks))
    leading = decomposition.leading(rank, None)
    features, moments = moments_of(lifted.values, states, count, centre, leading, affine)
    found = decomposition.values, decomposition.floor, moments, lifted.lift
    if not landmarks:
        return _Regressed(*found, None)
    return _Regressed(*found, features._replace(directions=lifted.whitening @ features.directions))


@Program
def _exponentials(
    states: Any,
    count: Any,
    operator: Any,
    used: Any,
    ceiling: Any,
    iterations: Any,
    *,
    affine: bool,
) -> tuple[Any, Any, Any]:
    """The exponents, which of them are in use, and each mode's part in the last snapshot."""
    fit, used = fitted(states, count, operator, used, ceiling, iterations, affine)
    return fit.exponents, used, fit.columns[count - 1][:, None] * fit.coefficients


_stabilized = Program(stabilized)


def family_key(dmd: AbstractDMD) -> Any:
    """Variants that agree in it may form a family."""
    free = {"rank", "tolerance", "stabilize", "relift", "iterations"}
    names = [field.name for field in dataclasses.fields(dmd) if field.name not in free]
    settings = tuple(repr(getattr(dmd, name)) for name in names)
    return type(dmd), settings, isinstance(dmd, KernelDMD) and dmd._most_landmarks()


def forecasts(family: Family, run: _Run, steps: int) -> Job[list[_Run]]:
    """By each member; NaN where the run is too short, or LAPACK gives up on it."""
    failed: list[_Run] = [np.full((steps, run.shape[1]), np.nan, run.dtype)] * len(family)
    if len(run) < family[0]._least_snapshots():
        return failed
    try:
        if type(family[0]) not in _VARIANTS:
            # A user's dictionary is not ours to pad.
            factored = family[0]._factor(run)
            return [np.asarray(dmd._stepper(factored).forecast(steps)) for dmd in family]
        states = family[0]._after_skip(run)
        shared = yield from _shared(family, states)
        keys = [(_rank(dmd, shared), dmd.stabilize, *_stepping(dmd)) for dmd in family]
        distinct, limit = dict(zip(keys, family, strict=True)), growth_limit(states)
        jobs = [
            _forecast(dmd, key[0], shared, states, limit, steps) for key, dmd in distinct.items()
        ]
        found = dict(zip(distinct, (yield from jointly(jobs)), strict=True))
    except np.linalg.LinAlgError:
        return failed
    return [found[key] if run.dtype.kind == "c" else found[key].real for key in keys]


def rates(dmd: AbstractDMD, run: _Run) -> Job[Complex[Array, " mode"]]:
    """The logarithms of the eigenvalues."""
    if not isinstance(dmd, OptimizedDMD) or len(run) < dmd._least_snapshots():
        return logarithm(np.linalg.eigvals(dmd._stepper(dmd._factor(run)).operator))
    states = dmd._after_skip(run)
    exponents, _ = yield from _modes(dmd, (yield from _shared([dmd], states)), states)
    return logarithm(np.exp(exponents))


def _stepping(dmd: AbstractDMD) -> tuple[Any, ...]:
    return getattr(dmd, "relift", False), getattr(dmd, "iterations", 0)


def _rank(dmd: AbstractDMD, shared: _Regressed) -> int:
    return max(int(kept(shared.singular_values, shared.floor, dmd.rank, dmd.tolerance).sum()), 1)


def _shared(family: Family, states: _Run) -> Job[_Regressed]:
    dmd, program = family[0], _regressed.dense
    stacked = embed(states, dmd.delays, dmd.lag)
    (count, width), channels = stacked.shape, states.shape[1]
    rows, columns = program.size_among(count, _ROWS), program.size_among(width, _COLUMNS)
    landmarks = 0
    run: Any
    if isinstance(dmd, KernelDMD):
        kernel, points, spread = dmd._geometry(stacked)
        # The points are scaled already, so that the metric is no part of the program.
        plain = dataclasses.replace(kernel, centre=np.zeros((1, 1)), width=1.0, metric=None)
        padded = zero_padded(points, rows, columns), zero_padded(spread, rows - 1, columns)
        run, landmarks = Geometry(plain, *padded), dmd._most_landmarks()
    else:
        run = zero_padded(stacked, rows, columns)
    most = max(each.rank or count for each in family)
    shared = yield from program.result(
        run,
        zero_padded(states[-count:], rows, program.size(channels, _CHANNEL_STEP)),
        count,
        rank=program.size_among(most, _RANKS[-1:]),
        affine=dmd.affine,
        landmarks=landmarks,
    )
    if not landmarks:
        return shared
    found = {"landmarks": shared.kernel.landmarks[:width], "squares": shared.kernel.squares}
    return shared._replace(kernel=dataclasses.replace(kernel, **found))


def _places(dmd: AbstractDMD, rank: int) -> np.ndarray:
    """Where the features of one variant are among those of its family."""
    return np.append(np.arange(rank), np.full(int(dmd.affine), -1))


def _maps(dmd: AbstractDMD, rank: int, moments: Moments, channels: int) -> Job[Maps]:
    program, own = solved.dense, _places(dmd, rank)
    size = program.size_among(rank, _RANKS) + dmd.affine
    width = program.size(channels, _CHANNEL_STEP)
    square, wide = (size, size), (size, width)
    cut = Moments(
        zero_padded(moments.used[own], size),
        zero_padded(moments.gram[own][:, own], *square),
        zero_padded(moments.shifted[own][:, own], *square),
        zero_padded(moments.current[own, :channels], *wide),
        zero_padded(moments.following[own, :channels], *wide),
        zero_padded(moments.last[own], size),
    )
    operator, *outputs = yield from program.result(cut)
    return Maps(operator[: len(own), : len(own)], *(x[: len(own), :channels] for x in outputs))


def _forecast(
    dmd: AbstractDMD, rank: int, shared: _Regressed, states: _Run, limit: Any, steps: int
) -> Job[_Run]:
    if isinstance(dmd, OptimizedDMD):
        exponents, last = yield from _modes(dmd, shared, states)
        return np.exp(np.outer(np.arange(1, steps + 1), exponents)) @ last
    operator, readout, advance = yield from _maps(dmd, rank, shared.moments, states.shape[1])
    own = _places(dmd, rank)
    if getattr(dmd, "relift", False):
        assert shared.kernel is not None and shared.features is not None
        weights, offset = (part[..., own] @ advance for part in shared.features)
        return (yield from _relifted(dmd, shared.kernel, weights, offset, states, steps))
    if dmd.stabilize:
        size = _stabilized.dense.size_among(rank, _RANKS) + dmd.affine
        operator = yield from _stabilized.dense.result(zero_padded(operator, size, size), limit)
        operator = operator[: len(own), : len(own)]
    features = yield from _powers(shared.moments.last[own], operator, rank, steps)
    return features @ (advance if dmd._exact else operator @ readout)


def _powers(start: Any, operator: Any, rank: int, steps: int) -> Job[Inexact[Array, "step rank"]]:
    size = powers.size_among(rank, _RANKS[1:]) + len(start) - rank
    square, each = zero_padded(operator, size, size), _POWER_STEPS if powers.compiles else steps
    pieces = [zero_padded(start, size)[None]]
    for _ in range(0, steps - 1, each):
        pieces.append((yield from powers.result(pieces[-1][-1], square, steps=each))[1:])
    return np.concatenate(pieces)[:steps, : len(start)]


def _relifted(
    dmd: AbstractDMD, kernel: Kernel, weights: Any, offset: Any, states: _Run, steps: int
) -> Job[_Run]:
    history, (width, count) = dmd._history(states), kernel.landmarks.shape
    channels = relifted.size(states.shape[1], _CHANNEL_STEP)
    stacked, landmarks = relifted.size(width, channels), relifted.size(count)
    back = relifted.size(max(len(history), _RELIFT_STEPS)) if relifted.compiles else len(history)
    taps = zero_padded(delay_taps(dmd.delays, dmd.lag, states.shape[1], channels), stacked)
    kernel = dataclasses.replace(
        kernel,
        centre=zero_padded(kernel.centre, 1, stacked),
        # Padded entries of a stacked state are divided by infinity, whatever they hold.
        width=np.where(np.arange(stacked) < width, kernel.width, np.inf)[None],
        metric=None if kernel.metric is None else zero_padded(kernel.metric, stacked, stacked),
        landmarks=zero_padded(kernel.landmarks, stacked, landmarks),
        squares=zero_padded(kernel.squares, 1, landmarks),
    )
    maps = zero_padded(weights, landmarks, channels), zero_padded(offset, channels)
    each, run = _RELIFT_STEPS if relifted.compiles else steps, zero_padded(history, back, channels)
    pieces = []
    for _ in range(0, steps, each):
        pieces.append((yield from relifted.result(kernel, *maps, run, taps, steps=each)))
        run = np.concatenate([pieces[-1][::-1], run])[:back]
    return np.concatenate(pieces)[:steps, : states.shape[1]]


def _modes(dmd: OptimizedDMD, shared: _Regressed, states: _Run) -> Job[tuple[Any, Any]]:
    """The exponents in use, and each one's part in the last snapshot."""
    rank, (count, channels) = _rank(dmd, shared), states.shape
    operator = (yield from _maps(dmd, rank, shared.moments, states.shape[1])).operator
    is_light = count * _exponentials.size_among(rank, _RANKS) <= _LIGHT
    program = _exponentials if is_light else _exponentials.dense
    size = program.size_among(rank, _RANKS)
    rows = program.size(count) if count <= _SHORT else program.size_among(count, _ROWS)
    exponents, used, last = yield from program.result(
        zero_padded(states, rows, program.size(channels, _CHANNEL_STEP)),
        count,
        zero_padded(operator[:rank, :rank], size, size),
        zero_padded(shared.moments.used[:rank], size),
        np.asarray(dmd._ceiling(states)),
        np.asarray(dmd.iterations),
        affine=dmd.affine,
    )
    return exponents[used], last[used, :channels]
