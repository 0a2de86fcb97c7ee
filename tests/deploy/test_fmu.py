"""An FMU, as FMPy validates and runs it."""

import ctypes
import dataclasses
import re
import struct
import subprocess
import zipfile

import fmpy
import numpy as np
import pytest
from compiled import STRICT
from fmpy.validation import validate_fmu
from units import DISCARD, ERROR, OK, WARNING, Built, Instance, columns, saved, without_zig

from jaxdmd.deploy import fmu
from jaxdmd.deploy.fmu_binaries import binaries_of
from jaxdmd.deploy.fmu_sources import Sources

OUTPUTS = "x", "v"
STEP = 0.125
TIMES = np.arange(41) * STEP
FORCE = 0.5 * np.sin(1.3 * TIMES) + 0.2 * np.cos(3 * TIMES)
AWKWARD = 'a "b" <c> & %s%n #r1# */ \\ ??/ $name é\n\x00'
WRITTEN = AWKWARD.replace("\n", "\\n").replace("\x00", "\\x00")
FUNCTIONS = {
    f"fmi2{name}"
    for name in (
        *("GetTypesPlatform", "GetVersion", "SetDebugLogging", "Instantiate", "FreeInstance"),
        *("SetupExperiment", "EnterInitializationMode", "ExitInitializationMode", "Terminate"),
        *(verb + x for verb in ("Get", "Set") for x in ("Real", "Integer", "Boolean", "String")),
        *(f"{x}FMUstate" for x in ("Get", "Set", "Free", "Serialize", "DeSerialize")),
        *(f"Get{x}Status" for x in ("", "Real", "Integer", "Boolean", "String")),
        *("SerializedFMUstateSize", "GetDirectionalDerivative", "Reset", "DoStep", "CancelStep"),
        *("SetRealInputDerivatives", "GetRealOutputDerivatives"),
    )
}
slow = pytest.mark.slow
# The saved models are small and poor.
pytestmark = pytest.mark.filterwarnings(
    "ignore::jaxdmd.AccuracyWarning", "ignore::jaxdmd.ExtrapolationWarning"
)


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-10)


def table(**signals):
    return np.rec.fromarrays([TIMES, *signals.values()], names=["time", *signals])


@pytest.fixture(scope="module")
def ending(tmp_path_factory):
    """Its runs end between 2 and 5."""
    model = saved("version3/ending", param_names=("k",), channel_names=("y",))
    return Built(model, tmp_path_factory.mktemp("fmu") / "2 falls.fmu")


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    model = saved("version3/driven_hidden", param_names=("k",), channel_names=OUTPUTS)
    model = dataclasses.replace(model, control_names=("force",))
    return Built(model, tmp_path_factory.mktemp("fmu") / "run.fmu")


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    model = saved("version3/steady", param_names=(AWKWARD, "status"), channel_names=("time",))
    return Built(model, tmp_path_factory.mktemp("fmu") / "steady.fmu")


@pytest.mark.parametrize("kind", ["ending", "steady", pytest.param("driven", marks=slow)])
def test_it_is_valid_and_runs_with_its_defaults(kind, request):
    built = request.getfixturevalue(kind)
    assert validate_fmu(str(built.path)) == []
    result = built.simulate()
    assert len(result) > 5 and np.isfinite(columns(result, result.dtype.names)).all()
    assert result["time"][-1] == pytest.approx(
        1 if kind == "steady" else float(built.description.defaultExperiment.stopTime)
    )


@pytest.mark.parametrize(("start", "step"), [(0.0, 0.1), (0.7, 0.0137), (1.0, 9.0)])
def test_any_start_and_step_agree_with_the_model_up_to_the_end_of_the_run(ending, start, step):
    options = {"start_time": start, "stop_time": 20.0, "output_interval": step}
    result = ending.simulate(start_values={"k": 1.3}, **options)
    t = np.asarray(result["time"])
    close(t[[0, -1]], [start, ending.model.time_range(1.3)[1]])
    close(columns(result, ["y"]), ending.model.predict(1.3, t))
    close(columns(result, ["y_error"]), ending.model.error_estimate(1.3, t))


