"""Putting a model together from what selection found, or from traced settings."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ._backend import namespace
from ._checks import is_traced
from ._warnings import warn
from .dmd import AbstractDMD
from .model import Model
from .rbf import RBF
from .report import Labels, Validation
from .sampling import pad
from .selection.clocks import Layout
from .selection.errors import agreeing_share, build_uncertainty, trusted_share
from .selection.preparation import Prepared
from .selection.routes import Validated
from .selection.spectral import spectral_variant
from .snapshots import Snapshots
from .surrogate import Surrogate

# The relative error beyond which a prediction is of little use.
_UNTRUSTED = 0.2


def validated_model(
    data: Snapshots, found: Validated, online: bool, until: Float[np.ndarray, " run"]
) -> Model:
    """`online` runs the DMD at each query."""
    prepared, trial, dmd = found.prepared, found.trial, found.dmd
    single = dmd if isinstance(dmd, AbstractDMD) else None
    table = trial.table[:, : trial.layout.shared] if online else trial.table
    surrogate = Surrogate(
        prepared.runs.bounds,
        trial.cardinal,
        trial.layout.clock,
        np.array([pad(run) for run in table]),
        prepared.decoder,
        single if online else None,
    ).with_decoder(prepared.decoder)
    uncertainty = build_uncertainty(trial, found.forecast_errors, prepared)
    with jax.core.eval_context():
        surrogate, uncertainty = jax.device_put((surrogate, uncertainty))
    spectral = single or spectral_variant(trial, prepared.noise_level)
    validation = _validation(data, found, until)
    return Model(
        data.params,
        trial.rbf,
        dmd,
        surrogate,
        uncertainty,
        spectral,
        prepared.scales,
        _labels(data),
        validation,
    )


def traced_model(
    data: Snapshots, prepared: Prepared, layout: Layout, rbf: RBF, dmd: AbstractDMD, online: bool
) -> Model:
    """The same arithmetic, without the validation that needs concrete numbers."""
    runs: list[Any] = list(prepared.runs.states)
    if not online:
        steps = max(int((layout.lengths() - prepared.runs.lengths).max()), 1)
        if is_traced(dmd) and np.ptp(prepared.runs.lengths) == 0:
            tails = jax.lax.map(lambda run: dmd._forecast(run, steps), np.array(prepared.raw))
        else:
            tails = [dmd._forecast(run, steps) for run in prepared.raw]
        runs = [namespace(pair).concatenate(pair) for pair in zip(runs, tails, strict=True)]
    table = layout.table(runs, layout.shared if online else layout.clock.samples)
    surrogate = Surrogate(
        prepared.runs.bounds,
        rbf._cardinal(data.params),
        layout.clock,
        jax.vmap(pad)(table),
        prepared.decoder,
        dmd if online else None,
    )
    return Model(data.params, rbf, dmd, surrogate, None, dmd, prepared.scales, _labels(data), None)


def _labels(data: Snapshots) -> Labels:
    fields = tuple((name, part.start, part.stop) for name, part in data.fields.items())
    return Labels(fields, data.param_names, data.channel_names)


def _validation(data: Snapshots, found: Validated, until: Float[np.ndarray, " run"]) -> Validation:
    """The report, and a warning for what it shows to be poor."""
    prepared, trial = found.prepared, found.trial
    ends = np.minimum(prepared.runs.ends, until)
    shares = trusted_share(trial, found.forecast_errors, _UNTRUSTED)
    trusted = ends + shares * (until - ends)
    if shares.min() < 1:
        worst = int(np.argmin(np.where(shares < 1, trusted, np.inf)))
        warn(
            f"The forecast cannot be trusted up to until: for {(shares < 1).sum()} of {len(data)} "
            f"runs its estimated error passes {_UNTRUSTED:.0%} of the variation, first for "
            f"{data._describe_run(worst)}, which can be trusted until t = {trusted[worst]:.6g}. "
            "The runs may be chaotic, or end before an event. Use longer runs or an earlier "
            "until, and see error_estimate."
        )
    # Leaving a run out doubles the gap around it, and of two runs leaves no trend at all.
    limit = _UNTRUSTED * (2 if len(data) > 2 else 5)
    share = agreeing_share(trial, limit)
    if share < 1:
        starts = prepared.runs.starts
        trusted = np.minimum(trusted, starts + share * (until - starts))
        warn(
            f"Between the runs, predictions can be trusted until t = {np.median(trusted):.6g} "
            "only: after that, runs that are left out are often missed by more than "
            f"{limit:.0%} of their variation. They may be chaotic, or too far apart. "
            "Add runs between them, and see error_estimate."
        )
    return Validation(
        leave_one_out=tuple(trial.errors[0].tolist()),
        backtest=tuple(found.backtests.tolist()),
        combined=tuple(trial.errors[1].tolist()),
        trusted_until=tuple(trusted.tolist()),
        basis=prepared.basis_loss,
        noise=prepared.noise_level,
        notes=prepared.notes,
    )
