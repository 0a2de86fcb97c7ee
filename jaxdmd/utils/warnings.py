"""The warnings of the library."""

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
    inside = tuple(package + os.sep for package in packages)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
