"""The fitted model: its queries, its printout and its file."""

from .model import Model, load

__all__ = ["Model", "load"]
