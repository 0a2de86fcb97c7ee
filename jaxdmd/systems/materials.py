"""Material curves of the cell of Smith, Rahn and Wang (2007)."""

import jax.numpy as jnp
from jaxtyping import Array, Float

Values = Float[Array, "*shape"]


def anode_potential(x: Values) -> Values:
    """Open-circuit potential in V, at the stoichiometry `x`."""
    root = jnp.sqrt(x)
    return (
        8.00229
        + 5.0647 * x
        - 12.578 * root
        - 8.6322e-4 / x
        + 2.1765e-5 * x * root
        - 0.46016 * jnp.exp(15 * (0.06 - x))
        - 0.55364 * jnp.exp(-2.4326 * (x - 0.92))
    )


def cathode_potential(y: Values) -> Values:
    """Open-circuit potential in V, at the stoichiometry `y`."""
    polynomial = jnp.zeros_like(y)
    for coefficient in (85.681, -357.70, 613.89, -555.65, 281.06, -76.648, 13.1983):
        polynomial = polynomial * y + coefficient
    return polynomial - 0.30987 * jnp.exp(5.657 * y**115)


def electrolyte_conductivity(c: Values) -> Values:
    """Conductivity in S/m, at the concentration `c` in mol/m3."""
    return 15.8e-4 * c * jnp.exp(-0.85 * (c / 1000) ** 1.4)
