"""Studies of a fitted model: validation, calibration, propagation, sensitivity and design."""

from .calibration import Calibration, calibrate
from .comparison import Comparison
from .propagation import Propagation, propagate
from .refinement import Refinement, refine
from .sensitivity import SobolIndices, sobol_indices
from .suggestion import suggest
from .validation import validate

__all__ = [
    "Calibration",
    "Comparison",
    "Propagation",
    "Refinement",
    "SobolIndices",
    "calibrate",
    "propagate",
    "refine",
    "sobol_indices",
    "suggest",
    "validate",
]
