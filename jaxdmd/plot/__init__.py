"""Plots of predictions, fields, spectra, modes and impedances.

Each function draws on the axes that it is given and returns them. Without axes it makes a figure
that pyplot does not know of, so nothing needs a display or closing: save it with
`ax.figure.savefig(path)`, or show it in a notebook by ending a cell with `ax.figure`.
"""

from .curves import prediction
from .fields import field
from .impedances import bode, nyquist
from .spectra import modes, rates, spectrum

__all__ = ["bode", "field", "modes", "nyquist", "prediction", "rates", "spectrum"]
