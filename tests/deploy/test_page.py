"""A deployed page, used in headless Chromium as a reader would."""

import dataclasses
import functools
import itertools
import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from spatial_models import placed

import jaxdmd
from benchmarks import browser
from jaxdmd.data.labels import Labels
from jaxdmd.deploy import page, page_inputs, page_outputs
from jaxdmd.deploy.program import program_of

FILES = Path(__file__).parent.parent / "files"
GRID = np.array([(x, y) for x in range(8) for y in range(5)], float)
# What a reader does and sees.
READER = """
const all = (query) => [...document.querySelectorAll(query)];
const texts = (query) => all(query).map((node) => node.textContent);
async function settled() {
  while (all("main[aria-busy=true]").length) await new Promise((done) => setTimeout(done, 1));
}
async function enter(query, value, index = 0) {
  const node = all(query)[index];
  if (node.tagName === "SELECT") node.selectedIndex = value;
  else node.value = value;
  node.dispatchEvent(new Event(node.tagName === "SELECT" ? "change" : "input"));
  await settled();
}
const painted = (canvas) =>
  canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.filter(
    (byte, at) => at % 4 === 3 && byte).length / canvas.width / canvas.height;
const seen = () => ({
  kind: all("#verdict")[0].className,
  verdict: texts("#verdict")[0],
  readings: texts("main .reading b"),
  curves: all("main .curve").map((path) => path.getAttribute("d")),
  ticks: texts("main svg text"),
  painted: all("canvas").map(painted),
  places: explorer.course.places,
  values: explorer.course.frames.map((frame) => [...frame.values]),
  sigma: explorer.course.frames.map((frame) => [...frame.sigma]),
});
await settled();
const results = [];
"""
PARAM = "'#params [type=number]'"


@functools.cache
def program(name):
    return program_of(jaxdmd.load(FILES / f"{name}.h5"), page.PAGE)


@pytest.fixture
def read(tmp_path):
    """What is seen after each of the actions, or else what that action returns."""
    if not browser.chromium():
        pytest.skip("Chromium is not on PATH.")

    def results(source, *actions, size=(1200, 900)):
        if not isinstance(source, Path):
            text, source = page.page_text(source, "a page"), tmp_path / "page.html"
            source.write_text(text, encoding="utf-8")
        steps = (f"results.push((await (async () => {{ {x} }})()) ?? seen());" for x in actions)
        return browser.driven(source, f"{READER}{''.join(steps)} return results;", size)

    return results


@pytest.fixture(autouse=True)
def quiet_queries():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxdmd.AccuracyWarning)
        warnings.simplefilter("ignore", jaxdmd.ExtrapolationWarning)
        yield


def assert_shows(seen, model, *query, tolerance=1e-10, **given):
    values, sigma = (np.array(seen[x], float) for x in ("values", "sigma"))
    values = values if values.shape[1] == model.channels else values.view(complex)
    for found, ask in ((values, model.predict), (sigma, model.error_estimate)):
        np.testing.assert_allclose(found, ask(*query, **given), tolerance, tolerance)


def assert_reads(reading, value, sigma):
    shown, error = map(float, reading.split(" ± "))
    assert error == pytest.approx(2 * float(sigma), rel=0.06)
    assert shown == pytest.approx(float(value), rel=1e-11, abs=0.06 * error)


def assert_no_number(seen, reason):
    assert seen["kind"] == "refused" and reason in seen["verdict"]
    assert set(seen["readings"]) == {"–"}
    assert not any(seen["curves"]) and not any(seen["painted"])


def relabelled(own, fields, **place):
    """The program of a model with other fields, which saves a fit."""
    labels = Labels(tuple(fields), None, None)
    return own._replace(model=placed(dataclasses.replace(own.model, _labels=labels), **place))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["complex_modal", "ending"])
def test_a_slider_moves_the_models_own_curves_within_axes_that_stand_still(read, name):
    own = program(f"version3/{name}")
    slide = "await enter('#params [type=range]', {})".format
    low, high = read(own, slide(0), slide(1000))
    for seen, mu in zip((low, high), np.asarray(own.model.bounds), strict=True):
        t = np.array(seen["places"])
        assert t[[0, -1]] == pytest.approx(np.array(own.model.time_range(mu)))
        assert_shows(seen, own.model, mu, t)
        assert len(seen["readings"]) == 1 + own.is_complex
        for reading, value in zip(seen["readings"], seen["values"][-1], strict=True):
            assert_reads(reading, value, seen["sigma"][-1][0])
    assert low["curves"] != high["curves"] and low["ticks"] == high["ticks"]


