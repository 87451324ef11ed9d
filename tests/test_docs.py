import re
from pathlib import Path

import pytest

import edbayes as eb

ROOT = Path(__file__).parent.parent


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
