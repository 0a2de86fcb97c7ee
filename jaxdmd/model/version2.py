"""Reading model files of format version 2: the nodes that have changed since."""

from types import SimpleNamespace
from typing import Any

import jax
import numpy as np

from ..encoding.decoder import Decoder
from ..routes.aligned.errors import RunErrors
from ..routes.aligned.uncertainty import AlignedUncertainty
from ..routes.driven.predictor import DrivenPredictor
from ..routes.driven.uncertainty import DrivenUncertainty
from ..routes.pooled.simulation import Simulation
from ..storage.tree import Schema, node
from ..uncertainty.report import UNTRUSTED, Validation
from .surrogate import Surrogate

_UNCHANGED = (
    "transport frame motion dictionary cardinal features scaling clock warp curve polynomial "
    "error_term kriging growth gaps holes labels geometry placement rbf exact_dmd projected_dmd "
    "optimized_dmd kernel_dmd forecast_first interpolate_first modal driven_dmd basis committee "
    "recurrence filters observables weights start guard scenario"
)


def version_2(current: Schema) -> Schema:
    build = current["model"].build

    def model(surrogate: Any, uncertainty: Any, outlook: Any, scales: Any, **stored: Any) -> Any:
        decoder = Decoder(surrogate.decoder, transport=surrogate.transport, scales=scales)
        return build(
            **stored,
            _surrogate=Surrogate(surrogate.bounds, surrogate.predictor, decoder, surrogate.decoded),
            _uncertainty=uncertainty and AlignedUncertainty(uncertainty, outlook),
            _scenario=None,
            control_names=None,
        )

    def driven_model(surrogate: Any, uncertainty: Any, dmd: Any, **stored: Any) -> Any:
        with jax.core.eval_context():
            surrogate, uncertainty = _driven_parts(surrogate, uncertainty)
        spectral = dmd[0] if isinstance(dmd, tuple) else dmd
        return build(
            **stored, dmd=dmd, _surrogate=surrogate, _uncertainty=uncertainty, _spectral=spectral
        )

    shared = "params rbf dmd surrogate uncertainty labels=_labels geometry=_geometry validation"
    missing = "missing=_missing"
    return {name: current[name] for name in _UNCHANGED.split()} | {
        "model": node(model, f"{shared} outlook spectral=_spectral scales", missing),
        "surrogate": node(SimpleNamespace, "bounds predictor decoder decoded transport"),
        "pooled": node(
            Simulation,
            "cardinal clock scaling dictionary starts step=increments centre readout spread reach",
        ),
        "uncertainty": node(
            RunErrors,
            "cardinal terms=between forecast noise halfway floor resampling coarseness repeats",
        ),
        "outlook": current["budget"],
        "validation": node(
            Validation,
            "expected expected_worst suspects routes leave_one_out backtest combined trusted_until "
            "basis noise notes",
        ),
        "driven_model": node(driven_model, f"{shared} scenario=_scenario control_names", missing),
        "driven_surrogate": node(
            dict,
            "bounds scalings basis committee guard starts mean_starts cardinal mean_control "
            "mean_filtered kept step=time_step origin until control_ranges narrow",
        ),
        "driven_uncertainty": node(
            dict,
            "measured alone floor folds points gaps expected scatter untested start_scatter delays "
            "unsettled",
        ),
    }


def _driven_parts(
    stored: dict[str, Any], errors: dict[str, Any]
) -> tuple[Surrogate, DrivenUncertainty]:
    bounds, kept, narrow = (stored.pop(name) for name in ("bounds", "kept", "narrow"))
    predictor = DrivenPredictor(**stored)
    decoder = Decoder(predictor.basis.decoder, predictor.basis.mean)
    # The variance within a run was not stored, and that of all runs, which is 1, stands for it. A
    # model that was known to be poor gets no such allowance, so that its queries still warn.
    in_time = np.full(len(decoder.matrix), 1.0 if errors.pop("expected") <= UNTRUSTED else 1e-10)
    if kept is not None:
        decoder, errors["floor"] = decoder.select(np.asarray(kept)), errors["floor"][kept]
    uncertainty = DrivenUncertainty(**errors, in_time=in_time, held_out=None)
    if narrow:
        uncertainty = uncertainty.plus(decoder.rounding(predictor.mean_squares()))
        decoder = decoder.in_single_precision()
    return Surrogate(bounds, predictor, decoder), uncertainty
