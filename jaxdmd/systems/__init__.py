"""Full-order models that make snapshots, and the base class for your own."""

from ._fitzhugh_nagumo import FitzHughNagumo
from ._system import System

__all__ = ["FitzHughNagumo", "System"]
