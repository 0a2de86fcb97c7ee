"""The warnings of the library."""

import contextlib
import os
import sys
import warnings

import equinox


class AccuracyWarning(UserWarning):
    """Validation shows that the model is poor somewhere."""


class ExtrapolationWarning(UserWarning):
    """A query's parameter lies outside the training range."""


class DataWarning(UserWarning):
    """`read` changed the data, left part of it out, or had to assume something about it."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the user's line, however deep in the library the cause was found."""
    packages = os.path.dirname(os.path.dirname(__file__)), os.path.dirname(equinox.__file__)
    # A context manager that serves as a decorator puts a frame of its own between ours.
    inside = *(package + os.sep for package in packages), contextlib.__file__
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
