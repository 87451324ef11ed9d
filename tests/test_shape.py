import ast
import re
from pathlib import Path

import pytest

import edbayes as eb

ROOT, PACKAGE = Path(__file__).parent.parent, Path(eb.__file__).parent
LAYERS = ["data", "kernels", "model", "sampling", "analysis", "plots", "report", "api", "paper", "region", "cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    barred = [f"edbayes.{later}" for later in LAYERS[LAYERS.index(layer) + 1 :]]
    barred += ["pymc", "pytensor", "nutpie"] * (layer != "model") + ["pandas", "edbayes.data"] * (layer == "kernels")
    for path in (PACKAGE / layer).rglob("*.py"):
        assert not [name for name in imports(path) if name.startswith(tuple(barred))], path


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in [*eb.__all__, *(name for name in vars(eb.Fit) if not name.startswith("_"))]:
        assert hasattr(eb, name) or hasattr(eb.Fit, name)
        assert re.search(rf"[`.]{name}\b", reference), name


@pytest.mark.filterwarnings("ignore::edbayes.EdbayesWarning")
@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_docs_link_to_real_pages_and_their_examples_run(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    exec(
        compile("\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", text)), str(page), "exec"), {"__name__": "example"}
    )
