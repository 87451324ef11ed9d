import re
from dataclasses import replace
from pathlib import Path

import pytest
from pages import words

import edbayes as eb
from edbayes.model.verdicts import verdict
from edbayes.report import digest
from edbayes.report.failures import failures_view, without_repeats

pytestmark = pytest.mark.caveats("failed checks", "no arrivals", "beyond the data", "rare events", "selection")


def test_failures_and_caveats_come_first_and_once(awkward_report):
    path, warned = awkward_report
    top, _, rest = words(path).partition("The decision")
    assert top.count("The calculation did not settle") == top.count("barely determines the mean stay") == 1
    assert "The chains disagree." not in top and rest.count("The chains disagree.") == 1
    assert len(warned) == len(set(warned))
    assert any("The chains disagree." in message for message in warned)


def test_the_headline_is_the_fits_answer(awkward_report, awkward_fit):
    text, risk = words(awkward_report[0]), awkward_fit.risk([80, 300]).iloc[0]
    found = re.search(r"over 80 patients for about ([\d,]+) hours a year \(([\d,]+) to ([\d,]+)\)", text)
    shown = [float(number.replace(",", "")) / 8766 for number in found.groups()]
    assert shown == pytest.approx(list(risk[["mean", "lower", "upper"]]), abs=(risk["upper"] - risk["lower"]) / 8)
    assert "these figures describe 1 Jan 2024 to 22 Apr 2024" in text
    assert "staffing does not adapt" in text
    assert re.search(r"At \d+ present, each stay takes \d+% \(\d+% to \d+%\) longer than at \d+", text)
    assert "300 less than one hour a year" in text


@pytest.mark.caveats("no seasons")
def test_the_opening_gives_next_years_count(awkward_report, awkward_fit):
    found = re.search(r"expect ([\d,]+) to ([\d,]+) hours over 80", words(awkward_report[0]))
    row = awkward_fit.risk([80, 300], period="next-year").iloc[0]
    shown = [float(number.replace(",", "")) for number in found.groups()]
    assert shown == pytest.approx([row["hours_lower"], row["hours_upper"]], rel=0.05)


def test_the_quoted_effects_are_the_what_ifs(awkward_report, awkward_fit):
    text = words(awkward_report[0])
    cut = re.search(r"Stays 10% shorter would cut the hours over 80 by ([\d.]+)%", text)[1]
    rise = re.search(r"grew by 10%, those hours would rise by ([\d.]+)%", text)[1]
    assert 1 - float(cut) / 100 == pytest.approx(awkward_fit.what_if(80, stay="-10%")["mean"][0], rel=0.05)
    assert 1 + float(rise) / 100 == pytest.approx(awkward_fit.what_if(80, arrivals="+10%")["mean"][0], rel=0.05)


def test_the_decision_is_the_plan_and_the_capacity(awkward_report, awkward_fit):
    text = words(awkward_report[0])
    found = re.search(
        r"To keep to ([\d,]+) crowded hours a year, about half of today’s: cut arrivals by ([\d.]+)%", text
    )
    target = float(found[1].replace(",", ""))
    assert target == pytest.approx(awkward_fit.risk(80)["hours_per_year"][0] / 2, rel=0.08)
    after = awkward_fit.what_if(80, arrivals=f"-{found[2]}%", interval=0.8).iloc[0]
    assert after["scenario_upper"] * 8766 == pytest.approx(target, rel=0.08)
    room, most = re.search(r"room for (\d+)", text)[1], re.search(r"The most are needed on .*?: (\d+)\b", text)[1]
    assert ("answers another question" in text) == (room != most)
    nights = awkward_fit.capacity(0.95, by=["weekday", "shift"]).query("shift == 'night'")["places"]
    assert re.search(r"night 20:00 (\d+)", text)[1] == "".join(map(str, nights))


def test_a_remedy_that_failed_checks_share_is_given_once():
    checks = [
        verdict(name, 1.5, False, "", f"The {name} is 1.5 times too high.", "Fit again with --start.")
        for name in ("mean", "sd")
    ]
    assert [row["advice"] for row in without_repeats(checks)] == [checks[0]["advice"], "The sd is 1.5 times too high."]


def test_a_director_is_told_the_gravest_failure_first_and_how_large_it_is():
    def failed(name, **degree):
        return verdict(name, 1.5, False, "", "Fit again with --start.") | degree

    slight = failures_view([failed("hourly mean", degree="a little ")])
    assert slight["is_slight"] and slight["plain"] == ["Figures for single hours and shifts may be a little off."]
    mixed = failures_view(
        [failed("hourly mean", degree="a little "), failed("hourly sd", degree="far "), failed("r_hat")]
    )
    assert not mixed["is_slight"] and "did not settle" in mixed["plain"][0] and "far off" in mixed["plain"][1]
    assert "and any plan, may be far off" in failures_view([failed("spread of histories", degree="far ")])["plain"][0]