def test_a_step_after_the_end_gives_no_number(ending):
    unit = Instance(ending)
    unit.start({"k": 1.0})
    assert unit.step(0, 3) == DISCARD and "run ends at 2," in unit.log[-1]
    assert unit.step(3, 1) == ERROR and "has ended" in unit.log[-1]
    status, values = unit.get("y", "y_error")
    assert status == ERROR and np.isnan(values).all() and unit.status == -3


@pytest.mark.parametrize(
    ("k", "time", "status", "message"),
    [
        (2.5, 0.0, -2, "k is 2.5, and the training runs cover 1 to 2."),
        (np.nan, 0.0, -1, "k is nan. Give a finite"),
        (1.0, -1.0, -3, "The time is -1, and at these parameters the model covers 0 to 2."),
    ],
)
def test_a_start_out_of_range_says_why_and_a_reset_mends_it(ending, k, time, status, message):
    unit = Instance(ending)
    assert unit.start({"k": k}, time) == ERROR and message in unit.log[-1]
    assert np.isnan(unit.get("y", "y_error")[1]).all() and unit.status == status
    assert unit.step(time, 1.5) == ERROR and np.isnan(unit.get("y")[1])
    unit.fmu.reset()
    assert unit.start() == OK
    close(unit.get("k", "y")[1], [1.5, ending.model.predict(1.5, [0.0])[0, 0]])


@pytest.mark.parametrize(
    ("time", "size", "message"),
    [(0, -0.1, "not negative"), (0.5, 0.1, "restore a saved state"), (0, 1.5, "stop time of 1")],
)
def test_a_wrong_step_is_an_error_until_a_state_is_restored(ending, time, size, message):
    unit = Instance(ending)
    unit.start(stop=1.0)
    state = unit.fmu.getFMUState()
    assert unit.step(time, size) == ERROR and message in unit.log[-1]
    assert np.isnan(unit.get("y")[1]) and unit.step(0, 1) == ERROR
    unit.fmu.setFMUState(state)
    assert unit.step(0, 1) == OK


def test_calls_that_make_no_sense_are_refused(ending, steady):
    stranger = Instance(ending, guid=steady.description.guid)
    with pytest.raises(Exception, match="instantiate"):
        stranger.start()
    assert "GUID" in stranger.log[-1] and not stranger.held
    other = Instance(steady)
    other.start()
    foreign = other.fmu.serializeFMUState(other.fmu.getFMUState())

    unit = Instance(ending)
    unit.fmu.instantiate(callbacks=unit.callbacks)
    assert unit.step(0, 1) == ERROR and "before initialisation" in unit.log[-1]
    unit.start()
    assert unit.set({"k": 1.2}) == ERROR and "k is fixed" in unit.log[-1]
    assert unit.set({"y": 1.2}) == ERROR and "No real parameter or input" in unit.log[-1]
    own = unit.fmu.serializeFMUState(unit.fmu.getFMUState())
    for damaged in (own[:-8], foreign.ljust(len(own))):
        with pytest.raises(Exception, match="fmi2DeSerializeFMUstate"):
            unit.fmu.deserializeFMUState(damaged)
    with pytest.raises(Exception, match="fmi2GetReal"):
        unit.fmu.getReal([4])


def test_names_stay_text_and_distinct(steady):
    assert list(steady.variables) == ["time", WRITTEN, "status", "time_2", "time_error", "status_2"]
    unit = Instance(steady)
    assert unit.start({WRITTEN: 5.0}) == ERROR
    assert unit.log[-1].startswith(f"{WRITTEN.replace('#', '##')} is 5,")


def test_a_steady_model_follows_its_inputs_from_step_to_step(steady):
    unit, model, second = Instance(steady), steady.model, steady.variables["status"]
    close([float(second.min), float(second.max)], model.bounds[:, 1])
    assert unit.start(time=7.0) == OK
    for index, point in enumerate(np.asarray(model.params[:3])):
        unit.set(zip((WRITTEN, "status"), point, strict=True))
        assert unit.step(7 + index, 1) == OK
        close(unit.get("time_2")[1], model.predict(point))
    unit.set({"status": 3.0})
    assert unit.step(10, 1) == ERROR and "status is 3," in unit.log[-1]


