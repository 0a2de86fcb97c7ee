"""ODEBench (d'Ascoli et al.; MIT licence) and Korteweg-de Vries, found through JAXDMD_DATA."""

import json

import numpy as np
from scipy.stats import qmc

import jaxdmd

from ..generality.problem import Problem, data_folder, integrate

NOISY, NOISE = range(25, 45, 2), 0.02
_TIMES, _SEEN, _SPREAD, _MOST_VARIED = np.linspace(0, 10, 201), 151, 0.2, 4
_NAMES = {"sin": np.sin, "cos": np.cos, "exp": np.exp, "log": np.log, "abs": np.abs}


def systems() -> dict[int, dict]:
    text = (data_folder("odebench") / "systems.json").read_text(encoding="utf-8")
    return {system["id"]: system for system in json.loads(text)}


def odebench(system: dict, noise: float) -> Problem:
    """Its first constants are the parameters."""
    formulas = compile(f"[{', '.join(system['slopes'])}]", "slopes", "eval")
    constants, seed = np.array(system["constants"], float), system["id"]
    count = min(len(constants), _MOST_VARIED)

    def run(mu: np.ndarray) -> np.ndarray:
        known = {f"c_{k}": value for k, value in enumerate([*mu, *constants[count:]])}
        known |= _NAMES | {"cot": lambda angle: 1 / np.tan(angle), "__builtins__": {}}

        def rate(_: float, state: np.ndarray) -> list[float]:
            return eval(formulas, known, {f"x_{k}": value for k, value in enumerate(state)})

        return integrate(rate, system["start"], _TIMES)

    design = qmc.Halton(count, seed=seed).random(4 * (count + 1))
    design = (design - design.min(axis=0)) / np.ptp(design, axis=0)
    inner = 0.15 + 0.7 * np.random.default_rng(seed).random((4, count))
    params, tests = (constants[:count] * (1 + _SPREAD * (2 * x - 1)) for x in (design, inner))
    states = np.array([run(mu)[:_SEEN] for mu in params])
    states += noise * states.std() * np.random.default_rng(0).normal(size=states.shape)
    data = jaxdmd.Snapshots(params, _TIMES[:_SEEN], states)
    return Problem(data, _TIMES[-1], tests, [_TIMES] * len(tests), list(map(run, tests)))


def solitons() -> Problem:
    with np.load(data_folder("kdv") / "kdv.npz") as stored:
        file = {name: array.astype(float) for name, array in stored.items()}
    data, times = (
        jaxdmd.Snapshots(file["params"], file["times"], file["states"]),
        file["test_times"],
    )
    return Problem(data, times.max(), file["test_params"], list(times), list(file["truth"]))
