"""Models of fields on meshes, all made from one fit."""

import dataclasses
import functools

import numpy as np
from problems import PARAMS, TIMES, quick_fit, ring

import jaxdmd
from jaxdmd.data.geometry import geometry_of

# A grid of 4 by 3 nodes has 6 cells.
NODES = np.array([(x, y, 0) for y in (0, 1, 2) for x in (0, 1, 2, 4)], float)
FIELDS = {
    "T": slice(0, 12),
    "U": slice(12, 24),
    "points": slice(24, 60),
    "drag": slice(60, 61),
}
_SHAPES = np.random.default_rng(1).normal(size=(5, 61))


def plate(mu, t):
    """A scalar on the nodes, a vector on the cells, nodes that sway, and one number."""
    states = ring(mu, np.atleast_1d(t)) @ _SHAPES
    sway = states[:, FIELDS["points"]].reshape(-1, 12, 3) * [[[0.03, 0.03, 0]]]
    states[:, FIELDS["points"]] = (NODES[None] + sway).reshape(-1, 36)
    return states


def plate_mesh():
    import pyvista

    mesh = pyvista.RectilinearGrid([0, 1, 2, 4], [0, 1, 2], [0]).cast_to_unstructured_grid()
    mesh.cell_data["U"] = np.zeros((6, 2))
    mesh.cell_data["material"] = np.arange(6)
    return mesh


@functools.cache
def plate_model():
    states = np.array([plate(mu, TIMES) for mu in PARAMS])
    data = jaxdmd.Snapshots(PARAMS, TIMES, states, fields=FIELDS, mesh=plate_mesh())
    return quick_fit(data, dmd=jaxdmd.ExactDMD(3, affine=True))


def placed(model, points=None, mesh=None):
    """The model as if its snapshots had lain there, which saves a fit and its compilation."""
    geometry = geometry_of(points, mesh, model.fields, model.channels)
    return dataclasses.replace(model, _geometry=geometry)
