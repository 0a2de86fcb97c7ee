"""The reference pages cover the code, and the links between pages lead somewhere."""

import inspect
import re
from pathlib import Path

import pytest

import jaxdmd

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def code_spans(page):
    return re.findall(r"`([^`]+)`", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def exports(module=jaxdmd):
    for name in module.__all__:
        value = getattr(module, name)
        yield name, value
        if inspect.ismodule(value):
            yield from exports(value)


def test_every_exported_name_is_in_the_api_page():
    documented = {span.partition("(")[0] for span in code_spans(DOCS / "api.md")}
    assert not {name for name, _ in exports()} - documented


def test_the_api_page_gives_each_function_its_arguments():
    calls = [span.partition("(") for span in code_spans(DOCS / "api.md")]
    documented = [
        (name, re.findall(r"(?:^|,)\s*\**([a-z]\w*)", arguments)) for name, _, arguments in calls
    ]
    for name, value in exports():
        if inspect.isfunction(value):
            assert (name, list(inspect.signature(value).parameters)) in documented


def test_every_module_and_folder_is_in_the_architecture_page():
    package = ROOT / "jaxdmd"
    parts = {path.name for path in package.glob("*.py")}
    parts |= {f"{path.parent.name}/" for path in package.glob("*/__init__.py")}
    assert not parts - set(code_spans(DOCS / "architecture.md"))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name
)
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)", re.sub(r"`[^`]+`", "", prose(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        is_section = anchor and target.suffix == ".md"
        if not target.exists() or (is_section and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_example_predicts_its_wave(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec((ROOT / "README.md").read_text().split("```python")[1].split("```")[0], names)
    truth = names["np"].sin(names["x"] - 1.37 * names["t"][:, None]) ** 3
    assert abs(names["prediction"] - truth).max() < 1e-4


@pytest.mark.slow
def test_the_example_of_sweeps_finds_its_fin_and_its_landing():
    names = {}
    exec((DOCS / "sweeps.md").read_text().split("```python")[1].split("```")[0], names)
    assert abs(names["profile"] - names["fin"](**names["point"])).max() < 0.01
    assert names["landing"] == pytest.approx(names["flight"](25, 0.7)[0][-1], 1e-4)
