"""A model that runs beside its system, and follows its sensors."""

from .twin import Twin

__all__ = ["Twin"]
