"""The picture of a deployed page, or with --times its table in docs/measurements.md."""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import jax
import numpy as np
from scipy.spatial import KDTree

import jaxdmd
from jaxdmd.data.geometry import geometry_of

from . import browser, cooled_plate
from .pages import DOCS, table

# It sets the parameters, and follows both chips and a point between them.
_POSED = """
[29, 30, 20, 10.5].forEach((value, index) => explorer.sliders[index].set(value));
explorer.update();
const [x, y] = model.shapes[0].positions, card = explorer.cards[0];
for (const [a, b] of [[44, 28], [94, 58], [76, 28]]) {
  card.pick(x.findIndex((_, site) => Math.hypot(x[site] - a, y[site] - b) < 1), true);
}
"""
_TIMED = """
const opened = performance.now(), thumb = explorer.sliders[0].thumb, moves = [], runs = [];
for (let notch = 100; notch < 1000; notch += 100) {
  const start = performance.now();
  thumb.value = notch;
  thumb.oninput();
  moves.push(performance.now() - start);
  clearTimeout(explorer.timer);
  for (const _ of explorer.course.fill());
  runs.push(performance.now() - start);
}
return [opened, ...[moves, runs].map((times) => times.sort((a, b) => a - b)[4])];
"""


def fitted(spacing: float) -> jaxdmd.Model:
    return jaxdmd.fit(cooled_plate.runs(48, spacing), "end", route="forecast_first")


def picture(page: Path) -> None:
    fitted(4 / 3).deploy(page)
    browser.screenshot(page, DOCS / "figures" / "page.png", (1280, 692), _POSED)


def refined(model: jaxdmd.Model, spacing: float) -> jaxdmd.Model:
    """With the channels of a finer grid, which saves a fit to so many."""
    points = cooled_plate.grid(spacing)[0]
    finer = model.select(KDTree(cooled_plate.grid(2)[0]).query(points)[1])
    geometry = geometry_of(points, None, finer.fields, finer.channels)
    return dataclasses.replace(finer, _geometry=geometry)


def times(page: Path, model: jaxdmd.Model) -> None:
    rows = []
    for each in (model.select(np.arange(3)), model, refined(model, 1), refined(model, 2 / 3)):
        each.deploy(page)
        measured = (f"{x:,.0f} ms" for x in browser.driven(page, _TIMED, waits=False))
        rows.append([f"{each.channels:,}", f"{page.stat().st_size / 1e6:.1f} MB", *measured])
    print(table(["Channels", "File", "Opening", "A move is drawn", "Its bands are final"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", action="store_true")
    is_timed = parser.parse_args().times
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "Cooled plate.html")
        if is_timed:
            times(page, fitted(2))
        else:
            picture(page)


if __name__ == "__main__":
    main()
