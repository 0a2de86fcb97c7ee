"""What MkDocs needs beyond the pages: the README, the notebooks, and formulas as MathML."""

import base64
import html
import json
import re
from collections.abc import Iterator
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
# The converter writes a name such as "log" as a variable, with no space around it.
FUNCTION = re.compile(r"<mi>([a-z]{2,})</mi>")
# Outside code, where it would be copied, no line may break before this sign.
PERCENT = re.compile(r"(?<=\d) %(?![^<]*</(?:span|pre|code)>)")


def on_files(files, config):
    pages = {"index.md": (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")}
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        pages |= tutorial(path)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """In the site, a link to a notebook leads to its page."""
    return re.sub(r"\]\(\.\./(notebooks/\w+)\.ipynb", r"](\1.md", markdown)


def on_page_content(content, **_):
    def mathml(match: re.Match) -> str:
        tag, display = match[1], "block" if match[1] == "div" else "inline"
        formula = convert(html.unescape(match[2]), display=display)
        formula = FUNCTION.sub(r'<mo lspace="0.1em" rspace="0.17em">\1</mo>', formula)
        formula = formula.replace("<mo>&#x02016;", '<mo stretchy="false">&#x02016;')
        return f'<{tag} class="formula">{formula}</{tag}>'

    return PERCENT.sub("&nbsp;%", FORMULA.sub(mathml, content))


def tutorial(path: Path) -> dict[str, str | bytes]:
    """A notebook as a page, its plots and the file itself, by their names in the site."""
    plots: dict[str, bytes] = {}

    def blocks(cell: dict) -> Iterator[str]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            yield source.replace("](../docs/", "](../")
            return
        yield f"```python\n{source}\n```"
        for output in cell["outputs"]:
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                name = f"{path.stem}-{len(plots) + 1}.png"
                plots[name] = base64.b64decode(data["image/png"])
                yield f"![The plot that the code above draws]({name})"
            else:
                text = html.escape("".join(data["text/plain"]).rstrip())
                yield f'<pre class="output">{text}</pre>'

    stored = path.read_bytes()
    parts = [block for cell in json.loads(stored)["cells"] for block in blocks(cell)]
    page = "\n\n".join([*parts, f"[Download this notebook]({path.name})"])
    files = {f"{path.stem}.md": page, path.name: stored, **plots}
    return {f"notebooks/{name}": content for name, content in files.items()}
