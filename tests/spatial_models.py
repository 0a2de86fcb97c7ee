"""Models of fields on meshes, from as few fits as will do."""

import dataclasses
import functools

import numpy as np
from problems import PARAMS, TIMES, quick_fit, ring, snapshots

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
LINE = np.random.default_rng(0).permutation(np.linspace(0, 1, 60))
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


def front(speed, t, x=LINE):
    return np.tanh((x[None] - 0.2 - 0.45 * speed * np.reshape(t, (-1, 1))) / 0.04)


@functools.cache
def front_model():
    """In a moving frame, with a third more time than its runs have."""
    data = snapshots(front, np.linspace(1, 1.4, 5), np.linspace(0, 0.75, 19), points=LINE)
    rbf, dmd = jaxdmd.RBF("gaussian", 0.5, degree=1), jaxdmd.ExactDMD(4, delays=3, affine=True)
    return quick_fit(data, 1.0, rbf=rbf, dmd=dmd, transport=True)


def placed(model, points=None, mesh=None):
    """The model as if its snapshots had lain there, which saves a fit and its compilation."""
    geometry = geometry_of(points, mesh, model.fields, model.channels)
    return dataclasses.replace(model, _geometry=geometry)
