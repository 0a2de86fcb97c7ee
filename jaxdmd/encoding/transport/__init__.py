"""Fronts and spots that move, fitted in frames that move with them.

A sum of modes cannot carry a feature to where no run has seen it. So a field is written as
`u(x, t) = U(xi, t)` with `x = xi + displacement(xi, t)`. The profile `U` is nearly at rest and the
displacement has a few smooth coefficients (Reiss et al., 2018; Taddei, 2020). Both are fitted like
any other channels, and `Transport` puts them together again in a query.
"""

from .decoding import Transport
from .field import moving_fields
from .stage import Framed, in_moving_frames

__all__ = ["Framed", "Transport", "in_moving_frames", "moving_fields"]