def test_a_selection_is_named_in_every_answer_and_report(awkward_report, awkward_fit):
    rows = "Ward is not CDU or empty, and Age is over 17"
    text = words(awkward_report[0])
    assert f"only the rows where {rows}" in text.partition("The decision")[0] and "The selection is over 80" in text
    assert rows in repr(awkward_fit)
    with pytest.warns(eb.EdbayesWarning, match=f"a selection: the rows where {rows}"):
        awkward_fit.summary()


def test_the_stay_is_in_minutes_only_when_it_is_known(default_fit, awkward_fit):
    unknown = awkward_fit._posterior
    spec = eb.spec(awkward_fit.spec, exits={"mean_stay": ["4.3h", "4.6h"]})
    given = unknown.with_inputs(replace(unknown.inputs, spec=spec))
    assert [digest.lever_ranges(one)["stay"][0] for one in (default_fit._posterior, given, unknown)] == [
        "-30min",
        "-30min",
        "-15%",
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
@pytest.mark.caveats("threshold never passed")
def test_a_threshold_too_rare_to_study_still_gives_a_report(awkward_fit, tmp_path):
    text = words(awkward_fit.report(tmp_path / "rare.html", 300))
    assert "over 300 patients for less than one hour a year" in text
    assert "the data cannot confirm it" in text and "expect no hours over 300" in text
    assert re.search(r"too rare to study, so when and what would help are for over \d+ patients", text)
    assert not re.search(r"\b(nan|inf)\b", text)


def test_a_stated_model_says_that_it_was_not_fitted(tmp_path):
    text = words(eb.stated("default", weeks=4).report(tmp_path / "stated.html", 400))
    assert "not fitted to data" in text
    assert "too rarely to study" in text
    assert "There is no forecast" in text


def test_a_refused_report_leaves_the_earlier_one(awkward_fit, tmp_path):
    path = tmp_path / "page.html"
    path.write_text(earlier := "<!DOCTYPE html> An earlier report, made by edbayes")
    with pytest.raises(eb.InputError, match="threshold in patients"):
        awkward_fit.report(path, "1.4x")
    assert path.read_text() == earlier
    with pytest.raises(eb.InputError, match="does not exist"):
        awkward_fit.report(tmp_path / "absent" / "page.html")


@pytest.mark.parametrize(("width", "media"), [(1366, "screen"), (320, "screen"), (680, "print")])
def test_the_page_in_a_browser(browser, awkward_report, awkward_text, width, media):
    address, page, problems = awkward_report[0].as_uri(), browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda sent: sent.url.startswith(("data:", address)) or problems.append(sent.url))
    page.goto(address)
    page.emulate_media(media=media)
    assert page.locator("#plan table").is_visible()
    assert (page.locator("#diagnostics").bounding_box()["height"] > 300) == (media == "print")  # folded on a screen
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    assert problems == []
    assert page.inner_text("h1") == "<b>A&E</b>"
    assert page.title().startswith("<b>A&E</b>")
    assert awkward_text in page.inner_text("#shifts")
    assert awkward_text in page.inner_text("#data")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#failed").bounding_box()["y"] < page.locator("#summary").bounding_box()["y"]
    chart = page.locator("#summary img:visible").bounding_box()
    assert width < 1000 or chart["y"] + chart["height"] < 850
    scales = page.evaluate("[...document.images].filter(i => i.offsetWidth).map(i => i.width / i.naturalWidth)")
    assert len(scales) == 9
    assert 0.8 < min(scales) <= max(scales) < 1.2  # so the charts' lettering is near its drawn size


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
@pytest.mark.caveats("before and after")
def test_a_named_change_and_a_given_target_are_in_the_report(tmp_path):
    fit = eb.load(Path(__file__).parents[1] / "fixtures" / "format-2-arrivals.nc")
    level = fit.risk("90%")["threshold"][0]
    text, ratios = words(fit.report(tmp_path / "page.html", level, hours_per_year=3000)), fit.impact(level)
    shown = re.search(r"Each stay, at the same level of crowding\N{MINUS SIGN}([\d.]+)%", text)[1]
    assert 1 - float(shown) / 100 == pytest.approx(ratios["mean"][1], abs=0.01)
    assert re.search(rf"The change After \d+ \w+ 2024, the hours over {level:g} fell by", text)
    assert text.count("cannot show the cause") == 1 and "target of 3,000 hours a year" in text and "already met" in text
    with pytest.raises(eb.InputError, match="The target is -1 hours"):
        fit.report(tmp_path / "page.html", level, hours_per_year=-1)
