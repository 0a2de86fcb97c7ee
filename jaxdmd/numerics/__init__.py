"""Numerical code that knows nothing of DMD."""
