"""The predicted wake above the solver's."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.figure import Figure
from PIL import Image

from jaxdmd import plot
from jaxdmd.plot.fields import draw_map
from jaxdmd.plot.flattening import flattened

from .cases import TRAINING, UNTIL, WINDOW_END


def save(model: Any, reynolds: float, velocity: Float[np.ndarray, " channel"], path: Path) -> None:
    """`velocity` is the solver's at the last time."""
    speed = np.linalg.norm(velocity.reshape(-1, 3), axis=1)
    style = {"cmap": "magma", "vmin": 0, "vmax": speed.max()}
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    above, below = figure.subplots(2)
    plot.field(model, reynolds, UNTIL, "U", ax=above, **style)
    geometry = model._geometry
    placement = next(field for field in geometry.placements if field.name == "U")
    draw_map(flattened(geometry, geometry.points, placement, speed), "|U|", below, style)
    above.set_title(
        f"Predicted at Re = {reynolds}, t = {UNTIL:g}, from {len(TRAINING)} runs at other "
        f"Reynolds numbers that end at t = {WINDOW_END:g}"
    )
    below.set_title("OpenFOAM's own run, which the fit never saw")
    for ax in (above, below):
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
    figure.savefig(drawn := io.BytesIO(), dpi=110)
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(256).save(path, optimize=True)
