"""What the plots share."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..utils.formatting import plain


def axes_or_new(ax: Axes | None) -> Axes:
    return Figure(layout="constrained").add_subplot() if ax is None else ax


def point_label(names: Sequence[str] | None, mu: ArrayLike | None) -> str:
    if mu is None:
        return ""
    pairs = zip(names or ["mu"] * np.size(mu), np.ravel(mu), strict=True)
    return plain(", ".join(f"{name} = {x:g}" for name, x in pairs))
