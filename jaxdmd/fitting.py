"""The entry points that turn snapshots into a model."""

import dataclasses
from collections.abc import Sequence

from jaxtyping import ArrayLike
from threadpoolctl import threadpool_limits

from .alignment import align
from .basis import reduce
from .cleaning import clean
from .data.labels import Labels
from .data.snapshots import Snapshots
from .dmd import AbstractDMD, KernelDMD
from .model import Model
from .model.assembly import traced_model, validated_model
from .rbf import RBF
from .routes.contract import Unsuitable
from .settings import checked_routes, checked_until
from .utils.checks import is_traced, require_positive, require_x64
from .utils.devices import without_user_mesh
from .validation.contest import contest
from .validation.stage import assess
from .validation.suspects import find_suspects


def fit(
    data: Snapshots,
    until: ArrayLike | Sequence[float] | None = None,
    *,
    rbf: RBF | None = None,
    dmd: AbstractDMD | Sequence[AbstractDMD] | None = None,
    clock: str | None = None,
    route: str | None = None,
    scale_fields: bool = True,
    denoise: bool = True,
    basis_tolerance: float = 1e-9,
    max_basis: int = 256,
    progress: bool | None = None,
) -> Model:
    """A surrogate of the runs, for new parameters and times up to `until`.

    What is left out is chosen by validation on `data`; what is given is never overridden.

    Args:
        until: the last time to be predicted: one number, or one a run. By default each window
            is doubled.
        rbf: the interpolation in the parameter. If it has no shape factor, only that is chosen.
        dmd: the forecaster. If it has no rank or kernel width, only those are chosen. Several
            variants form a committee, weighted by their backtests.
        clock: at which times runs are compared. "physical": equal times. "window": equal shares
            of each run's window. "estimated": equal phase, as estimated from the data.
            "warped": switches, kinks and fronts at equal phase.
        route: "forecast_first" extends each run once, here. "interpolate_first" runs DMD on the
            interpolated run at each query. "modal" interpolates the runs' eigenvalues and modes.
            "pooled" simulates one kernel DMD of all runs. Left out, validation chooses, unless
            `rbf`, `dmd` or `clock` is given, which means "forecast_first".
        scale_fields: give each of the data's fields the same weight.
        denoise: remove white noise, if any is found.
        basis_tolerance: the share of the runs' variation that the basis may miss.
        max_basis: the most vectors in the basis.
        progress: show progress bars; by default on a terminal only.

    With `rbf`, `dmd` and `clock` given in full, the model can be differentiated with respect to
    the shape factor and the kernel width.
    """
    require_x64()
    way, *rivals = checked_routes(data, route, rbf, dmd, clock, max_basis, progress)
    ends = checked_until(data, until)
    require_positive("basis_tolerance", basis_tolerance, or_zero=True)

    with without_user_mesh():
        reduced = reduce(data, scale_fields, basis_tolerance, way.max_basis, progress)
    # From here on the matrices are small: threads pay between them, not within one.
    with threadpool_limits(1):
        cleaned = clean(data, reduced, denoise, may_grade=way.warps)
        # Telling two estimated clocks apart takes validation. A traced fit has none, and the
        # same settings must give the same model when they are not traced.
        given = rbf is not None and isinstance(dmd, AbstractDMD) and clock is not None
        alignments = align(
            cleaned.runs,
            ends,
            clock,
            rivals=not given,
            may_backcast=way.backcasts,
            may_warp=way.warps,
        )
        if isinstance(dmd, AbstractDMD):
            way = dataclasses.replace(way, dmd=dmd._in_coordinates(cleaned.decoder))
        try:
            if is_traced(rbf, dmd):
                return traced_model(data, cleaned, alignments[0], way)
            result = contest([way, *rivals], cleaned, alignments, Labels.of(data))
        except Unsuitable as reason:
            raise ValueError(
                f"route={route!r} cannot serve these runs: {reason}. Give another route, or "
                "leave it out."
            ) from None
        suspects = find_suspects(result.winner, result.route, clock)
        return validated_model(data, result.winner, assess(data, result, ends, suspects))


def fit_paper(
    data: Snapshots,
    until: ArrayLike | Sequence[float] | None = None,
    *,
    rbf: RBF | None = None,
    dmd: AbstractDMD | None = None,
    clock: str = "physical",
    progress: bool | None = None,
) -> Model:
    """Algorithm 4 of Sun et al.: RBF interpolation inside the window, then DMD of that run.

    Fields are not scaled and noise is not removed. By default the RBF is the paper's inverse
    multiquadric without a tail, on parameters scaled to [0, 1] and with its shape factor by
    leave-one-out; as printed it is `RBF(shape=1 / 30, scale="none", degree=-1)`. The default DMD
    is the Gaussian `KernelDMD(stabilize=True)`, with its width and rank by backtest.
    """
    return fit(
        data,
        until,
        rbf=RBF(degree=-1) if rbf is None else rbf,
        dmd=KernelDMD(stabilize=True) if dmd is None else dmd,
        clock=clock,
        route="interpolate_first",
        scale_fields=False,
        denoise=False,
        basis_tolerance=1e-11,
        progress=progress,
    )
