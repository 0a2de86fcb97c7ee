"""Radial basis function interpolation of scattered points."""

from .cardinal import Cardinal
from .interpolant import RBF, Interpolant

__all__ = ["RBF", "Cardinal", "Interpolant"]
