"""Full-size FitzHugh-Nagumo beside PyDMD and the machine's limits; rewrites docs/speed.md."""

import json
import os
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxdmd
from jaxdmd.utils.formatting import duration, percent

from ..pages import check_target, machine, publish, table
from . import jobs, queries, routes
from .timing import Repeats, in_new_process, repeated

PEER_RANK = 20
OTHER_RANKS = (6, 10, 14, 30)


def simulate(folder: Path) -> tuple[Repeats, Repeats]:
    """Write the training runs and the true test outputs, and time one solve and all runs."""
    system = jaxdmd.systems.FitzHughNagumo()
    solve = repeated(lambda: system.simulate(jobs.TESTS[4], jobs.TIMES), 2)
    runs = repeated(lambda: system.snapshots(jobs.PARAMS, jobs.TIMES[: jobs.SEEN]).states, 1)
    states = system.snapshots(jobs.PARAMS, jobs.TIMES[: jobs.SEEN]).states
    np.save(folder / "states.npy", states)
    np.save(folder / "transposed.npy", np.ascontiguousarray(states.swapaxes(1, 2)))
    edges = {name: (part.start, part.stop) for name, part in system.fields.items()}
    (folder / "fields.json").write_text(json.dumps(edges))
    truths = [system.simulate(mu, jobs.TIMES)[:, jobs.OUTPUTS] for mu in jobs.TESTS]
    np.save(folder / "truths.npy", truths)
    return solve, runs


def _ratio(ours: float, theirs: float) -> str:
    ratio = max(ours / theirs, theirs / ours)
    shown = f"{float(f'{ratio:.2g}'):,g}"
    return (
        "the same" if shown == "1" else f"{shown} times {'faster' if ours < theirs else 'slower'}"
    )


def faster(what: str, ours: float, name: str, theirs: float, target: float) -> list[str]:
    check_target(f"{what}, {target:,} times faster than {name}", theirs / ours >= target)
    return [what, duration(ours), f"{name}: {duration(theirs)}", _ratio(ours, theirs)]


def within(what: str, ours: float, name: str, theirs: float, target: float) -> list[str]:
    check_target(f"{what}, at most {target} times {name}", ours / theirs <= target)
    return [what, duration(ours), f"{name}: {duration(theirs)}", _ratio(ours, theirs)]


def leaner(ours: float, name: str, theirs: float) -> list[str]:
    sizes = f"{ours / 1e9:.2f} GB", f"{name}: {theirs / 1e9:.2f} GB"
    check_target(f"Peak memory, at most 60 % of {name}", ours <= 0.6 * theirs)
    return ["Peak memory, input included", *sizes, percent(ours / theirs, 2)]


def errors(result: dict) -> str:
    return " / ".join(percent(error, 2) for error in result["errors"])


def stages(fits: dict[str, dict]) -> str:
    names = dict.fromkeys(name for fit in fits.values() for name in fit["stages"])
    rows = [
        [name, *(f"{fit['stages'].get(name, 0):.2f}" for fit in fits.values())] for name in names
    ]
    totals = {"Repeated fit": "again", "First fit": "fit", "Of which compilation": "compiling"}
    rows += [
        [f"**{name}**", *(f"{fit[key]:.2f}" for fit in fits.values())]
        for name, key in totals.items()
    ]
    return table(["Seconds", *fits], rows)


def main() -> None:
    # Several processes share a GPU here, so none may reserve most of it.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as folder:
        solve, runs = (timing.seconds for timing in simulate(Path(folder)))
        ranks = (PEER_RANK, *OTHER_RANKS)
        peers = {rank: in_new_process(jobs.pydmd, folder, rank, True) for rank in ranks}
        plain = in_new_process(jobs.pydmd, folder, PEER_RANK, False)
        given, tuned = (in_new_process(jobs.ours, folder, method) for method in ("given", "tuned"))
        fits = {"FitzHugh-Nagumo": tuned, "Network": in_new_process(jobs.network)}
        small = in_new_process(jobs.small, folder)
        command, importing = jobs.command(folder)
        timings, facts = queries.measure(Path(folder))
    peer, took = peers[PEER_RANK], {name: timing.seconds for name, timing in timings.items()}
    memory = max(given["peak"], tuned["peak"])
    layouts = [("PyDMD", plain), ("PyDMD, strided", peer)]
    rows = [
        faster("Full-field query", took["field"], "PyDMD", min(peer["query"], plain["query"]), 15),
        within("Full-field query", took["field"], "NumPy's product", took["product"], 1.5),
        faster(
            "Two outputs, in a sweep of 1,000", took["sweep"] / 1000, "our solver", solve, 10_000
        ),
        faster("Two outputs, one call, no `jit`", took["single"], "our solver", solve, 2000),
        within("Gradient of a scalar of them", took["gradient"], "that scalar", took["scalar"], 4),
        faster("The paper's route, two outputs", took["paper"], "one `eigh`", took["eigh"], 1),
        *(
            faster("Fit with given settings", given["fit"], x, y["fit"], target)
            for (x, y), target in zip(layouts, (3, 2), strict=True)
        ),
        *(within("Self-tuned fit", tuned["fit"], x, y["fit"], 3) for x, y in layouts),
        *(
            within(
                f"Repeated self-tuned fit, {x}", y["again"], "15 FitzHugh-Nagumo runs", runs, 0.33
            )
            for x, y in fits.items()
        ),
        within("`jaxdmd predict`, the whole process", command, "`import jax`", importing, 2),
        *(leaner(memory, x, y["peak"]) for x, y in layouts),
        [
            "Self-tuned fit of 10 runs of 200 x 50",
            duration(small["fit"]),
            "",
            f"{duration(small['wall'])} for the whole process",
        ],
    ]
    check_target("The small fit in under 10 s", small["wall"] < 10)
    for name, fit in fits.items():
        check_target(f"{name}, no compilation in a repeated fit", not fit["recompiling"])
    compiled = {
        "field": "full field",
        "sweep": "sweep",
        "single": "two outputs",
        "gradient": "gradient",
        "paper": "the paper's route",
    }
    first = ", ".join(
        f"{label} {duration(timings[name].first)}" for name, label in compiled.items()
    )
    swept = ", ".join(f"{errors(peers[rank])} at rank {rank}" for rank in sorted(peers))
    text = (
        f"{table(['What', 'jaxdmd', 'Against', 'Ratio'], rows)}\n\n{machine()}\n\n"
        f"- First calls, with their compilation: {first}.\n"
        f"- Time-average / maximum error of the timed models: self-tuned {errors(tuned)}, given "
        f"settings {errors(given)}. The paper's route has a time-average of "
        f"{percent(facts['paper'], 2)}.\n"
        f"- PyDMD's errors: {swept}.\n"
        f"- In float32 a full-field query takes {duration(took['float32'])}, and differs by at "
        f"most {facts['float32']:.1e} of the peak."
    )
    publish("speed.md", "speed", text)
    publish("speed.md", "stages", stages(fits))
    publish("speed.md", "routes", routes.measure())


if __name__ == "__main__":
    main()
