"""The commands that go from stays to a decision."""

import pytest
from patient_logs import renamed

FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def path(log_fit, tmp_path_factory):
    """That fit, as if its minors had been named by a formula."""
    renamed(log_fit, "majors", FORMULA).save(found := tmp_path_factory.mktemp("decisions") / "fit.nc")
    return found


def test_a_plan_for_stays_keeps_a_streams_name_as_text(table, log_fit, tmp_path):
    renamed(log_fit, FORMULA, "minors").save(path := tmp_path / "fit.nc")  # the majors, for whom a cut is enough
    found = table("plan", path, "--over", "4h", "--share", "19%", "--effort", 0.1)
    assert f"'{FORMULA}" in set(found["patients"]) and found["change"].str.startswith(f"'{FORMULA}=-").any()
    assert not any(str(cell).startswith("=") for cell in found.to_numpy().ravel())


def test_a_ranking_says_its_sentence_and_draws_its_plot(run, path, tmp_path):
    code, out, said = run("rank-levers", path, "--threshold", 45, "--effort", 0.3, "--plot", tmp_path / "first.png")
    assert code == 0 and out.splitlines()[1].split()[:2] == ["stay", "majors"]
    assert f"Cutting the arrivals of {FORMULA} eases crowding, but raises the share" in said
    assert (tmp_path / "first.png").read_bytes().startswith(b"\x89PNG")


def test_a_plan_needs_a_target(run, path):
    code, _, said = run("plan", path)
    assert code == 2 and "--hours-per-year for crowding, or --share for stays" in said
