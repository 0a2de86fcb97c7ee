"""The battery's voltage under unseen current profiles; rewrites docs/measurements.md."""

import time

import jax
import numpy as np

import jaxdmd
from jaxdmd.systems import Battery
from jaxdmd.utils.formatting import percent

from ..pages import check_target, machine, publish, table

TIMES = np.linspace(0, 1200, 121)
TRAINING, TESTS, BATCH = 6, 8, 1024


def profiles(count: int, seed: int) -> np.ndarray:
    """C-rates within 3 C: a slow random course, and a new random part at every sample."""
    random, knots = np.random.default_rng(seed), np.linspace(0, TIMES[-1], 7)
    slow = [np.interp(TIMES, knots, random.uniform(-1.5, 1.5, len(knots))) for _ in range(count)]
    return (np.array(slow) + random.uniform(-1.5, 1.5, (count, len(TIMES))))[..., None]


def timed(work):
    """The result, the time of the first call, and the least of three more."""
    seconds = []
    for _ in range(4):
        began = time.perf_counter()
        result = jax.block_until_ready(work())
        seconds.append(time.perf_counter() - began)
    return result, seconds[0], min(seconds[1:])


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cell = Battery(soc=0.5)

    def voltages(controls: np.ndarray) -> np.ndarray:
        data = cell.snapshots(None, TIMES, controls=controls)
        return np.asarray(data.states)[..., data.fields["voltage"]]

    seen, unseen = profiles(TRAINING, 0), profiles(TESTS, 1)
    truth, first_solve, solve = timed(lambda: voltages(unseen))
    data = jaxdmd.Snapshots(None, TIMES, voltages(seen), controls=seen)
    began = time.perf_counter()
    model = jaxdmd.fit(data)
    fit = time.perf_counter() - began
    errors = []
    for initial in (None, truth[:, :1]):
        missed = np.asarray(model.sweep(None, TIMES, controls=unseen, initial=initial)) - truth
        shares = np.abs(missed) / np.ptp(truth, axis=1, keepdims=True)
        errors.append((np.sqrt(np.mean(shares**2, axis=1)).max(), shares.max()))
    alone, started = (f"{percent(rms, 2)} rms, {percent(most, 2)} at most" for rms, most in errors)
    many = profiles(BATCH, 2)
    sweep = jax.jit(lambda controls: model.sweep(None, TIMES, controls=controls))
    _, first_sweep, swept = timed(lambda: sweep(many))
    ratio = (solve / TESTS) / (swept / BATCH)
    rows = [
        ["Error over the swing, worst profile", alone],
        ["The same with the first voltage as `initial`", started],
        ["Fit, with compilation", f"{fit:.0f} s"],
        [f"Solver, a profile in a batch of {TESTS}", f"{1e3 * solve / TESTS:.0f} ms"],
        [f"Surrogate, a profile in a batch of {BATCH}", f"{1e6 * swept / BATCH:.0f} µs"],
        ["Ratio", f"{float(f'{ratio:.2g}'):,.0f}"],
        [
            "Compilation: solver, surrogate",
            f"{first_solve - solve:.1f} s, {first_sweep - swept:.1f} s",
        ],
    ]
    publish("measurements.md", "battery", f"{table(['Figure', 'Value'], rows)}\n\n{machine()}")
    for start, (_, most) in zip(("without", "with"), errors, strict=True):
        check_target(f"every voltage within 2 % of the swing, {start} initial", most <= 0.02)
    check_target("1,000 times faster than the solver", ratio >= 1000)


if __name__ == "__main__":
    main()
