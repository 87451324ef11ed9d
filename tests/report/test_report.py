import re
import shutil
from dataclasses import replace
from html import unescape

import pytest

import edbayes as eb
from edbayes.report import digest

pytestmark = pytest.mark.filterwarnings("ignore::edbayes.EdbayesWarning")


def words(path):
    """The text that a reader sees."""
    body = path.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(unescape(re.sub(r"<[^>]*>", "", body)).split())


def test_failures_and_caveats_come_first_and_once(awkward_report):
    path, warned = awkward_report
    top = words(path).partition("How often")[0]
    assert top.count("The chains disagree.") == top.count("barely determines the mean stay") == 1
    assert len(warned) == len(set(warned))
    assert any("The chains disagree." in message for message in warned)


def test_the_headline_is_the_fits_answer(awkward_report, awkward_fit):
    text, risk = words(awkward_report[0]), awkward_fit.risk([80, 300]).iloc[0]
    found = re.search(r"over 80 patients for about ([\d,]+) hours a year \(([\d,]+) to ([\d,]+)\)", text)
    shown = [float(number.replace(",", "")) / 8766 for number in found.groups()]
    assert shown == pytest.approx(list(risk[["mean", "lower", "upper"]]), abs=(risk["upper"] - risk["lower"]) / 8)
    assert "these figures describe 1 Jan 2024 to 22 Apr 2024" in text
    assert "staffing does not adapt" in text
    assert re.search(r"When full At \d+ present, each stay takes \d+% \(\d+% to \d+%\) longer than at \d+", text)
    assert "300 less than one hour a year" in text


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


def test_the_stay_is_in_minutes_only_when_it_is_known(default_fit, awkward_fit):
    unknown = awkward_fit._posterior
    spec = eb.spec(awkward_fit.spec, exits={"mean_stay": ["4.3h", "4.6h"]})
    given = replace(unknown, inputs=replace(unknown.inputs, spec=spec))
    assert [digest.lever_ranges(one)["stay"][0] for one in (default_fit._posterior, given, unknown)] == [
        "-30min",
        "-30min",
        "-15%",
    ]


@pytest.mark.slow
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
    path.write_text("earlier")
    with pytest.raises(eb.InputError, match="threshold in patients"):
        awkward_fit.report(path, "1.4x")
    assert path.read_text() == "earlier"
    with pytest.raises(eb.InputError, match="does not exist"):
        awkward_fit.report(tmp_path / "absent" / "page.html")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="the browser test needs playwright")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("the browser test needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        opened = driver.chromium.launch(executable_path=program)
        yield opened
        opened.close()


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (320, "screen"), (680, "print")])
def test_the_page_in_a_browser(browser, awkward_report, awkward_text, width, media):
    address, page, problems = awkward_report[0].as_uri(), browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda sent: sent.url.startswith(("data:", address)) or problems.append(sent.url))
    page.goto(address)
    page.emulate_media(media=media)
    assert problems == []
    assert page.inner_text("h1") == "<b>A&E</b>"
    assert page.title().startswith("<b>A&E</b>")
    assert awkward_text in page.inner_text("#shifts")
    assert awkward_text in page.inner_text("#data")
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("#failed").bounding_box()["y"] < page.locator("#summary").bounding_box()["y"]
    scales = page.evaluate("[...document.images].filter(i => i.offsetWidth).map(i => i.width / i.naturalWidth)")
    assert len(scales) == 9
    assert 0.8 < min(scales) <= max(scales) < 1.2  # so the charts' lettering is near its drawn size
