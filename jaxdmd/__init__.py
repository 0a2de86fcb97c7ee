"""Parametric Dynamic Mode Decomposition in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

from . import metrics
from ._warnings import AccuracyWarning, ExtrapolationWarning
from .dmd import AbstractDMD, Dynamics, ExactDMD, ExtendedDMD, KernelDMD, OptimizedDMD, ProjectedDMD
from .fitting import fit, fit_paper
from .io.reading import DataWarning, read
from .model import Model
from .rbf import RBF
from .selection.tuner import tune_rbf
from .snapshots import Snapshots

if TYPE_CHECKING:
    from . import plot, studies, systems
    from .io.model_file import load
    from .studies import calibrate, propagate, refine, sobol_indices, suggest

__all__ = [
    "RBF",
    "AbstractDMD",
    "AccuracyWarning",
    "DataWarning",
    "Dynamics",
    "ExactDMD",
    "ExtendedDMD",
    "ExtrapolationWarning",
    "KernelDMD",
    "Model",
    "OptimizedDMD",
    "ProjectedDMD",
    "Snapshots",
    "calibrate",
    "fit",
    "fit_paper",
    "load",
    "metrics",
    "plot",
    "propagate",
    "read",
    "refine",
    "sobol_indices",
    "studies",
    "suggest",
    "systems",
    "tune_rbf",
]


def __getattr__(name: str) -> Any:
    # diffrax and Matplotlib take seconds to import, so they wait until they are needed.
    if name in ("plot", "studies", "systems"):
        return importlib.import_module(f".{name}", __name__)
    if name == "load":
        return importlib.import_module(".io.model_file", __name__).load
    if name in ("calibrate", "propagate", "refine", "sobol_indices", "suggest"):
        return getattr(importlib.import_module(".studies", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
