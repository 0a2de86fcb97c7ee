"""Studies of a fitted model: calibration, propagation, sensitivity and the choice of runs."""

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
