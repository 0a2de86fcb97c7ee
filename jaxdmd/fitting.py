"""The entry points that turn snapshots into a model."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import ArrayLike

from .contest import best_fit, traced_fit
from .data.snapshots import Snapshots
from .dmd import AbstractDMD, KernelDMD
from .encoding.basis import reduce
from .encoding.limits import checked_limits, warn_if_exceeded
from .model import Model
from .model.assembly import assembled
from .model.compaction import compacted
from .numerics.devices import without_user_mesh
from .numerics.threads import one_blas_thread
from .rbf import RBF
from .routes.contract import Problem, Settings
from .routes.driven.settings import DrivenDMD
from .settings import checked_routes, checked_until, require_snapshots, with_scalar_fields
from .tracing import fit_traced_runs, require_traceable
from .utils.checks import is_traced, require_positive, require_x64, whole_number

Range = tuple[float | None, float | None]


def fit(
    data: Snapshots,
    until: ArrayLike | Sequence[float] | str | None = None,
    *,
    rbf: RBF | None = None,
    dmd: AbstractDMD | DrivenDMD | Sequence[AbstractDMD | DrivenDMD] | None = None,
    clock: str | None = None,
    route: str | None = None,
    transport: bool | None = None,
    limits: Mapping[str, Range] | Range | None = None,
    scale_fields: bool = True,
    denoise: bool = True,
    basis_tolerance: float = 1e-9,
    max_basis: int = 256,
    progress: bool | None = None,
) -> Model:
    """A surrogate of the runs, for new parameters and times up to `until`.

    What is left out is chosen by validation on `data`; what is given is never overridden.
    It needs at least 2 runs, steady or of 4 snapshots; a driven run of 9 can stand alone.

    Args:
        until: the last time to be predicted: one number, or one a run. By default each window
            is doubled. "end" asks for no forecast: each run lasts until its last time. More than
            2,000,000 steps, or more than memory holds, are refused.
        rbf: the interpolation in the parameter. If it has no shape factor, only that is chosen.
        dmd: the forecaster. If it has no rank or kernel width, only those are chosen. Several
            variants form a committee, weighted by their backtests. That needs "forecast_first",
            and for each member a rank or tolerance, a width if its kernel is Gaussian, and no
            dictionary. A `GeneratorDMD` means the pooled route.
        clock: at which times runs are compared. "physical": equal times. "window": equal shares
            of each run's window. "estimated": equal phase, as estimated from the data.
            "warped": switches, kinks and fronts at equal phase.
        route: "forecast_first" extends each run once, here. "interpolate_first" runs DMD on the
            interpolated run at each query. "modal" interpolates the runs' eigenvalues and modes.
            "pooled" simulates one model of all runs. Left out, validation chooses, unless
            `rbf`, `dmd` or `clock` is given, which means "forecast_first".
        transport: whether fronts and spots are followed, and fitted in a moving frame. Left
            out, validation decides.
        limits: the physical range `(low, high)` that no prediction leaves: by the name of a field
            or a channel, or one pair for all channels. None is an open end.
        scale_fields: give each of the data's fields the same weight.
        denoise: remove white noise, if any is found.
        basis_tolerance: the share of the runs' variation that the basis may miss. A large table
            is rounded within it too.
        max_basis: the most vectors in the common basis. If they miss 2 % of the variation, it
            warns. Fields that are interpolated apart each take a basis of their own from it.
        progress: show progress bars; by default on a terminal only.

    Runs with controls or varied initial states give a driven model. Its `dmd` is a
    `GeneratorDMD`, `SubspaceDMD` or `DrivenDMD`, or a committee of them. It takes no `rbf`,
    `clock`, `route` or `transport` but its model's own, and `until` matters only to a query whose
    times are traced.

    Steady runs have no `until`, `dmd`, `clock` or `route`.

    With `rbf`, `dmd` and `clock` given in full, it works under `jit`, `vmap` and `grad`, with
    respect to the states, the parameters, the shape factor and the kernel width.
    """
    require_x64()
    require_snapshots(data)
    max_basis = whole_number("max_basis", max_basis, 2)
    require_positive("basis_tolerance", basis_tolerance, or_zero=True)
    data = with_scalar_fields(data._staged())
    given = Settings(rbf, dmd, clock, transport, denoise, basis_tolerance, max_basis, progress)
    if data._is_traced:
        require_traceable(data, route, given)
    routes, ends = checked_routes(data, route, given), checked_until(data, until)
    ranges = checked_limits(data, limits)
    if data._is_traced:
        fitted = fit_traced_runs(routes[0], data, ends, scale_fields)
        return assembled(data, fitted, np.zeros(data.channels, bool), ranges)
    with without_user_mesh(), jax.core.eval_context():
        reduced = reduce(data, scale_fields, basis_tolerance, max_basis, progress)
    if ranges is not None:
        warn_if_exceeded(data, reduced, ranges)
    first = routes[0]
    problem = Problem(data, reduced, ends, first.settings, first.backcasts, first.warps)
    with one_blas_thread():
        if is_traced(rbf, dmd):
            fitted = traced_fit(first, problem)
        else:
            fitted = compacted(best_fit(routes, problem), reduced, data.params, basis_tolerance)
        return assembled(data, fitted, reduced.missing, ranges)


def fit_paper(
    data: Snapshots,
    until: ArrayLike | Sequence[float] | str | None = None,
    *,
    rbf: RBF | None = None,
    dmd: AbstractDMD | None = None,
    clock: str = "physical",
    progress: bool | None = None,
) -> Model:
    """Algorithm 4 of Sun et al.: RBF interpolation inside the window, then DMD of that run.

    Fields are not scaled, noise is not removed, and no feature is followed. The arguments are
    those of `fit`.

    By default the RBF is the paper's inverse multiquadric without a tail, on parameters scaled to
    [0, 1] and with its shape factor by leave-one-out; as printed it is
    `RBF(shape=1 / 30, scale="none", degree=-1)`. The default DMD is the Gaussian
    `KernelDMD(stabilize=True)`, with its width and rank by backtest.
    """
    require_snapshots(data)
    if data._is_driven:
        raise ValueError("The paper's method knows no controls or initial states. Use jaxdmd.fit.")
    if data.steady:
        raise ValueError("The paper's method needs runs in time. Use jaxdmd.fit.")
    return fit(
        data,
        until,
        rbf=RBF(degree=-1) if rbf is None else rbf,
        dmd=KernelDMD(stabilize=True) if dmd is None else dmd,
        clock=clock,
        route="interpolate_first",
        transport=False,
        scale_fields=False,
        denoise=False,
        basis_tolerance=1e-11,
        progress=progress,
    )
