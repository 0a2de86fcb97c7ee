"""The names in a model file, and the classes and attributes that they stand for.

The stored names are a promise: a file of any released version opens in every later release.
docs/model-file.md explains each name, and what to do when a class changes.
"""

import dataclasses
import functools
from typing import Any

from ..alignment import Clock
from ..alignment.curves import Curve, Polynomial
from ..alignment.warp import Warp
from ..data.geometry import Geometry, Placement
from ..data.labels import Labels
from ..dmd import ExactDMD, KernelDMD, OptimizedDMD, ProjectedDMD
from ..dmd.pooled import Dictionary
from ..encoding.decoder import Decoder
from ..encoding.transport.decoding import Frame, Transport
from ..encoding.transport.motion import Motion
from ..identification.settings import SubspaceDMD
from ..predictor import Scenario
from ..rbf import RBF
from ..rbf.cardinal import Cardinal, Features
from ..rbf.scaling import Scaling
from ..routes import ROUTES
from ..routes.aligned.budget import Budget
from ..routes.aligned.errors import ErrorTerm, Growth, Kriging, RunErrors
from ..routes.aligned.uncertainty import AlignedUncertainty
from ..routes.driven.committee import Committee
from ..routes.driven.guard import Guard
from ..routes.driven.records import Basis
from ..routes.driven.recurrence import Filters, Observables, Recurrence, Start, Weights
from ..routes.driven.settings import DrivenDMD
from ..routes.driven.uncertainty import DrivenUncertainty
from ..routes.pooled.integration import Integration
from ..routes.tables.forecast_first import SumOfForecasts
from ..storage.model_file import Format
from ..storage.tree import Node, Schema, node
from ..uncertainty.coverage import Gaps
from ..uncertainty.holes import Holes
from ..uncertainty.report import Validation
from .outline import Outline
from .surrogate import Surrogate
from .version1 import version_1
from .version2 import version_2

_DMD = "rank tolerance delays lag skip affine stabilize"
_DRIVEN: Schema = {
    "driven_dmd": node(
        DrivenDMD,
        "rank delays taps filters integral start at_rest degree fast_degree "
        "affine=control_affine param_degree log_params units ridge tolerance seed",
    ),
    "subspace_dmd": node(
        SubspaceDMD,
        "rank dead_times degrees integral_degree output_degree param_degree at_rest transient",
        optional="joint",
    ),
    "driven_uncertainty": node(
        DrivenUncertainty,
        "measured alone in_time held_out floor folds points gaps scatter untested start_scatter "
        "delays unsettled",
        optional="excitation chaos by_channel",
    ),
    "basis": node(Basis, "mean decoder encoder scales sizes", optional="missing"),
    "committee": node(Committee, "members sizes agreement"),
    "recurrence": node(Recurrence, "filters observables increments weights readout start depth"),
    "filters": node(Filters, "decays gains taps"),
    "observables": node(Observables, "mixing offset limits factors param_factors"),
    "weights": node(Weights, "output hidden"),
    "start": node(Start, "noise unrest blind blind_steps"),
    "guard": node(Guard, "axes centres half_widths kinds memory watched"),
    "scenario": node(Scenario, "times controls initial steps known"),
}


@functools.cache
def file_format(model: type) -> Format:
    """Of every version. `model` is the class `Model`, which saves itself by this."""
    current: Schema = {
        "model": node(
            model,
            "params rbf dmd surrogate=_surrogate uncertainty=_uncertainty spectral=_spectral "
            "scenario=_scenario labels=_labels geometry=_geometry control_names validation",
            optional="missing=_missing steady=_steady outline=_outline",
        ),
        "surrogate": node(
            Surrogate, "bounds predictor decoder decoded", optional="limits end_slack"
        ),
        "outline": node(Outline, "predictor matrix"),
        "decoder": node(Decoder, "matrix mean transport scales kept"),
        "transport": node(Transport, "frames still order"),
        "frame": node(Frame, "first_column shape periodic components channels motion origin sites"),
        "motion": node(Motion, "centre inverse_widths modes"),
        **{route.name: _all_fields(route.predictor) for route in ROUTES},
        **{name: _all_fields(part) for route in ROUTES for name, part in route.parts.items()},
        "forecast_first": node(SumOfForecasts, "cardinal clock table", optional="fields"),
        "continuous": node(
            Integration, "cardinal clock generator starts spread", optional="scheme written"
        ),
        "dictionary": node(Dictionary, "landmarks inverse_widths limits"),
        "cardinal": node(Cardinal, "features gram tail tail_inverse left right"),
        "features": node(Features, "kernel order degree scaling centres shape"),
        "scaling": node(Scaling, "scales low inverse_span", optional="signs shifts"),
        "clock": node(
            Clock,
            "kind samples observed fixed_end start step window until lead=start_tolerance "
            "opens=first_valid grid warp",
        ),
        "warp": node(Warp, "gaps lengths", optional="window"),
        "curve": node(Curve, "values basis power bounds uncertainty factor"),
        "polynomial": node(Polynomial, "scaling degree"),
        "aligned_uncertainty": node(AlignedUncertainty, "errors budget"),
        "run_errors": node(
            RunErrors,
            "cardinal between forecast noise halfway floor resampling coarseness repeats",
            optional="size basis",
        ),
        "error_term": node(ErrorTerm, "geometry samples drift"),
        "kriging": node(Kriging, "cardinal levels held geometric", optional="size"),
        "growth": node(Growth, "cardinal sizes"),
        "gaps": node(Gaps, "scaling coefficients margins limits weights"),
        "holes": node(Holes, "scaling centres reaches"),
        "budget": node(
            Budget,
            "names owners terms forecast motion signal variation noise halfway floor watchful",
            "spread",
        ),
        "labels": node(Labels, "fields param_names channel_names"),
        "geometry": node(Geometry, "points centres mesh placements"),
        "placement": node(Placement, "name start stop on_cells components"),
        "validation": node(
            Validation,
            "expected expected_worst suspects routes leave_one_out backtest combined trusted_until "
            "basis noise notes expected_by_field",
        ),
        "rbf": node(RBF, "kernel shape scale degree smoothing order", optional="by_field"),
        "exact_dmd": node(ExactDMD, _DMD),
        "projected_dmd": node(ProjectedDMD, _DMD),
        "optimized_dmd": node(OptimizedDMD, f"{_DMD} iterations"),
        "kernel_dmd": node(
            KernelDMD, f"{_DMD} kernel width relative_width degree relift landmarks balance"
        ),
        **_DRIVEN,
    }
    return {1: version_1(current), 2: version_2(current), 3: current}


def _all_fields(part: Any) -> Node:
    names = getattr(part, "_fields", None) or [field.name for field in dataclasses.fields(part)]
    return node(part, " ".join(names))
