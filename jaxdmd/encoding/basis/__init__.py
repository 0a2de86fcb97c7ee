"""One orthonormal basis for all runs."""

from .reduction import Reduced, reduce

__all__ = ["Reduced", "reduce"]
