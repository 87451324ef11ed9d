"""Run notebooks, each in an empty folder and with this Python. A failing cell stops the run.

python docs/tools/run_notebooks.py [--save] notebooks/*.ipynb
"""

import argparse
import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def save(notebook: nbformat.NotebookNode, path: str) -> None:
    """A warning keeps its text, and loses the temporary file that it came from."""
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":
            output.text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text)
    nbformat.write(notebook, path)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("notebooks", nargs="+")
parser.add_argument("--save", action="store_true", help="store the new output in them")
options = parser.parse_args()
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
for path in options.notebooks:
    with tempfile.TemporaryDirectory() as folder:
        where = {"metadata": {"path": folder}}
        client = NotebookClient(nbformat.read(path, 4), timeout=900, record_timing=False, resources=where)
        notebook = client.execute()
    if options.save:
        save(notebook, path)
    print(f"Ran {path}")