@slow
def test_a_guess_is_warned_of_once(driven):
    unit = Instance(driven)
    assert unit.start() == OK
    unit.set({"force": 50.0})
    assert [unit.step(time, 1) for time in range(3)] == [WARNING, OK, OK]
    assert unit.status == 1 and len(unit.log) == 1 and "is a guess" in unit.log[0]


@slow
@pytest.mark.parametrize("share", [1, 0.75])
def test_inputs_that_are_set_before_reading_give_the_models_own_answer(driven, share):
    unit, rows, t = Instance(driven), [], 100.3 + share * TIMES
    unit.start({"k": 1.3}, time=t[0])
    for time, force in zip(t, FORCE, strict=True):
        unit.set({"force": force})
        rows.append(unit.get(*OUTPUTS, "x_error", "v_error")[1])
        unit.step(time, share * STEP)
    values, errors = np.hsplit(np.array(rows), 2)
    query = {"mu": 1.3, "t": t, "controls": FORCE[:, None]}
    # Every fourth time is one of the model's own.
    close(values[::4], driven.model.predict(**query)[::4])
    if share == 1:
        close(errors, driven.model.error_estimate(**query))


@slow
def test_a_table_in_fmpy_misses_only_the_latest_change_of_the_input(driven):
    result = driven.simulate(start_values={"k": 1.3}, input=table(force=FORCE), stop_time=TIMES[-1])
    for row in (1, 17, 40):
        held = np.where(np.arange(len(TIMES)) == row, FORCE[row - 1], FORCE)
        expected = driven.model.predict(1.3, TIMES, controls=held[:, None])
        close(columns(result, OUTPUTS)[row], expected[row])


@slow
@pytest.mark.parametrize("has_slopes", [False, True])
def test_over_a_long_step_an_input_holds_or_follows_its_derivative(driven, has_slopes):
    unit, knots, levels = Instance(driven), TIMES[::8], FORCE[::8]
    unit.start({"k": 1.3})
    for time, level, slope in zip(knots, levels, np.diff(levels), strict=False):
        unit.set({"force": level})
        if has_slopes:
            unit.fmu.setRealInputDerivatives(unit.references(["force"]), [1], [slope])
        unit.step(time, 1)
    held = np.r_[np.repeat(levels[:-1], 8), levels[-2]]
    controls = np.interp(TIMES, knots, levels) if has_slopes else held
    close(unit.get(*OUTPUTS)[1], driven.model.predict(1.3, TIMES, controls=controls[:, None])[-1])


@slow
def test_an_initial_state_counts_once_it_is_switched_on(driven):
    start = {"k": 1.3, "x_initial": 0.2, "v_initial": -0.1}
    options = {"input": table(force=0 * FORCE), "stop_time": TIMES[-1]}
    result = driven.simulate(start_values=start | {"use_initial": True}, **options)
    expected = driven.model.predict(1.3, TIMES, controls=0 * FORCE[:, None], initial=[0.2, -0.1])
    close(columns(result, OUTPUTS), expected)
    unit = Instance(driven)
    assert unit.start(start) == WARNING and "Set use_initial to true" in unit.log[-1]


@slow
def test_a_saved_state_goes_on_in_any_instance_and_all_memory_is_returned(driven):
    first = Instance(driven)
    first.start({"k": 1.3, "force": 0.4})
    first.step(0, 0.3)
    state = first.fmu.getFMUState()

    def continued(unit):
        unit.set({"force": -0.2})
        assert unit.step(0.3, 1.1) <= WARNING
        return unit.get("time", *OUTPUTS, "x_error")[1].tolist()

    expected = continued(first)
    first.fmu.setFMUState(state)
    second = Instance(driven)
    second.start({"k": 1.9})
    copy = second.fmu.deserializeFMUState(first.fmu.serializeFMUState(state))
    second.fmu.setFMUState(copy)
    assert continued(second) == expected == continued(first)
    for unit, own in ((first, state), (second, copy)):
        assert len(unit.held) == 2
        unit.fmu.freeFMUState(own)
        unit.fmu.freeInstance()
        assert not unit.held


