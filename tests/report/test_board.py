"""The board paper, and a page's parts as files."""

from dataclasses import replace

import pandas as pd
import pytest
from pages import words

import edbayes as eb
from edbayes.analysis import months
from edbayes.analysis.risk import counts
from edbayes.report.export import save_parts

pytestmark = pytest.mark.caveats("no seasons", "short chains", "quick fit", "no arrivals")
WHEN = {"period": "2025-01-25..2025-02-07", "growth": "+5%"}


def thinned(fit):
    posterior = fit._posterior
    return eb.Fit(replace(posterior, draws={name: values[:, :5] for name, values in posterior.draws.items()}))


@pytest.fixture(scope="module", params=[("default_fit", 80), ("log_fit", 45)], ids=["heads", "patients"])
def paper(request, tmp_path_factory):
    """A fit, its threshold, and the folder of its paper."""
    fit, folder = thinned(request.getfixturevalue(request.param[0])), tmp_path_factory.mktemp("board")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(counts, "_HISTORIES", 200)
        with pytest.warns(eb.EdbayesWarning):
            fit.report(folder / "paper.html", request.param[1], files=folder / "parts", progress=False, **WHEN)
    return fit, request.param[1], folder


@pytest.fixture(autouse=True)
def _as_few_histories_as_the_paper(monkeypatch):
    monkeypatch.setattr(counts, "_HISTORIES", 200)


@pytest.mark.usefixtures("rough_simulation")
def test_its_figures_are_the_commands_and_the_datas(paper):
    fit, threshold, folder = paper
    table, text = pd.read_csv(folder / "parts" / "months.csv"), words(folder / "paper.html")
    asked = pd.concat(fit.risk(threshold, by=by, effort=0.1, **WHEN) for by in ("month", None))
    assert table["Month"].tolist() == ["25–31 Jan 2025", "1–7 Feb 2025", "Whole period"]
    assert table.iloc[:, 1:4].to_numpy() == pytest.approx(asked.filter(regex="^hours($|_[lu])").to_numpy(), abs=0.5)
    over = pd.Series(fit.census.occupancy > threshold, fit.census.time)
    seen = [over["2024-01-25":"2024-01-31"].sum(), over["2024-02-01":"2024-02-07"].sum()]
    assert table["Same dates in the data"].tolist() == [*seen, sum(seen)]
    without = fit.risk(threshold, period=WHEN["period"], effort=0.1)["hours"][0]
    assert f"back to {without:.0f} hours: shorten stays by" in text and "no annual cycle" in text
    assert pd.read_csv(folder / "parts" / "plan.csv")["Crowded hours then"].max() <= round(without)
    assert (folder / "parts" / "summary.svg").read_text().count("Without the growth") == 1
    assert ("Long stays, month by month" in text) == fit._posterior.model.can("stays")


def test_the_long_stays_of_the_same_dates_are_the_logs(log_fit, simulated_log):
    found = months.long_stay_months(months.by_month(thinned(log_fit)._question(0, WHEN["period"], 0.9, 0, 0.1)), 4)
    stays = (simulated_log["departure"] - simulated_log["arrival"]).set_axis(simulated_log["arrival"]).sort_index()
    spans = ("2024-01-25", "2024-01-31"), ("2024-02-01", "2024-02-07"), ("2024-01-25", "2024-02-07")
    assert found["observed"].tolist() == pytest.approx([(stays[a:b] > "4h").mean() for a, b in spans], abs=0.002)


@pytest.mark.parametrize("width", [1366, 320])
def test_the_decision_and_the_chart_are_on_the_first_screen(browser, paper, width):
    page = browser.new_page(viewport={"width": width, "height": 850})
    page.goto((paper[2] / "paper.html").as_uri())
    chart = page.locator("#summary img:visible").bounding_box()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.get_by_text("To bring that back").bounding_box()["y"] < chart["y"]
    assert width < 1000 or chart["y"] + chart["height"] <= 850


def test_any_reports_parts_are_saved_and_replace_only_their_like(awkward_report, tmp_path):
    source = awkward_report[0].read_text(encoding="utf-8")
    for _ in range(2):
        save_parts(awkward_report[0], tmp_path)
    assert len(list(tmp_path.glob("*.svg"))) == source.count('class="narrow"') > 5
    assert len([pd.read_csv(path) for path in tmp_path.glob("*.csv")]) == source.count("<table") > 3
    (tmp_path / "places.csv").write_text(own := "ward,beds\nA,20\n")
    with pytest.raises(eb.InputError, match="left as it is"):
        save_parts(awkward_report[0], tmp_path)
    assert (tmp_path / "places.csv").read_text() == own


@pytest.mark.parametrize(
    ("threshold", "options", "cause"),
    [
        (80, {"hours": 9}, "Give --period"),
        (80, {"hours_per_year": 9, **WHEN}, "Give that with --hours"),
        (80, {"data": "latest.csv", **WHEN}, "the weekly page has none"),
        ([80, 90], WHEN, "one threshold"),
        (80, {"period": "2024..2026-03"}, "27 months"),
    ],
)
def test_a_paper_that_cannot_be_meant_is_refused(default_fit, tmp_path, threshold, options, cause):
    with pytest.raises(eb.InputError, match=cause):
        default_fit.report(tmp_path / "paper.html", threshold, **options)


@pytest.mark.parametrize(
    ("threshold", "hours", "decision"),
    [(80, None, ", about half: shorten"), (80, 60, "is met on average"), (400, None, "No change is needed")],
)
def test_the_decision_with_no_growth_and_no_data(tmp_path, threshold, hours, decision):
    fit = eb.stated("paper-trapezoid", weeks=1)
    text = words(fit.report(tmp_path / "paper.html", threshold, period="fitted", hours=hours, progress=False))
    assert decision in text and "no data" in text and "not fitted to data" in text
