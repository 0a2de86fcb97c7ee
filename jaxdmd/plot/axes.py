"""What the plots share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model import Model
from ..model.names import param_labels
from ..rbf.scaling import natural_scales
from ..utils.formatting import plain


def axes_or_new(ax: Axes | None) -> Axes:
    return Figure(layout="constrained").add_subplot() if ax is None else ax


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model is a {type(model).__name__}. Give the result of jaxdmd.fit.")


def varied(points: Float[np.ndarray, "point param"], what: str) -> int:
    if len(varying := np.flatnonzero(np.ptp(points, axis=0))) != 1:
        raise ValueError(
            f"{what} varies {len(varying)} parameters. Give points that vary only one."
        )
    return int(varying[0])


def is_logged(model: Model, index: int) -> bool:
    return natural_scales(np.asarray(model.params))[index] == "log"


def against_parameter(ax: Axes, model: Model, index: int, x: Float[np.ndarray, " point"]) -> None:
    ax.set_xlabel(plain(param_labels(model)[index]))
    if is_logged(model, index) and (x > 0).all():
        ax.set_xscale("log")
    elif is_logged(model, index) and (x < 0).all():
        # A plain log scale would hide negative values.
        ax.set_xscale("symlog", linthresh=-x.max() / 100)
        ax.set_xlim(x.min(), x.max())


def point_label(names: Sequence[str] | None, mu: ArrayLike | None) -> str:
    if mu is None:
        return ""
    pairs = zip(names or ["mu"] * np.size(mu), np.ravel(mu), strict=True)
    return plain(", ".join(f"{name} = {x:g}" for name, x in pairs))
