"""FMUs that the local compiler builds, and instances of them in FMPy."""

import ctypes
import dataclasses
import shutil
import sys
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy import fmi2
from fmpy.logging import addLoggerProxy

import jaxdmd

FILES = Path(__file__).parents[1] / "files"
OK, WARNING, DISCARD, ERROR = range(4)


def saved(name, **labels):
    model = jaxdmd.load(FILES / f"{name}.h5")
    return dataclasses.replace(model, _labels=dataclasses.replace(model._labels, **labels))


def without_zig(patch):
    if not shutil.which("cc"):
        pytest.skip("There is no C compiler.")
    patch.setitem(sys.modules, "ziglang", None)
    # The last -O wins, so a shell puts this one after the library's own.
    patch.setenv("CC", """sh -c 'cc "$@" -O0' cc""")


class Built:
    def __init__(self, model, path):
        with pytest.MonkeyPatch.context() as patch:
            without_zig(patch)
            with pytest.warns(UserWarning, match=r"sources and a binary for \w+ only.*'deploy'"):
                model.deploy(path)
        self.model, self.path = model, path
        self.folder = Path(fmpy.extract(path, path.with_suffix("")))
        self.description = fmpy.read_model_description(path)
        self.variables = {x.name: x for x in self.description.modelVariables}

    def simulate(self, **options):
        return fmpy.simulate_fmu(self.folder, **options)


def columns(result, names):
    return np.stack([result[name] for name in names], axis=1)


class Instance:
    """It keeps the log and the memory that the unit holds, and returns statuses as they are."""

    def __init__(self, built, guid=None):
        self.variables, self.log, self.held = built.variables, [], set()
        self.fmu = fmi2.FMU2Slave(
            guid=built.description.guid,
            unzipDirectory=str(built.folder),
            modelIdentifier=built.description.coSimulation.modelIdentifier,
            instanceName="tested",
        )
        self.fmu.guid = guid or self.fmu.guid
        self.callbacks = fmi2.fmi2CallbackFunctions()
        self.callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(
            lambda *arguments: self.log.append(arguments[4].decode())
        )
        self.callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(self._allocate)
        self.callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(self._release)
        addLoggerProxy(ctypes.byref(self.callbacks))

    def _allocate(self, count, size):
        self.held.add(address := fmpy.calloc(count, size))
        return address

    def _release(self, address):
        self.held.remove(address)
        fmpy.free(address)

    def start(self, values=(), time=0.0, stop=None):
        if not self.fmu.component:
            self.fmu.instantiate(callbacks=self.callbacks)
        self.fmu.setupExperiment(startTime=time, stopTime=stop)
        self.fmu.enterInitializationMode()
        self.set(values)
        return self.call("ExitInitializationMode")

    def call(self, function, *arguments):
        return getattr(self.fmu.dll, f"fmi2{function}")(self.fmu.component, *arguments)

    def references(self, names):
        return (ctypes.c_uint * len(names))(*(self.variables[x].valueReference for x in names))

    def set(self, values):
        values = dict(values)
        numbers = (ctypes.c_double * len(values))(*values.values())
        return self.call("SetReal", self.references(values), len(values), numbers)

    def get(self, *names):
        values = (ctypes.c_double * len(names))()
        return self.call("GetReal", self.references(names), len(names), values), np.array(values)

    def step(self, time, size):
        return self.call("DoStep", time, size, 1)

    @property
    def status(self):
        return self.fmu.getInteger([0])[0]
