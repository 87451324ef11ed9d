import re
from pathlib import Path

import pytest

import edbayes as eb

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in [*eb.__all__, *(name for name in vars(eb.Fit) if not name.startswith("_"))]:
        assert hasattr(eb, name) or hasattr(eb.Fit, name)
        assert re.search(rf"[`.]{name}\b", reference), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_to_real_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_real_files():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+(?:\.py|\.html|/))`", text)
    assert (
        paths and [path for path in paths if not ((ROOT / "edbayes" / path).exists() or (ROOT / path).exists())] == []
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::edbayes.EdbayesWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    code = "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8")))
    monkeypatch.chdir(tmp_path)
    exec(compile(code, str(page), "exec"), {"__name__": "example"})
