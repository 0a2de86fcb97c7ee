"""The fitted model: its queries, its printout and its file."""

from .model import Model
from .schema import load

__all__ = ["Model", "load"]
