"""Full-order models that make snapshots, and the base class for your own."""

from .battery import Battery
from .ferrocyanide import Ferrocyanide
from .fitzhugh_nagumo import FitzHughNagumo
from .impedance import impedance_from_run
from .system import System

__all__ = ["Battery", "Ferrocyanide", "FitzHughNagumo", "System", "impedance_from_run"]
