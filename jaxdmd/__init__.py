"""Parametric Dynamic Mode Decomposition in JAX."""

from .snapshots import Snapshots

__all__ = ["Snapshots"]