@pytest.mark.slow
def test_a_poor_estimate_and_a_guess_are_said_and_a_bad_parameter_gets_no_number(read):
    own = program("version3/warped")
    poor, outside, empty, again = read(
        own, *(f"await enter({PARAM}, {x!r})" for x in (1.5, 2.1, "", 1.5))
    )
    assert poor["kind"] == "untrusted" and "above 20 %" in poor["verdict"]
    assert_no_number(outside, "outside the range")
    assert_no_number(empty, "missing or not finite")
    assert again == poor

    line = program("version3/line")
    low, high = np.asarray(line.model.bounds).tolist()
    opened, guess = read(
        line, "", f"await enter({PARAM}, {low[0]}); await enter({PARAM}, {high[1]}, 1)"
    )
    assert opened["kind"] == "trusted"
    assert guess["kind"] == "untrusted" and "a guess" in guess["verdict"]


@pytest.mark.slow
def test_the_verdict_goes_by_the_rms_over_time(read):
    def judged(*shares):
        frames = [{"sigma": [], "relative": x, "status": 2 * (x > 0.2)} for x in shares]
        return f"return verdictOn({json.dumps(frames)}, true)[0]"

    kinds = read(program("version3/warped"), judged(0.1, 0.19), judged(0, 0.27), judged(0, 0.3))
    assert kinds == ["trusted", "doubtful", "untrusted"]


@pytest.mark.slow
def test_a_driven_model_follows_a_step_and_a_table_and_explains_a_bad_one(read):
    own = program("version3/driven_joint")
    boxes = enumerate((0.1, 0.3, 20, 4))
    step = "".join(f"await enter('#controls [type=number]', {x}, {i});" for i, x in boxes)
    tables = [
        "time,u\n5,0\n30,0.25\n\n60,-0.5\n",
        "5;0\r\n30;0,25\r\n60;-0,5",
        "5 0\n30\t.25\n6e1  -.5",
    ]
    faults = {
        "": "two rows",
        "0,1\n5,1,2": "Line 2 has 3 column(s). Give 2",
        "0,1\n\n5,<b>": 'Line 3 has "<b>"',
        "0,1\n5,": 'Line 2 has ""',
        "0,1\n5,1e999": "finite number",
        "0,1\n5,1\n4,1": "goes back in line 3",
        "0,1\n0.01,1": "at least one step",
        "0,1\n1e9,1": "a page takes 100000",
    }
    pasted = (f"await enter('textarea', {json.dumps(x)})" for x in [*tables, *faults])
    named = "return tableSignal('t,b,a\\n0,1,2\\n9,1,2', ['a', 'b']).at(3)"
    stepped, example, *seen, columns, back = read(
        own,
        f"await enter({PARAM}, 1.4); {step}",
        "await enter('#controls select', 1)",
        *pasted,
        named,
        "await enter('#controls select', 0)",
    )
    t = np.array(stepped["places"])
    assert_shows(stepped, own.model, 1.4, t, controls=np.interp(t, [20, 24], [0.1, 0.3]))
    assert example["kind"] != "refused" and back == stepped
    t = np.arange(5, 61.0)
    for each in seen[: len(tables)]:
        assert_shows(each, own.model, 1.4, t, controls=np.interp(t, [5, 30, 60], [0, 0.25, -0.5]))
    for each, reason in zip(seen[len(tables) :], faults.values(), strict=True):
        assert_no_number(each, reason)
    assert columns == [2, 1]


@pytest.mark.slow
def test_a_model_without_parameters_or_controls_starts_as_its_runs_did(read):
    own = program("version2/initial_states")
    (seen,) = read(own, "")
    # This model predicts in single precision.
    assert_shows(seen, own.model, None, np.array(seen["places"]), tolerance=1e-5)


