"""Clocks: at which times the runs are compared."""

from .clock import Clock
from .phases import Alignment
from .stage import CLOCKS, MOST_STEPS, align

__all__ = ["CLOCKS", "MOST_STEPS", "Alignment", "Clock", "align"]