@slow
def test_a_complex_channel_is_two_outputs(tmp_path):
    built = Built(saved("version3/complex_modal"), tmp_path / "complex.fmu")
    result = built.simulate(start_values={"mu[0]": 1.3})
    found = result["channel[0]_real"] + 1j * result["channel[0]_imag"]
    np.testing.assert_allclose(found, built.model.predict(1.3, result["time"])[:, 0], atol=1e-5)


@slow
def test_a_selection_still_takes_a_whole_initial_state(driven, tmp_path):
    part = Built(driven.model.select("v"), tmp_path / "part.fmu")
    start = {"unselected[0]_initial": 0.2, "v_initial": -0.1, "use_initial": True, "force": 0.0}
    result = part.simulate(start_values=start, stop_time=TIMES[-1])
    expected = driven.model.predict(1.5, TIMES, controls=0 * FORCE[:, None], initial=[0.2, -0.1])
    close(result["v"], expected[:, 1])


def test_the_sources_compile_strictly_with_a_prefix_and_need_no_callbacks(ending, tmp_path):
    source_files = ending.description.buildConfigurations[0].sourceFileSets[0].sourceFiles
    sources = [ending.folder / "sources" / x for x in source_files]
    command = ["cc", *STRICT, "-DFMI2_FUNCTION_PREFIX=own_", "-shared", "-fPIC", *sources, "-lm"]
    subprocess.run([*command, "-o", tmp_path / "own.so"], check=True)
    library = ctypes.CDLL(str(tmp_path / "own.so"))
    assert len(FUNCTIONS) == 34
    assert all(hasattr(library, f"own_{x}") and not hasattr(library, x) for x in FUNCTIONS)
    library.own_fmi2Instantiate.restype = ctypes.c_void_p
    guid = ending.description.guid.encode()
    unit = ctypes.c_void_p(library.own_fmi2Instantiate(b"a", 1, guid, None, None, 0, 0))
    assert unit and library.own_fmi2Terminate(unit) == ERROR
    library.own_fmi2FreeInstance(unit)


@pytest.mark.parametrize(
    ("compiler", "message"),
    [("no-such-compiler", "no binary, as no C compiler"), ("cc", "no binary for.*is_broken")],
)
def test_a_missing_binary_is_explained(compiler, message, monkeypatch):
    without_zig(monkeypatch)
    monkeypatch.setenv("CC", compiler)
    with pytest.warns(UserWarning) as caught:
        assert binaries_of(Sources({"a.c": "#error is_broken\n"}, ""), "a") == {}
    assert re.search(message, str(caught[0].message))


def test_too_many_channels_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(fmu, "FMU", fmu.FMU._replace(channels=4))
    with pytest.raises(ValueError, match="5 channels, and an FMU takes at most 4.*select"):
        saved("version3/line").deploy(tmp_path / "a.fmu")
    assert not list(tmp_path.iterdir())


@slow
@pytest.mark.filterwarnings("error")
def test_zig_builds_for_three_systems(ending, tmp_path):
    pytest.importorskip("ziglang")
    ending.model.deploy(path := tmp_path / "fall.fmu")
    with zipfile.ZipFile(path) as archive:
        windows = archive.read("binaries/win64/fall.dll")
        macos = archive.read("binaries/darwin64/fall.dylib")
        assert archive.read("binaries/linux64/fall.so").startswith(b"\x7fELF")
    assert windows.startswith(b"MZ") and macos.startswith(b"\xca\xfe\xba\xbe\0\0\0\2")
    slices = {
        cpu: macos[at : at + size] for cpu, _, at, size, _ in struct.iter_unpack(">5I", macos[8:48])
    }
    assert list(slices) == [0x01000007, 0x0100000C]
    assert all(
        x.startswith(b"\xcf\xfa\xed\xfe" + struct.pack("<I", cpu)) for cpu, x in slices.items()
    )
    # The binaries are stripped, so only an exported function has its name in them.
    for binary in (windows, *slices.values()):
        assert all(f"{name}\0".encode() in binary for name in FUNCTIONS)
    if fmpy.platform_tuple in ("x86_64-linux", "x86_64-windows") or fmpy.platform == "darwin64":
        close(columns(fmpy.simulate_fmu(path), ["y"]), columns(ending.simulate(), ["y"]))
