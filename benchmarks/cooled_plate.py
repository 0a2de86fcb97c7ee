"""Two chips heat a plate with holes, which air cools, and a pipe along its left edge."""

import numpy as np
from jaxtyping import Float
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.stats import qmc

import jaxdmd

RANGES = {
    "conductivity (W/m K)": (20.0, 400.0),
    "air cooling (W/m² K)": (20.0, 120.0),
    "processor (W)": (5.0, 25.0),
    "regulator (W)": (2.0, 12.0),
}
TIMES = np.linspace(0, 120, 61)
# In millimetres.
_SIDES, _THICKNESS = np.array([120, 80]), 2
_HOLES = ((62, 56, 10), (100, 20, 7), (18, 16, 6))
_CHIPS = ((44, 28, 10), (94, 58, 7))
# In J/m³ K, and in °C.
_CAPACITY, _AMBIENT = 2.4e6, 20.0
_SUBSTEPS = 4


def runs(count: int, spacing: float) -> jaxdmd.Snapshots:
    """A Latin hypercube in the logarithms, on a grid whose `spacing` is in millimetres."""
    shares = qmc.LatinHypercube(len(RANGES), rng=0, optimization="random-cd").random(count)
    low, high = np.log(list(RANGES.values())).T
    params = np.exp(low + shares * (high - low)).round(1)
    points, laplacian = grid(spacing)
    states = np.array([_heated(mu, points, laplacian, spacing) for mu in params])
    fields = {"temperature (°C)": slice(0, len(points))}
    return jaxdmd.Snapshots(
        params, TIMES, states, fields=fields, param_names=list(RANGES), points=points
    )


def grid(spacing: float) -> tuple[Float[np.ndarray, "node 2"], sparse.csr_array]:
    """No heat crosses an edge, except to the pipe."""
    x, y = (np.arange(0, side + spacing / 2, spacing) for side in _SIDES)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    solid = np.all([np.hypot(*(points - [[a, b]]).T) > radius for a, b, radius in _HOLES], axis=0)
    chains = [sparse.eye_array(len(z), k=1) + sparse.eye_array(len(z), k=-1) for z in (y, x)]
    links = sparse.csr_array(sparse.kronsum(*chains))[solid][:, solid]
    losses = links.sum(axis=1) + (points[solid, 0] == 0)
    return points[solid], (links - sparse.diags_array(losses)) / (1e-3 * spacing) ** 2


def _heated(
    mu: Float[np.ndarray, " param"],
    points: Float[np.ndarray, "node 2"],
    laplacian: sparse.csr_array,
    spacing: float,
) -> Float[np.ndarray, "time node"]:
    conductivity, cooling, *powers = mu
    covered = np.array([np.abs(points - [[a, b]]).max(axis=1) <= half for a, b, half in _CHIPS])
    source = (powers / covered.sum(axis=1)) @ covered / (1e-9 * spacing**2 * _THICKNESS)
    inertia = _CAPACITY * _SUBSTEPS / TIMES[1]
    diagonal = (inertia + 2 * cooling / (1e-3 * _THICKNESS)) * sparse.eye_array(len(points))
    solve = splu(sparse.csc_array(diagonal - conductivity * laplacian)).solve
    rises = [np.zeros(len(points))]
    for _ in range(_SUBSTEPS * (len(TIMES) - 1)):
        rises.append(solve(inertia * rises[-1] + source))
    return _AMBIENT + np.array(rises[::_SUBSTEPS])
