"""Studies of a fitted model, which use it only through its public methods."""

from .calibration import Calibration, calibrate
from .propagation import Propagation, propagate
from .refinement import Refinement, refine
from .sensitivity import SobolIndices, sobol_indices
from .suggestion import suggest

__all__ = [
    "Calibration",
    "Propagation",
    "Refinement",
    "SobolIndices",
    "calibrate",
    "propagate",
    "refine",
    "sobol_indices",
    "suggest",
]
