"""Every block of code in the manual runs, as it is printed there."""

import contextlib
import importlib.util
import io
import json
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from manual_files import WRITERS

from jaxdmd.cli import main

ROOT = Path(__file__).parents[1]
FIRST_PAGE = ROOT / "docs" / "getting-started.md"
QUICK = {"README", "accuracy", "data", "formats", "model-file", "paper", "reading"}


def text(page):
    content = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = json.loads(content)["cells"]
        return "\n".join("".join(x["source"]) for x in cells if x["cell_type"] == "markdown")
    # test_remeshing.py runs this last section, and test_notebooks.py the cells of code.
    return content.partition("## Runs that were meshed anew")[0]


def blocks(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)
    return [(language, code) for language, code in found if language]


def jaxdmd_command(arguments):
    if ">" in arguments:
        arguments = arguments[: arguments.index(">")]
    assert main(arguments) == 0


def shell(line):
    """What installs or takes minutes is only checked to exist."""
    match shlex.split(line, comments=True):
        case ["jaxdmd", *arguments]:
            jaxdmd_command(arguments)
        case ["cc", *_]:
            for unit in Path().glob("*.fmu"):
                shutil.unpack_archive(unit, format="zip")
            Path("binaries/linux64").mkdir(parents=True, exist_ok=True)
            subprocess.run(line, shell=True, check=True)
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case ["python", "-m", module, *_]:
            assert importlib.util.find_spec(module)
        case ["pip", "install", package]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert set(re.findall(r"\w+", package)) <= set(project["optional-dependencies"])
        case words:
            assert words[:1] in ([], ["export"])


def labels(printout):
    return [line.strip().split("  ")[0] for line in printout.splitlines() if line[2:3] != " "]


def run(page, folder, names):
    """The names that the page defines. A block of text is what the one before it prints."""
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        # The binaries for other systems take long to build.
        patch.setitem(sys.modules, "ziglang", None)
        if page.stem in WRITERS:
            WRITERS[page.stem]()
        for source in (code for language, code in blocks(page) if language == "c"):
            Path("main.c").write_text(source)
        for language, code in blocks(page):
            if language == "python":
                with contextlib.redirect_stdout(printed := io.StringIO()):
                    exec(compile(code, page.name, "exec"), names)
            elif language == "sh":
                for line in code.splitlines():
                    shell(line)
            elif language == "text":
                assert labels(code) == labels(printed.getvalue())
            else:
                assert language == "c"
    return names


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    return run(FIRST_PAGE, tmp_path_factory.mktemp("started"), {})


def wave_is_predicted(np, x, t, prediction, **_):
    assert abs(prediction - np.sin(x - 1.37 * t[:, None]) ** 3).max() < 1e-4


def fin_and_landing_are_found(profile, fin, point, landing, flight, **_):
    assert abs(profile - fin(**point)).max() < 0.01
    assert landing == pytest.approx(flight(25, 0.7)[0][-1], 1e-4)


def spot_is_followed(drift, **_):
    assert drift.transport


def twin_learns_both_parameters(twin, **_):
    assert twin.params.tolist() == pytest.approx([1.4, 0.2], abs=0.01)


CHECKS = {
    "README": wave_is_predicted,
    "meshes": spot_is_followed,
    "sweeps": fin_and_landing_are_found,
    "twin": twin_learns_both_parameters,
}
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")])]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=() if page.stem in QUICK else pytest.mark.slow)
        for page in PAGES
        if blocks(page) and page != FIRST_PAGE
    ],
)
def test_the_examples_run(page, tmp_path, request):
    goes_on = page.parent.name == "docs" and f"]({FIRST_PAGE.name})" in text(page)
    names = run(page, tmp_path, dict(request.getfixturevalue("started")) if goes_on else {})
    if page.stem in CHECKS:
        CHECKS[page.stem](**names)


@pytest.mark.slow
def test_getting_started_predicts_its_oscillation(started):
    assert abs(started["states"] - started["simulate"]([1.4, 0.2], started["t"])).max() < 1e-3
