"""Time registration. A clock maps each run's time to a phase, at which the runs are compared."""

from .clock import Clock
from .phases import MOST_STEPS, Alignment
from .stage import CLOCKS, align

__all__ = ["CLOCKS", "MOST_STEPS", "Alignment", "Clock", "align"]
