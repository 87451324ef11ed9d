"""Run each notebook given, in an empty folder and with this Python. A failing cell stops the run."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
for path in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": folder}}).execute()
    print(f"Ran {path}")
