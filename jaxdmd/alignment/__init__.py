"""Clocks: at which times the runs are compared."""

from .clock import Clock
from .phases import Alignment
from .stage import CLOCKS, align

__all__ = ["CLOCKS", "Alignment", "Clock", "align"]