@pytest.mark.slow
def test_a_steady_model_has_a_curve_over_any_parameter_and_shows_its_test_with_names_as_text(
    read, tmp_path
):
    names = (
        "</script><img src=x onerror=errors.push(1)>",
        "$title ${x} \"'<!-- \\",
        "<b>&amp;\u2028°",
    )
    model = jaxdmd.load(FILES / "version3/steady.h5")
    model = dataclasses.replace(model, _labels=Labels((), names[:2], names[2:]))
    mus = np.array([[-3, 0.1], [-5, -0.2], [-7, 0.3]])
    test = jaxdmd.Snapshots(mus, None, 1.01 * np.asarray(model.sweep(mus)))
    model.deploy(path := tmp_path / "a&amp;$code.html", test=test)
    seen, parts, dots, injected = read(
        path,
        f"await enter({PARAM}, -4); await enter({PARAM}, 0.2, 1); await enter('aside select', 1)",
        "return ['h1', '#params .slider > span', 'main h2', 'pre', '#validation td'].map(texts)",
        "return all('.dots').map((path) => path.getAttribute('d')).join('').split('M').length - 1",
        "return all('img, h2 b').length",
    )
    assert_reads(
        seen["readings"][0], model.predict([-4, 0.2])[0], model.error_estimate([-4, 0.2])[0]
    )
    swept = model.sweep([[-4, x] for x in seen["places"]])
    np.testing.assert_allclose(seen["values"], swept, 1e-10)
    assert parts[:4] == [[path.stem], list(names[:2]), [names[2]], [repr(model)]]
    assert f"{jaxdmd.validate(model, test).by_field.rms[0]:.3g}" in parts[4]
    assert (dots, injected) == (3, 0)
    assert set(re.findall(r"\w+://[^\s\"']+", path.read_text("utf-8"))) == {
        "http://www.w3.org/2000/svg"
    }


@pytest.mark.slow
def test_a_map_shows_each_site_in_its_place_at_the_chosen_time_and_fits_a_narrow_window(read):
    order = np.random.default_rng(0).permutation(len(GRID))
    own = relabelled(
        program("version2/transport"), [("u", 0, 40), ("v", 40, 80)], points=GRID[order]
    )
    mu = float(own.model.params[1, 0])
    click = """
        const canvas = all("canvas")[0], box = canvas.getBoundingClientRect();
        const at = { clientX: box.left + box.width * 2 / 7, clientY: box.bottom - box.height / 4 };
        canvas.parentNode.dispatchEvent(new PointerEvent("pointerdown", { ...at, buttons: 1 }));
    """
    picture = "return all('canvas')[0].toDataURL()"
    before, seen, after, overflow, outside = read(
        own,
        f"await enter({PARAM}, {mu}); {picture}",
        f"await enter('#time [type=range]', 250); {click}",
        picture,
        "return document.documentElement.scrollWidth - innerWidth",
        f"await enter({PARAM}, -9)",
        size=(500, 900),
    )
    assert_shows(seen, own.model, mu, np.array(seen["places"]))
    row, site = (len(seen["places"]) - 1) // 4, GRID[order].tolist().index([2, 1])
    assert_reads(seen["readings"][0], seen["values"][row][site], seen["sigma"][row][site])
    assert seen["painted"] == [1] * 4 and before != after and overflow <= 0
    assert_no_number(outside, "outside the range")


@pytest.mark.slow
def test_a_volume_is_sliced_and_a_mesh_on_a_line_has_profiles(read):
    own = program("version2/transport")
    box = np.array([(x, y, z) for x in range(5) for y in range(4) for z in range(4)], float)
    picture = "return all('canvas')[0].toDataURL()"
    cut = "await enter('.field [type=number]', {}); ".format
    seen, low, high, turned = read(
        relabelled(own, [], points=box),
        "",
        cut(0) + picture,
        cut(3) + picture,
        "await enter('.field select', 0)",
    )
    assert seen["painted"] == [1, 1] and low != high
    assert "z" in turned["ticks"] and "z" not in seen["ticks"]
    seen, bands = read(own, "", "return all('.field .band').length")
    assert not seen["painted"] and all(seen["curves"]) and bands == len(seen["curves"]) == 8


