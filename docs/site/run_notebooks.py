"""Runs the given notebooks, and stores their outputs in them, where the manual finds them."""

import re
import sys
import tempfile

import nbformat
from nbclient import NotebookClient

# A warning begins with the file of its cell, and ends with a line of that cell.
WARNING = re.compile(r"^\S+:\d+: (\w*Warning: .*?\n)  \S[^\n]*\n(?=\Z|\S+:\d+: )", re.M | re.S)
SCRATCH = re.compile(rf"{re.escape(tempfile.gettempdir())}/\w+/")


def run(path: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    metadata = notebook.metadata.copy()
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    notebook.metadata = metadata
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            holder, key = (output.data, "text/plain") if "data" in output else (output, "text")
            holder[key] = SCRATCH.sub("", WARNING.sub(r"\1", holder[key]))
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in sys.argv[1:]:
        print(path, flush=True)
        run(path)
