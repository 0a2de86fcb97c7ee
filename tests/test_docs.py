"""The reference pages cover the code, and the links between pages lead somewhere."""

import inspect
import pkgutil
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
    slugs = {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
    return slugs | set(entries(page))


def exports(module=jaxdmd):
    for name in module.__all__:
        value = getattr(module, name)
        yield name, value
        if inspect.ismodule(value):
            yield from exports(value)


def entries(page):
    return re.findall(r"^::: (\S+)$", prose(page), re.MULTILINE)


def test_every_exported_name_has_one_entry_in_the_reference():
    names = [name for page in DOCS.glob("api*.md") for name in entries(page)]
    documented = [pkgutil.resolve_name(name) for name in names]
    documented += [value for x in documented if inspect.ismodule(x) for _, value in exports(x)]
    for name, value in exports():
        assert inspect.ismodule(value) or (documented.count(value) == 1 and value.__doc__), name


def test_each_warning_in_the_guide_is_quoted_from_the_code():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("jaxdmd/**/*.py"))
    messages = re.sub(r'"\s+f?"', "", sources)
    cells = re.findall(r"^\| (`.*?) \|", prose(DOCS / "warnings.md"), re.MULTILINE)
    quotes = re.findall(r"`([^`]+)`", "".join(cells))
    assert quotes and not [quote for quote in quotes if quote not in messages]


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
