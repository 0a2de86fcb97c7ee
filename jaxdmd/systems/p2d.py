"""The discrete equations of the pseudo-two-dimensional battery model.

The unknowns are deviations from rest. `line` has two for each node across the cell: the
electrolyte concentration, and the potential `phi_s - phi_e` of the double layer (a dummy inside
the separator). `particles` has the concentration in each shell of each particle.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .cell import Cell
from .linear import block_tridiagonal_solver, neighbour_blocks, pad_last, tridiagonal_solver
from .p2d_mesh import Mesh
from .rodas import Scalar, Solve, State

Line = Float[Array, "node 2"]
Particles = Float[Array, "particle shell"]
PerParticle = Float[Array, " particle"]
PerInterval = Float[Array, " interval"]


class Equations:
    """The constants of a `Battery` laid out on its mesh. Currents are in A/m2 of the cell."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.mesh = mesh = Mesh(cell.refine, len(cell.anode_radii))
        self.thermal_voltage = cell.gas_constant * cell.temperature / cell.faraday

        def by_region(*values: Any) -> PerInterval:
            return jnp.array(values, dtype=float)[mesh.region]

        def by_electrode(anode: Any, cathode: Any) -> PerParticle:
            return jnp.where(mesh.in_anode, anode, cathode)

        thickness = by_region(
            cell.anode_thickness, cell.separator_thickness, cell.cathode_thickness
        )

        def around_nodes(density: PerInterval) -> Float[Array, " node"]:
            amount = density * thickness
            return pad_last(amount * mesh.left, 0, 1) + pad_last(amount * mesh.right, 1, 0)

        width = thickness * (mesh.left + mesh.right)
        porosity = by_region(cell.anode_porosity, cell.separator_porosity, cell.cathode_porosity)
        tortuosity = by_region(
            cell.anode_tortuosity, cell.separator_tortuosity, cell.cathode_tortuosity
        )
        self.pore_volume = around_nodes(porosity)
        self.pore_length = width * tortuosity / porosity
        self.solid_resistance = width * by_region(
            1 / (cell.anode_conductivity * cell.anode_solid_fraction),
            0.0,
            1 / (cell.cathode_conductivity * cell.cathode_solid_fraction),
        )

        # The Weibull density counts particles, so a class's share of volume is R^3 times it.
        radii = jnp.array(cell.anode_radii)
        scaled = cell.weibull_scale * radii
        share = jax.nn.softmax(
            (cell.weibull_shape + 2) * jnp.log(scaled) - scaled**cell.weibull_shape
        )
        solid = around_nodes(by_region(cell.anode_solid_fraction, 0.0, cell.cathode_solid_fraction))
        radius = jnp.append(radii, cell.cathode_radius)[mesh.particle_kind]
        self.solid_volume = solid[mesh.particle_node] * jnp.append(share, 1.0)[mesh.particle_kind]
        self.surface = 3 * self.solid_volume / radius
        capacitance = self.surface * by_electrode(cell.anode_capacitance, cell.cathode_capacitance)
        self.elastance = self._on_line(1 / self._per_node(capacitance)[mesh.electrode_nodes])

        diffusivity = by_electrode(cell.anode_diffusivity, cell.cathode_diffusivity)
        self.conductance = jnp.outer(diffusivity / radius**2, mesh.shell_conductance)
        self.depletion = 1 / (cell.faraday * radius * mesh.shell_volume[0])
        self.rate_constant = by_electrode(cell.anode_rate_constant, cell.cathode_rate_constant)
        self.max_concentration = by_electrode(
            cell.anode_max_concentration, cell.cathode_max_concentration
        )
        self.rest = by_electrode(
            cell.anode_empty + cell.soc * (cell.anode_full - cell.anode_empty),
            cell.cathode_empty + cell.soc * (cell.cathode_full - cell.cathode_empty),
        )
        self.rest_potential = self._open_circuit(self.rest)

    def rhs(self, y: State, current: Scalar) -> State:
        line, particles = self._split(y)
        reaction = self._reaction(line, particles[:, 0])
        outward = pad_last(self.conductance * jnp.diff(particles), 1, 1)
        diffusion = jnp.diff(outward) / self.mesh.shell_volume[None]
        return self._join(
            self._transport(line, current) + self._sources(reaction),
            diffusion - self._at_surface(self.depletion * reaction),
        )

    def voltage(self, y: State, current: Scalar) -> Scalar:
        line, _ = self._split(y)
        ionic, resistance, diffusion_potential = self._ionic_current(line, current)
        electrolyte = jnp.sum(diffusion_potential - ionic * resistance)
        open_circuit = self.rest_potential[-1] - self.rest_potential[0]
        return open_circuit + (line[-1, 1] - line[0, 1] + electrolyte)

    def lithium(self, y: State) -> Float[Array, "3"]:
        line, particles = self._split(y)
        mean = self.rest * self.max_concentration + 3 * particles @ self.mesh.shell_volume
        solid, in_anode = self.solid_volume * mean, self.mesh.in_anode
        dissolved = self.pore_volume @ (self.cell.electrolyte_concentration + line[:, 0])
        return jnp.array([solid[in_anode].sum(), dissolved, solid[~in_anode].sum()])

    def state_scale(self) -> State:
        """The change in each state that moves a potential by about a volt."""
        per_volt = self.cell.electrolyte_concentration / self.thermal_voltage
        line = jnp.tile(jnp.array([per_volt, 1.0]), (self.mesh.nodes, 1))
        return self._join(
            line, jnp.outer(self.max_concentration, jnp.ones(len(self.mesh.shell_volume)))
        )

    def shifted_solver(self, y: State, current: Scalar, shift: Array) -> Solve:
        """Solves `(shift I - J) x = b` in linear time, for a real or complex shift.

        A particle is tridiagonal and meets the rest through its reaction current only.
        Eliminating the particles leaves a block-tridiagonal system across the cell.
        """
        line, particles = self._split(y)
        node, volume = self.mesh.particle_node, self.mesh.shell_volume[None]
        conductance = self.conductance.astype(shift.dtype)
        outer, inner = pad_last(conductance, 1, 0) / volume, pad_last(conductance, 0, 1) / volume
        solve_particles = tridiagonal_solver(-outer, shift + outer + inner, -inner)
        response = solve_particles(self._at_surface(self.depletion.astype(shift.dtype)))

        # Each reaction depends on its own node and surface, so three derivatives give them all.
        slopes = jax.jacfwd(
            lambda push: self._reaction(line + push[None, :2], particles[:, 0] + push[2])
        )(jnp.zeros(3))
        slopes = slopes / (1 + slopes[:, 2:] * response[:, :1])
        by_line, by_surface = slopes[:, :2], slopes[:, 2]
        local = jax.vmap(self._sources, in_axes=1, out_axes=2)(by_line)
        lower, diagonal, upper = neighbour_blocks(lambda x: self._transport(x, current), line)
        solve_line = block_tridiagonal_solver(
            -lower, shift * jnp.eye(2)[None] - diagonal - local, -upper
        )

        def solve(b: State) -> State:
            b_line, b_particles = self._split(b.astype(shift.dtype))
            alone = solve_particles(b_particles)
            reaction = by_surface * alone[:, 0]
            x_line = solve_line(b_line + self._sources(reaction))
            reaction += jnp.sum(by_line * x_line[node], axis=1)
            return self._join(x_line, alone - response * reaction[:, None])

        return solve

    def _reaction(self, line: Line, surface: PerParticle) -> PerParticle:
        """The Butler-Volmer current out of each particle, in A/m2 of its surface."""
        cell = self.cell
        electrolyte, double_layer = line[self.mesh.particle_node].T
        filled = self.rest + surface / self.max_concentration
        overpotential = double_layer - (self._open_circuit(filled) - self.rest_potential)
        drive = overpotential / self.thermal_voltage
        exchange = jnp.sqrt((cell.electrolyte_concentration + electrolyte) * filled * (1 - filled))
        net = jnp.exp((cell.alpha - 1) * drive) * jnp.expm1(drive)
        return self.rate_constant * self.max_concentration * exchange * net

    def _open_circuit(self, filled: PerParticle) -> PerParticle:
        anode, cathode = jnp.split(filled, [len(filled) - self.mesh.cathode_nodes])
        return jnp.append(self.cell.anode_potential(anode), self.cell.cathode_potential(cathode))

    def _ionic_current(self, line: Line, current: Scalar) -> tuple[PerInterval, ...]:
        """The electrolyte's share of the current, its resistance, and the diffusion potential."""
        cell = self.cell
        change, double_layer = line.T
        middle = cell.electrolyte_concentration + (change[1:] + change[:-1]) / 2
        resistance = self.pore_length / cell.electrolyte_conductivity(middle)
        log_ratio = jnp.diff(jnp.log1p(change / cell.electrolyte_concentration))
        diffusion_potential = 2 * (1 - cell.transference) * self.thermal_voltage * log_ratio
        # Solid and electrolyte are in parallel: their currents add up to the applied one.
        drive = jnp.diff(double_layer) + diffusion_potential + current * self.solid_resistance
        shared = drive / (resistance + self.solid_resistance)
        return jnp.where(self.mesh.in_separator, current, shared), resistance, diffusion_potential

    def _transport(self, line: Line, current: Scalar) -> Line:
        """The change of `line` by diffusion and migration between nodes."""
        cell, ionic = self.cell, self._ionic_current(line, current)[0]
        diffusion = -cell.electrolyte_diffusivity * jnp.diff(line[:, 0]) / self.pore_length
        lithium = diffusion + cell.transference * ionic / cell.faraday
        return self._rates(*(jnp.diff(pad_last(flux, 1, 1)) for flux in (-lithium, ionic)))

    def _sources(self, reaction: PerParticle) -> Line:
        """The change of `line` by the reactions."""
        released = self._per_node(self.surface * reaction)
        return self._rates(released / self.cell.faraday, -released)

    def _rates(self, lithium: Array, charge: Array) -> Line:
        return jnp.stack([lithium / self.pore_volume, charge * self.elastance], axis=1)

    def _per_node(self, values: PerParticle) -> Float[Array, " node"]:
        anode, cathode = jnp.split(values, [len(values) - self.mesh.cathode_nodes])
        return self._on_line(jnp.append(anode.reshape(self.mesh.anode_nodes, -1).sum(1), cathode))

    def _on_line(self, values: Float[Array, " electrode_node"]) -> Float[Array, " node"]:
        anode, cathode = jnp.split(values, [self.mesh.anode_nodes])
        return jnp.append(pad_last(anode, 0, self.mesh.nodes - len(values)), cathode)

    def _at_surface(self, values: PerParticle) -> Particles:
        return pad_last(values[:, None], 0, len(self.mesh.shell_volume) - 1)

    def _split(self, y: State) -> tuple[Line, Particles]:
        part = self.mesh.fields["double_layer"]
        line = jnp.stack([y[: part.start], self._on_line(y[part])], axis=1)
        return line, y[part.stop :].reshape(len(self.mesh.particle_node), -1)

    def _join(self, line: Line, particles: Particles) -> State:
        return jnp.concatenate([line[:, 0], line[self.mesh.electrode_nodes, 1], particles.ravel()])