@pytest.mark.slow
def test_cells_keep_their_values_and_nodes_move_in_their_plane():
    pyvista = pytest.importorskip("pyvista")
    mesh = pyvista.RectilinearGrid([0, 1, 2, 4], [5], [0, 1, 2]).cast_to_unstructured_grid()
    mesh.cell_data["U"] = np.zeros((6, 2))
    fields = [("U", 0, 12), ("points", 12, 48), ("rest", 48, 77)]
    found = page_outputs.outputs(relabelled(program("version2/transport"), fields, mesh=mesh))
    assert [(x["name"], x["components"]) for x in found["fields"]] == [("U", 2), ("rest", 1)]
    assert [x["channel"] for x in found["singles"]] == [77, 78, 79]
    (cells, bare), centres = found["shapes"], mesh.cell_centers().points[:, ::2]
    middles = cells["positions"].T[cells["triangles"].reshape(-1, 3)].mean(axis=1)
    assert np.abs(middles - centres[cells["sites"]]).max() < 0.4
    assert bare["kind"] == "line" and bare["axes"] == ["channel"]

    motion, state = cells["motion"], np.append(np.zeros(12), mesh.points + [[0.5, 0, 2]])
    moved = state[motion["channels"][:, None] + np.arange(3)[None]] @ motion["directions"].T
    np.testing.assert_allclose(
        moved + motion["offsets"], cells["positions"].T + [0.5, 2], atol=1e-9
    )


@pytest.mark.slow
def test_a_missing_channel_is_left_out_and_any_of_many_can_be_chosen(read):
    own = program("version2/transport")
    model = dataclasses.replace(own.model.select(np.arange(9)), _missing=np.arange(9) == 0)
    seen, names, notes = read(
        program_of(model, page.PAGE),
        "await enter('.single select', 7)",
        "return texts('.single:first-child option')",
        "return texts('aside .note').join()",
    )
    assert names == [f"u[{x}]" for x in range(1, 9)] and "1 channel(s) had no values" in notes
    assert seen["values"][-1][0] is None
    assert_reads(seen["readings"][0], seen["values"][-1][8], seen["sigma"][-1][8])


@pytest.mark.slow
def test_a_wide_range_has_a_logarithmic_slider_that_reaches_both_ends(read):
    action = """
        const range = { low: 0.3, high: 3000, log: true, runs: [30] };
        const slider = new Slider("k", range, 1, () => {});
        const at = (notch) => ((slider.thumb.value = notch), slider.thumb.oninput(), slider.value);
        return [[0, 500, 1000].map(at), slider.marks.firstChild.getAttribute("x1")];
    """
    own = program("version3/warped")
    assert read(own, action) == [[[0.3, 30, 3000], "50.0%"]]
    surrogate = dataclasses.replace(own.model._surrogate, bounds=np.array([[0.1], [10]]))
    wide = own._replace(model=dataclasses.replace(own.model, _surrogate=surrogate))
    found = (page_inputs.inputs(x)["params"][0] for x in (own, wide))
    assert [(x["log"], x["value"]) for x in found] == [(False, 1.5), (True, 1)]


def test_too_large_a_model_and_wrong_test_runs_are_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdmd.deploy.program.compile_functions", None)
    model = jaxdmd.load(FILES / "version3/periodic.h5")
    with pytest.raises(TypeError, match="test is a str.*jaxdmd.read"):
        model.deploy(tmp_path / "a.html", test="runs.npz")
    monkeypatch.setattr(page, "PAGE", page.PAGE._replace(channels=32))
    with pytest.raises(ValueError, match="a page takes at most 32.*select"):
        model.deploy(tmp_path / "a.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_parity_plots_lie_in_columns_under_the_table_and_each_axis_shows_its_scale(read):
    ranges = [(0.12, 0.98), (-4.4, 4.4), (101325.1, 101325.9), (1.1e-7, 9.4e-7), (295, 345)]
    parity = [{"name": "", "truth": x, "prediction": x, "beyond": [0, 0]} for x in ranges]
    tested = {"runs": "", "head": ["field"], "rows": [], "notes": [], "parity": parity}
    action = f"""
        const card = new ValidationCard({json.dumps(tested)});
        all("#report")[0].prepend(card.node);
        card.draw();
        const box = (node) => node.getBoundingClientRect().toJSON();
        const numbers = (plot, anchor) => [...plot.querySelectorAll(`[text-anchor=${{anchor}}]`)]
          .filter((x) => Number.isFinite(parseFloat(x.textContent))).map(box);
        const plots = all("#validation figure");
        const seen = plots.map((x) => [box(x), numbers(x, "middle"), numbers(x, "end")]);
        return [box(all("#validation table")[0]).bottom, seen];
    """
    ((table_end, plots),) = read(program("version3/steady"), action)
    assert plots[0][0]["left"] == plots[4][0]["left"] < plots[1][0]["left"]
    for plot, across, up in plots:
        assert plot["top"] >= table_end and len(across) > 1 and len(up) > 1
        assert all(a["right"] < b["left"] for a, b in itertools.pairwise(across))
        assert across[-1]["right"] <= plot["right"]
