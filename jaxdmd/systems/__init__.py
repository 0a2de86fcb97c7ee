"""Full-order models that make snapshots, and the base class for your own."""

from ._battery import Battery
from ._ferrocyanide import Ferrocyanide
from ._fitzhugh_nagumo import FitzHughNagumo
from ._impedance import impedance_from_run
from ._system import System

__all__ = ["Battery", "Ferrocyanide", "FitzHughNagumo", "System", "impedance_from_run"]
