"""The emitter against JAX itself, on functions that no model needs to have used yet."""

import ctypes
import json
import shutil
import subprocess

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiled import library, pointer
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from jaxdmd.deploy.emitter import JAVASCRIPT, C, compile_functions

TABLE = np.random.default_rng(0).normal(size=(5, 3, 4))


def integers(x):
    return jnp.floor(jnp.clip(jnp.nan_to_num(3 * x), -20, 20)).astype(int)


def nested_loops(x):
    def outer(carry, row):
        swapped = lax.fori_loop(0, integers(row[0]) % 4, lambda _, y: (y[1], y[0] + row), carry)
        return swapped, swapped[0] @ row

    return lax.scan(outer, (x[0], x[1]), x, reverse=True)


def complex_numbers(x):
    z = x[:, :2] + 1j * x[:, 2:]
    z = jnp.exp(z / 9) @ (TABLE[0, :2] + 1j * TABLE[1, :2]) / (2 + 1j + z[:, :1] / 9)
    return z.conj()[integers(x[0])].imag, jnp.abs(z), z.sum(axis=0).real


FUNCTIONS = {
    "entries": lambda x: (jnp.tanh(x) ** 3, (2 + x**2) ** -2, jnp.sign(x), jnp.maximum(x, x[::-1])),
    "rounding": lambda x: (jnp.round(x), lax.round(x), x % 0.75, integers(x) // 3, jnp.isfinite(x)),
    "axes": lambda x: (x.T.reshape(2, 6)[:, ::2], x.max(axis=0), x.prod(axis=1), (x > 0).any(0)),
    "running": lambda x: (jnp.cumsum(x, 1), lax.cummax(x, 0, True), x.argmax(1), x.argmin(0)),
    "joining": lambda x: (jnp.tile(x, (2, 2)), jnp.stack([x, -x], 1), *jnp.split(x, [1], 1)),
    "padding": lambda x: (lax.pad(x, 7.0, [(1, -1, 1), (-1, 2, 0)]), jnp.pad(x, 1, "edge")),
    "products": lambda x: (jnp.einsum("aij,ij->ai", TABLE, x), TABLE[0].T @ x, x[:, :0] @ x[:0]),
    "gathering": lambda x: (
        jnp.asarray(TABLE)[integers(x[0]), 1:],
        jnp.take(x, integers(x[1]), axis=1),
        jnp.take_along_axis(x, integers(x) % 4, 1),
        lax.dynamic_slice(x, integers(x[2, :2]), (2, 2)),
        jnp.interp(x[0], jnp.arange(5.0) - 2, TABLE[:, 0, 0]),
    ),
    "scattering": lambda x: (
        x.at[integers(x[0])].add(TABLE[:4, 0]),
        x.at[1, integers(x[1, 0])].set(5.0),
        lax.dynamic_update_slice(x, x[:2, :2], integers(x[2, :2])),
    ),
    "branching": lambda x: lax.switch(integers(x[0, 0]), [jnp.sin, jnp.cos, jnp.negative], x),
    "derivatives": lambda x: jax.grad(lambda y: jnp.sin(y[1:] @ y.T).sum())(x),
    "loops": nested_loops,
    "complex": complex_numbers,
}


def flat(name, x):
    leaves = jax.tree.leaves(FUNCTIONS[name](x.reshape(3, 4)))
    return jnp.concatenate([leaf.ravel().astype(float) for leaf in leaves])


@jax.jit
def expected(x):
    return {name: flat(name, x) for name in FUNCTIONS}


@pytest.fixture(scope="module")
def listing():
    sizes = {name: x.size for name, x in expected.eval_shape(np.zeros(12)).items()}
    functions = {name: lambda _, ports, k=name: {k: flat(k, ports["x"])} for name in FUNCTIONS}
    return compile_functions({"x": 12} | sizes, functions)


@pytest.fixture(scope="module")
def in_c(listing, tmp_path_factory):
    path, calls = tmp_path_factory.mktemp("c") / "all.c", (f"run_{x}(w);" for x in FUNCTIONS)
    path.write_text(C.source(listing) + f"void all(double *w) {{ {' '.join(calls)} }}\n")
    return library(path).all


def assert_agrees(listing, memory, x):
    for name, values in expected(x).items():
        first, size = listing.ports[name]
        np.testing.assert_allclose(memory[first : first + size], values, 1e-12, 1e-12, err_msg=name)


# Eighths are exact, so ties and the ends of ranges are the same everywhere.
NUMBERS = st.integers(-24, 24).map(lambda k: k / 8)


@pytest.mark.slow
@given(st.lists(NUMBERS, min_size=12, max_size=12), st.none() | st.integers(0, 11))
def test_c_gives_what_jax_gives(listing, in_c, values, gap):
    x = np.where(np.arange(12) == gap, np.nan, values)
    # With a margin, which must stay as it is.
    memory = np.concatenate([x, np.full(listing.memory, 1e99)])
    in_c(ctypes.cast(pointer(memory), ctypes.POINTER(ctypes.c_double)))
    assert_agrees(listing, memory, x)
    assert (memory[listing.memory :] == 1e99).all()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="There is no Node.js.")
def test_javascript_gives_what_jax_gives(listing):
    x = np.array([2.5, -0.5, 0.25, 1, -1.5, 0.5, 3, -2, 0.375, 1.5, -2.5, 0])
    script = JAVASCRIPT.source(listing) + (
        f"const w = new Float64Array({listing.memory}); w.set({x.tolist()});"
        + "".join(f"run_{name}(w);" for name in FUNCTIONS)
        + "console.log(JSON.stringify([...w]));"
    )
    done = subprocess.run(["node"], input=script, capture_output=True, text=True, check=True)
    assert_agrees(listing, np.array(json.loads(done.stdout), float), x)


def test_what_no_result_needs_is_left_out():
    def function(table, ports):
        later = lax.scan(lambda y, row: (y + row[0], row * y), ports["x"], table[0])[0]
        return {"x": later + table[1, 0, 0]}

    listing = compile_functions({"x": 1}, {"f": function}, TABLE)
    assert set(listing.constants) <= set(TABLE[0].ravel())
    assert "*" not in C.source(listing).partition("run_f(double *w)")[2].replace("4 * ", "")


def test_an_operation_without_a_rule_is_named():
    with pytest.raises(NotImplementedError, match="sort"):
        compile_functions({"x": 3}, {"f": lambda _, ports: {"x": jnp.sort(ports["x"])}})
