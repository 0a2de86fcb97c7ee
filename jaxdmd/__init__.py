"""Parametric Dynamic Mode Decomposition in JAX."""

import importlib
from typing import TYPE_CHECKING, Any

# Each public name and its module, which is imported on first use: JAX, diffrax and Matplotlib
# take seconds to load, and `jaxdmd --help` needs none of them.
_EXPORTS = {
    "AbstractDMD": ".dmd",
    "AccuracyWarning": ".utils.warnings",
    "DataWarning": ".utils.warnings",
    "DrivenDMD": ".routes.driven.settings",
    "Dynamics": ".dmd",
    "ExactDMD": ".dmd",
    "ExtendedDMD": ".dmd",
    "ExtrapolationWarning": ".utils.warnings",
    "GeneratorDMD": ".identification.settings",
    "KernelDMD": ".dmd",
    "Model": ".model",
    "OptimizedDMD": ".dmd",
    "ProjectedDMD": ".dmd",
    "RBF": ".rbf",
    "Snapshots": ".data.snapshots",
    "SubspaceDMD": ".identification.settings",
    "Twin": ".twin",
    "calibrate": ".studies",
    "fit": ".fitting",
    "fit_paper": ".fitting",
    "load": ".model",
    "metrics": ".metrics",
    "plot": ".plot",
    "propagate": ".studies",
    "read": ".readers.reading",
    "refine": ".studies",
    "sobol_indices": ".studies",
    "studies": ".studies",
    "suggest": ".studies",
    "systems": ".systems",
    "tune_rbf": ".rbf.tuner",
    "validate": ".studies",
}

if TYPE_CHECKING:
    # Type checkers and editors cannot read the table. A test holds these lines to it.
    from . import metrics as metrics
    from . import plot as plot
    from . import studies as studies
    from . import systems as systems
    from .data.snapshots import Snapshots as Snapshots
    from .dmd import AbstractDMD as AbstractDMD
    from .dmd import Dynamics as Dynamics
    from .dmd import ExactDMD as ExactDMD
    from .dmd import ExtendedDMD as ExtendedDMD
    from .dmd import KernelDMD as KernelDMD
    from .dmd import OptimizedDMD as OptimizedDMD
    from .dmd import ProjectedDMD as ProjectedDMD
    from .fitting import fit as fit
    from .fitting import fit_paper as fit_paper
    from .identification.settings import GeneratorDMD as GeneratorDMD
    from .identification.settings import SubspaceDMD as SubspaceDMD
    from .model import Model as Model
    from .model import load as load
    from .rbf import RBF as RBF
    from .rbf.tuner import tune_rbf as tune_rbf
    from .readers.reading import read as read
    from .routes.driven.settings import DrivenDMD as DrivenDMD
    from .studies import calibrate as calibrate
    from .studies import propagate as propagate
    from .studies import refine as refine
    from .studies import sobol_indices as sobol_indices
    from .studies import suggest as suggest
    from .studies import validate as validate
    from .twin import Twin as Twin
    from .utils.warnings import AccuracyWarning as AccuracyWarning
    from .utils.warnings import DataWarning as DataWarning
    from .utils.warnings import ExtrapolationWarning as ExtrapolationWarning
else:
    __all__ = list(_EXPORTS)

    def __getattr__(name: str) -> Any:
        if name not in _EXPORTS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(_EXPORTS[name], __name__)
        globals()[name] = module if _EXPORTS[name] == f".{name}" else getattr(module, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_EXPORTS})
