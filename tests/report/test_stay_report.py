"""The report of a patient fit."""

import base64
import re
from dataclasses import replace
from pathlib import Path

import pytest
from pages import words
from patient_logs import census_of, model_of, posterior_at, renamed, visit_log

import edbayes as eb
from edbayes.errors import gathered_caveats

pytestmark = pytest.mark.caveats("quick fit", "short chains", "no seasons")


@pytest.fixture(scope="module")
def fit(log_fit, awkward_text):
    """Thinned for speed, and with awkward names for its streams."""
    posterior = renamed(log_fit, "_majors", awkward_text)._posterior
    return eb.Fit(replace(posterior, draws={name: v[:, :4] for name, v in posterior.draws.items()}))


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    with gathered_caveats():
        return fit.report(tmp_path_factory.mktemp("stays") / "page.html", [45, 60], share="10%", progress=False)


def number(text):
    return float(text.replace(",", ""))


def test_it_leads_with_the_target_and_ends_with_what_to_do_first(page):
    html = page.read_text(encoding="utf-8")
    assert re.findall("<dt>(.*?)</dt>", html) == ["Target", "The plan", "Do first", "Crowding"]
    assert re.findall("<h2>(.*?)</h2>", html)[-1] == "What to do first"
    text = words(page)
    assert len(text.partition("Target")[2].partition("These figures describe")[0].split()) < 120
    assert "The target of 10%, or 90% within 4 hours, is missed" in text and "include the knock-on of crowding" in text
    assert "raises the share of stays over 4 h" in text and "No amount of this is enough alone" in text
    assert re.search(r"In the data it was [\d.]+%.*The data’s own rate was \d", text)
    assert not re.search(r"\b(nan|inf|None)\b", text)
    shares = [
        float(re.search(rf"All who are {kind}.*? h\s*([\d.]+)%", text)[1]) for kind in ("admitted", "not admitted")
    ]
    assert shares[0] > 2 * shares[1]


@pytest.mark.slow
def test_its_figures_are_the_fits_answers(page, fit):
    text, plan = words(page), fit.plan(share="10%", progress=False)
    share = re.search(r"Target ([\d.]+)% \(.*?\) of patients stay over 4 hours, which is about (\d+) a week", text)
    today = fit.stays(effort=0.1).iloc[0]
    assert [number(share[1]) / 100, number(share[2])] == pytest.approx([today["mean"], today["per_week"]], rel=0.04)
    assert all(advice in text for advice in plan["advice"])
    first, ranking = re.search(r"avoid ([\d,]+) long stays.*?and ([\d,]+) crowded", text), fit.rank_levers(45).iloc[0]
    assert list(map(number, first.groups())) == pytest.approx([ranking["mean"], ranking["hours"]], rel=0.1)
    hours = re.search(r"over 45 patients for about ([\d,]+) hours", text)[1]
    assert number(hours) == pytest.approx(fit.risk(45, effort=0.2)["hours_per_year"][0], rel=0.15)
    coming = re.search(r"Expect Stays over 4 hours([\d,]+)", text)[1]
    assert number(coming) == pytest.approx(52 * today["per_week"], rel=0.25)


def test_a_streams_name_stays_text(page, awkward_text):
    html = page.read_text(encoding="utf-8")
    charts = [base64.b64decode(one).decode() for one in re.findall(r'class="wide" src="[^,]*,([^"]*)"', html)]
    assert "<img src=x>" not in html + "".join(charts) and f"Shorter stays: {awkward_text}" in words(page)
    assert sum(">_majors<" in chart and "&lt;img src=x&gt;" in chart for chart in charts) == 3


@pytest.mark.parametrize("width", [1366, 320])
def test_the_page_in_a_browser(browser, page, width):
    opened = browser.new_page(viewport={"width": width, "height": 850})
    opened.goto(page.as_uri())
    chart = opened.locator("#summary img:visible").bounding_box()
    assert width < 1000 or chart["y"] + chart["height"] < 850
    opened.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert opened.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
def test_an_earlier_fit_gets_a_report_with_half_of_todays_share(tmp_path):
    fit = eb.load(Path(__file__).parents[1] / "fixtures" / "format-3-patients.nc")
    with pytest.warns(eb.EdbayesWarning, match="only the model is drawn"):
        text = words(fit.report(tmp_path / "page.html", 14, hours_per_year=200, progress=False))
    today, goal = re.search(r"Target ([\d.]+)%.*?down to ([\d.]+)%, about half of today’s", text).groups()
    assert float(goal) == pytest.approx(float(today) / 2, rel=0.06) and "at most 200 hours a year" in text


@pytest.mark.slow
@pytest.mark.caveats("threshold never passed")
def test_a_plain_log_a_target_that_is_met_and_a_rare_threshold(tmp_path, monkeypatch):
    monkeypatch.setattr("edbayes.report.display.fit_facts", lambda _: [])  # these draws were never sampled
    fit = eb.Fit(posterior_at(model_of(census_of(visit_log()[["arrival", "departure"]]))))
    with pytest.warns(eb.EdbayesWarning, match="must be shorter"):
        text = words(fit.report(tmp_path / "page.html", 200, over="12h", share="80%", progress=False))
    assert (
        "The target of 80%, or 20% within 12 hours, is met" in text
        and "must be shorter, write 20%" in text
        and "The plan" not in text
        and "oarding" not in text.partition("More")[0]
    )
    assert re.search(r"too rare to study, so crowded hours are those over \d+", text)
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
def test_it_says_what_a_change_did_to_stays(shared_fit, tmp_path):
    census = census_of(visit_log(days=28))
    fit = shared_fit("patients", census, "patients", quick=True, target="4h", changes="2024-01-15", chains=2)
    with gathered_caveats():
        text = words(fit.report(tmp_path / "page.html", 16, over="3h", progress=False))
    assert "Share of stays over 3 h, with the same arrivals" in text
    assert "Mean stay of minors, with the same arrivals" in text
