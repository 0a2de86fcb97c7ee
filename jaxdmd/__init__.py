"""Parametric Dynamic Mode Decomposition in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from . import metrics
from ._warnings import AccuracyWarning, ExtrapolationWarning
from .dmd import AbstractDMD, Dynamics, ExactDMD, ExtendedDMD, KernelDMD, OptimizedDMD, ProjectedDMD
from .fitting import fit, fit_paper
from .model import Model
from .rbf import RBF
from .selection.tuner import tune_rbf
from .snapshots import Snapshots

if TYPE_CHECKING:
    from . import plot, systems

__all__ = [
    "RBF",
    "AbstractDMD",
    "AccuracyWarning",
    "Dynamics",
    "ExactDMD",
    "ExtendedDMD",
    "ExtrapolationWarning",
    "KernelDMD",
    "Model",
    "OptimizedDMD",
    "ProjectedDMD",
    "Snapshots",
    "fit",
    "fit_paper",
    "metrics",
    "plot",
    "systems",
    "tune_rbf",
]


def __getattr__(name: str) -> Any:
    # diffrax and Matplotlib take seconds to import, so they wait until they are needed.
    if name in ("plot", "systems"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
