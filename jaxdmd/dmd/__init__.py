"""Dynamic Mode Decomposition of one run."""

from .base import AbstractDMD
from .dynamics import Dynamics
from .exact import ExactDMD, ProjectedDMD
from .extended import ExtendedDMD
from .kernel import KernelDMD
from .optimized import OptimizedDMD

__all__ = [
    "AbstractDMD",
    "Dynamics",
    "ExactDMD",
    "ExtendedDMD",
    "KernelDMD",
    "OptimizedDMD",
    "ProjectedDMD",
]
