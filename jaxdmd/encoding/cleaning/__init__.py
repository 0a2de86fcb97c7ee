"""From runs in the basis to runs on even time grids, without their noise."""

from .stage import Cleaned, clean

__all__ = ["Cleaned", "clean"]
