"""The mesh of the battery: finite volumes around nodes, graded towards the steep gradients.

Nodes lie on the particle surfaces and on the faces of the separator, so the reaction needs no
extrapolated values. Cell faces follow the same map as the nodes, which keeps the impedance of a
strongly graded mesh unbiased.
"""

import numpy as np
from jaxtyping import Float

# Intervals of the default mesh, and how strongly each region is graded. At 10 kHz the current
# enters only 2 um of an electrode, and at 10 Hz lithium enters only 2 nm of a particle.
_ANODE, _SEPARATOR, _CATHODE, _PARTICLE = (5, 4.3), (4, 0.0), (6, 3.5), (7, 8.2)


def _graded(intervals: int, grading: float, refine: int) -> Float[np.ndarray, " point"]:
    """Nodes (even entries) and the faces between them (odd entries) on [0, 1], dense near 0."""
    uniform = np.linspace(0, 1, 2 * intervals * refine + 1)
    return np.sinh(grading * uniform) / np.sinh(grading) if grading else uniform


class Mesh:
    """Geometry on regions and particles of unit size, and the place of each state.

    Along the cell, `region` is 0, 1 or 2 for each interval in the anode, separator or cathode,
    and `left` and `right` are the parts of the interval that belong to the nodes at its ends.
    In a particle, nodes run from the surface to the centre.
    """

    def __init__(self, refine: int, classes: int) -> None:
        halves = [np.diff(_graded(*part, refine)) for part in (_ANODE, _SEPARATOR, _CATHODE)]
        halves[0] = halves[0][::-1]
        self.left, self.right = np.concatenate(halves).reshape(-1, 2).T
        self.region = np.repeat(np.arange(3), [len(part) // 2 for part in halves])
        self.in_separator = self.region == 1
        self.nodes = len(self.region) + 1
        self.anode_nodes, self.cathode_nodes = len(halves[0]) // 2 + 1, len(halves[2]) // 2 + 1
        anode, cathode = np.arange(self.anode_nodes), np.arange(-self.cathode_nodes, 0) + self.nodes
        self.electrode_nodes = np.concatenate([anode, cathode])

        # One particle for each size class at each anode node, then one at each cathode node.
        self.particle_node = np.concatenate([np.repeat(anode, classes), cathode])
        self.particle_kind = np.concatenate(
            [np.tile(np.arange(classes), len(anode)), np.full(len(cathode), classes)]
        )
        self.in_anode = self.particle_kind < classes
        radius = 1 - _graded(*_PARTICLE, refine)
        self.shell_volume = -np.diff(np.concatenate([[1.0], radius[1::2], [0.0]]) ** 3) / 3
        self.shell_conductance = radius[1::2] ** 2 / -np.diff(radius[::2])

    @property
    def fields(self) -> dict[str, slice]:
        shells = len(self.shell_volume)
        sizes = {
            "electrolyte": self.nodes,
            "double_layer": len(self.electrode_nodes),
            "anode": int(self.in_anode.sum()) * shells,
            "cathode": self.cathode_nodes * shells,
        }
        stops = np.cumsum(list(sizes.values())).tolist()
        return {
            name: slice(stop - size, stop)
            for (name, size), stop in zip(sizes.items(), stops, strict=True)
        }
