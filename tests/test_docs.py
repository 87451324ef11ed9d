import json
import re
from pathlib import Path

import pytest
from compare_output import differences
from run_pages import run_page

import edbayes as eb

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_covers_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in [*eb.__all__, *(name for name in dir(eb.Fit) if not name.startswith("_"))]:
        assert hasattr(eb, name) or hasattr(eb.Fit, name)
        assert re.search(rf"[`.]{name}\b", reference), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_to_real_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_names_real_files():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+(?:\.py|\.html|/))`", text)
    sources = [path for path in paths if not path.startswith("build/")]  # a fresh clone has built nothing
    missing = [path for path in sources if not ((ROOT / "edbayes" / path).exists() or (ROOT / path).exists())]
    assert sources and missing == []


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usefixtures("rough_simulation")
@pytest.mark.caveats("short chains", "no seasons", "before and after", "too little data", "quick fit")
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not differences(page.read_text(encoding="utf-8"), run_page(page)), "refresh it with docs/tools/run_pages.py"


SESSION = "```console\n$ edbayes risk\nConverged: 2,000 draws\nmean 0.0790\nshare 0.25\nhours 744.9\nplaces 62\n```"
OTHER_DRAWS = {"2,000": "2,500", "$ edbayes risk\n": "$ edbayes risk\nnote: Drawing more.\n"}


@pytest.mark.parametrize(
    ("changes", "faults"),
    [
        ({"744.9": "745.0"}, []),
        ({"744.9": "745.2"}, ["$ edbayes risk: 744.9 became 745.2"]),
        ({"places": "beds"}, ["$ edbayes risk: the words ['beds', 'places'] differ"]),
        ({"62": "62 64"}, ["$ edbayes risk: 4 figures became 5"]),
        (OTHER_DRAWS | {"744.9": "752.9", "0.0790": "0.0793"}, []),
        (OTHER_DRAWS | {"744.9": "780.0", "0.0790": "0.0830"}, ["most figures moved"]),
    ],
)
def test_printed_output_may_differ_only_with_the_draws_and_only_a_little(changes, faults):
    fresh = SESSION
    for old, new in changes.items():
        fresh = fresh.replace(old, new)
    assert differences(SESSION, fresh) == faults


def test_every_check_has_its_remedy(default_fit, simulated):
    page = (ROOT / "docs" / "failed-checks.md").read_text(encoding="utf-8")
    for name in [*default_fit.check()["check"], *default_fit.check(simulated)["check"]]:
        assert f"`{name.partition(',')[0]}`" in page


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_a_notebook_is_stored_with_its_output_and_is_small(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert path.stat().st_size < 1_000_000


def test_the_citation_has_this_version():
    assert f"\nversion: {eb.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_changelog_names_each_pinned_release():
    releases = re.findall(r"(?m)^## ([\d.]+)$", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"))
    assert {path.parent.name for path in ROOT.glob("tests/fixtures/*/interface.json")} <= set(releases)
