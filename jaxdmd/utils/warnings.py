"""The warnings of the library."""

import contextlib
import os
import sys
import warnings

import equinox


class AccuracyWarning(UserWarning):
    """A fit, a query or a study has a reason to doubt its result."""


class ExtrapolationWarning(UserWarning):
    """No training run had such parameters, such controls or such a start."""


class DataWarning(UserWarning):
    """Data was changed or partly left out, or something had to be assumed about it."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the user's line, however deep in the library the cause was found."""
    packages = os.path.dirname(os.path.dirname(__file__)), os.path.dirname(equinox.__file__)
    # A context manager that serves as a decorator puts a frame of its own between ours.
    inside = *(package + os.sep for package in packages), contextlib.__file__
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
