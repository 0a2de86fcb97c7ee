"""A deployed C file, compiled strictly and called through ctypes."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]


def library(source, optimise="-O0"):
    if not (compiler := shutil.which("cc")):
        pytest.skip("There is no C compiler.")
    path = source.with_suffix(".so")
    command = [compiler, *STRICT, optimise, "-shared", "-fPIC", source, "-o", path, "-lm"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:3000]
    return ctypes.CDLL(str(path))


def pointer(values):
    return None if values is None else np.ascontiguousarray(values).ctypes.data_as(ctypes.c_void_p)


class Compiled:
    def __init__(self, source, name=None, optimise="-O0"):
        self.library, self.name = library(source, optimise), name or source.stem
        header = source.with_suffix(".h").read_text()
        self.sizes = {x: int(n) for x, n in re.findall(r"#define \w+_([A-Z]+) (\d+)", header)}
        self.memory = np.zeros(int(re.search(r"memory\[(\d+)\]", header)[1]))

    def call(self, function, *arguments):
        passed = [ctypes.c_double(x) if isinstance(x, float) else pointer(x) for x in arguments]
        # Only the state may carry anything from call to call.
        self.memory[self.sizes["STATE"] :] = np.nan
        return getattr(self.library, f"{self.name}_{function}")(pointer(self.memory), *passed)

    def answer(self, function, *arguments):
        values, sigma = np.zeros(self.sizes["VALUES"]), np.zeros(self.sizes["CHANNELS"])
        status = self.call(function, *arguments, values, sigma)
        return status, values if len(values) == len(sigma) else values.view(complex), sigma

    def predict(self, mu, time):
        return self.answer("predict", np.array(mu, float), float(time))

    def run(self, mu, t, controls=None, initial=None):
        """The statuses, the values and the estimates, step by step."""
        controls = [None] * len(t) if controls is None else np.array(controls, float)
        self.call("start", np.array(mu, float), float(t[0]), controls[0], initial)
        rows = [self.answer("observe")]
        for dt, control in zip(np.diff(t), controls[1:], strict=True):
            self.call("step", float(dt), control)
            rows.append(self.answer("observe"))
        return tuple(map(np.array, zip(*rows, strict=True)))

    def names(self, kind):
        first = ctypes.c_char_p.in_dll(self.library, f"{self.name}_{kind}_names")
        names = ctypes.cast(ctypes.addressof(first), ctypes.POINTER(ctypes.c_char_p))
        return [names[index].decode() for index in range(self.sizes[f"{kind.upper()}S"])]
