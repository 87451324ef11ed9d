"""A value is understood whole, or refused: every option and every key of a model file, with its values mangled."""

import random
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import edbayes as eb
from edbayes.api import workflow
from edbayes.cli.app import app
from edbayes.data.headers import plain
from edbayes.model.schema import SCHEMA
from edbayes.scenario import LEVERS, amounts

FIT = Path(__file__).parents[1] / "fixtures" / "0.1.0" / "occupancy-only.nc"  # 11 March to 6 May 2024
COMMANDS = get_command(app).commands
JOINS = [",", ", ", ";", " ", "..", "-", "/", "|", "+", "&", "=", ":", " and ", " to "]
JUNK = ["x9", "zz", "é7", "9q9"]
SIGNS = ["!", "~", "^", "*", "<", ">", "not "]
MANGLED = 8  # of each option's many forms, beside those that all get

NEDOCS = "--beds 40 --hospital-beds 400 --boarders 8 --boarding-time 6h --waiting-time 1h"
BASES = {
    "census": "visits.csv",
    "simulate": "paper-trapezoid --weeks 1 --seed 1",
    "fit": "hours.csv --out new.nc --model paper-trapezoid --seed 1",
    "backtest": "hours.csv --model paper-trapezoid --seed 1",
    "forecast": "fit.nc --hours 24",
    "what-if": "fit.nc --effort 0.01 --arrivals +5%",
    "plan": "fit.nc --effort 0.01 --hours-per-year 300",
    "plan --hours": "fit.nc",
    "report": "fit.nc --out page.html",
    "nedocs": NEDOCS,
    **dict.fromkeys(("risk", "capacity", "rank-shifts"), "fit.nc --effort 0.01"),
    "check": "fit.nc",
    "forecast --over": "patients.nc",
    **dict.fromkeys(("stays", "rank-levers"), "patients.nc --effort 0.01"),
    "fit --target": "log.csv --out new.nc --model patients --seed 1",
    "fit --daily-arrivals": "present.csv --out new.nc --seed 1",
    "impact": "fit.nc",
    "paper": "hours.csv",
    "demo": "",
    "census --sheet": "visits.xlsx",
    "census --stay-unit": "visits.csv --column stay=Age",
    "fit --site": "sites.csv --out fits --model paper-trapezoid --seed 1",
    "fit --workers": "sites.csv --out fits --model paper-trapezoid --seed 1 --site hospital",
    "fit --site-settings": "sites.csv --out fits --model paper-trapezoid --seed 1 --site hospital",
    "fit --wait": "sites.csv --out fits --model paper-trapezoid --seed 1 --site hospital --scheduler unused",
}
# A command, an option and what else it needs: two valid values that mean different things.
CASES = {
    "census --tz": ("Europe/London", "Asia/Tokyo"),
    "census --column": ("arrival=Came", "arrival=Booked"),
    "census --date-order": ("day-first", "month-first"),
    "census --stay-unit": ("hours", "minutes"),
    "census --encoding": ("utf-8", "cp1252"),
    "census --sheet": ("One", "Two"),
    "census --where": ("Ward!=CDU", "Age>=18"),
    "census --admitted --column admitted=Ward": ("CDU", "Majors"),
    "census --start": ("2024-01-14", "2024-01-15 06:00"),
    "census --end": ("2024-01-15", "2024-01-14 06:00"),
    "census --format": ("csv", "json"),
    "simulate --weeks": ("1", "2"),
    "simulate --start": ("2024-03-04", "2024-05-06 07:00"),
    "simulate --seed": ("1", "2"),
    "fit --model": ("paper", "paper-rectangular"),
    "fit --mean-stay": ("4h", "5h"),
    "fit --daily-arrivals": ("350", "130000/year"),
    "fit --target": ("4h", "6h"),
    "stays --over": ("4h", "6h"),
    "stays --share": ("20%", "0.21"),
    "rank-levers --over": ("4h", "6h"),
    "stays --by": ("shift", "weekday"),
    "fit --holidays": ("2024-01-15", "2024-01-22..2024-01-24"),
    "fit --covariates": ("heat.csv", "cold.csv"),
    "fit --draws": ("20", "30"),
    "fit --site": ("hospital", "trust"),
    "fit --workers": ("1", "2"),
    "fit --wait": ("5min", "7min"),
    "fit --until": ("2024-02-01", "2024-02-05 06:00"),
    "fit --change": ("2024-01-15", "2024-01-29"),
    "fit --threshold": ("severe=120", "severe=95%"),
    "fit --from": ("fit.nc", "other.nc"),
    "fit --sampler": ("pymc", "nutpie"),
    "fit --chains": ("2", "3"),
    "fit --tune": ("40", "50"),
    "fit --target-accept": ("0.9", "0.95"),
    "fit --site-settings": ("few.csv", "many.csv"),
    "backtest --train": ("0.6", "0.8"),
    "backtest --every": ("5", "9"),
    "backtest --hours": ("3", "4"),
    "backtest --refit": ("2 weeks", "3 weeks"),
    "backtest --of": ("peak", "arrivals"),
    "backtest --alert": ("0.5", "0.7"),
    "risk --threshold": ("80", "95%"),
    "risk --by": ("shift", "weekday"),
    "risk --shifts": ("Mon-Fri 12-18", "Sat night"),
    "risk --period": ("2024-04", "2024-03-12..2024-03-20"),
    "risk --interval": ("0.5", "0.8"),
    "risk --effort": ("0.01", "0.02"),
    "risk --seed": ("1", "2"),
    "what-if --arrivals": ("+10%", "-20%"),
    "what-if --stay": ("-20min", "-10%"),
    "what-if --noise": ("-15%", "+30%"),
    "what-if --during": ("Mon 8-16", "Sat night"),
    "plan --hours-per-year": ("300", "200"),
    "plan --hours --period 2024-04-01..2024-04-03": ("30", "20"),
    "risk --growth": ("+5%", "-3%"),
    "report --period": ("2024-04", "2024-03-12..2024-03-20"),
    "plan --probability": ("0.5", "0.9"),
    "capacity --probability": ("0.5", "0.9"),
    "rank-shifts --stay": ("-10%", "-20min"),
    "check --data": ("later.csv", "latest.csv"),
    "forecast --data": ("later.csv", "latest.csv"),
    "forecast --of": ("occupancy", "patient-hours"),
    "forecast --by": ("hour", "shift"),
    "forecast --alert --threshold 200": ("0.5", "0.7"),
    "forecast --max-age --origin 2024-05-10": ("6h", "30h"),
    "check --max-age --data later.csv": ("6h", "5000 weeks"),
    "forecast --over --of breaches --hours 2": ("4h", "6h"),
    "forecast --origin": ("2024-05-06", "2024-05-06 07:00"),
    "forecast --quantile": ("0.25", "0.75"),
    "forecast --surge": ("10", "20"),
    "forecast --surge-at --surge 10": ("14:00", "16:00"),
    "report --hours-per-year": ("300", "200"),
    "nedocs --beds": ("40", "50"),
    "nedocs --hospital-beds": ("400", "500"),
    "nedocs --boarders": ("8", "4"),
    "nedocs --boarding-time": ("6h", "3h"),
    "nedocs --waiting-time": ("90min", "30min"),
    "nedocs --ventilated": ("1", "2"),
}
# Any text is a name, or the path of an output. An address is never tried. So these are only repeated.
ANY_TEXT = [
    "report --name",
    "report --files",
    "risk --site",
    "impact --plot",
    "rank-levers --plot",
    "fit --scheduler",
    "backtest --folder",
]
ANY_TEXT += [f"{command} --out" for command in ("demo", "census", "fit", "backtest", "report", "paper")]


def option_of(case):
    command, flag = case.split()[:2]
    return next(one for one in COMMANDS[command].params if flag in one.opts)


def mangled(first, second, seed):
    """Each holds a valid value, and something more."""
    rng = random.Random(seed)
    forms = [f"{first}{join}{second}" for join in JOINS]
    forms += [f"{value}{join}{rng.choice(JUNK)}" for value in (first, second) for join in ("", *JOINS)]
    forms += [f"{rng.choice(JUNK)}{join}{rng.choice([first, second])}" for join in ("", *JOINS)]
    forms += [f"{sign}{value}" for sign in SIGNS for value in (first, second)]
    forms += [value.replace("=", f"{sign}=") for sign in SIGNS for value in (first, second) if "=" in value]
    return [f"{first},{second}", f"{first}..{second}", f"{second}{JUNK[0]}", *rng.sample(forms, len(forms))]


@pytest.fixture(scope="module")
def files(tmp_path_factory, simulated_log, log_fit):
    folder, rng = tmp_path_factory.mktemp("values"), np.random.default_rng(1)
    (hours := eb.simulate("paper-trapezoid", 6, seed=1)).to_csv(folder / "hours.csv", index=False)
    hours[["time", "occupancy"]].to_csv(folder / "present.csv", index=False)
    hours.assign(hospital="North", trust="East").to_csv(folder / "sites.csv", index=False)
    for name, beds in (("few", 40), ("many", 90)):
        (folder / f"{name}.csv").write_text(f"site,beds\nNorth,{beds}\n")
    for name, start in (("later", "2024-05-06"), ("latest", "2024-05-07")):
        eb.simulate("paper-trapezoid", 1, start=start, seed=1)[:120].to_csv(folder / f"{name}.csv", index=False)
    came = pd.Series(pd.date_range("2024-01-13", periods=400, freq="17min"))
    visits = pd.DataFrame({"Came": came, "Booked": came + pd.Timedelta(minutes=25)})
    visits["Departure"] = came + pd.to_timedelta(rng.gamma(4, 50, 400).round() + 30, "min")
    visits = visits.assign(Ward=rng.choice(["CDU", "Majors"], 400), Age=rng.integers(1, 90, 400))
    visits.rename(columns={"Came": "Arrival"}).assign(Came=came).to_csv(folder / "visits.csv", index=False)
    with pd.ExcelWriter(folder / "visits.xlsx") as book:
        for name, rows in (("One", visits[:200]), ("Two", visits[200:])):
            rows.rename(columns={"Came": "Arrival"}).to_excel(book, sheet_name=name, index=False)
    for name in ("heat", "cold"):
        days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=50), name: rng.normal(size=50)})
        days.to_csv(folder / f"{name}.csv", index=False)
    simulated_log[["arrival", "departure"]][:5000].to_csv(folder / "log.csv", index=False)
    log_fit.save(folder / "patients.nc")
    for name in ("fit", "other"):
        (folder / f"{name}.nc").write_bytes(FIT.read_bytes())
    return folder


@pytest.fixture
def outcome(run, files, monkeypatch):
    """Of a command with these values for one option. A fit prints what it was given, and does not sample."""

    def describe(model, settings, *_):
        print(model.inputs.spec.text, model.inputs.effects, len(model.inputs.census), settings)
        raise SystemExit(0)

    def describe_sites(jobs, *where):
        print({site: job.args[1].text for site, job in jobs.items()}, *where)
        raise SystemExit(0)

    monkeypatch.setattr(workflow, "_sampled", describe)
    monkeypatch.setattr("edbayes.region.runs.run_jobs", describe_sites)
    monkeypatch.setattr("edbayes.report.questions._gather", lambda _, asked, __: sys.exit(print(asked)))
    monkeypatch.setattr("edbayes.analysis.risk.period_plan.period_plan", lambda _, target, *__: sys.exit(print(target)))
    monkeypatch.setattr("edbayes.analysis.months.by_month", lambda question: sys.exit(print(question.backdrop)))
    monkeypatch.chdir(files)

    def call(case, *values):
        command, flag, *more = case.split()
        base = BASES.get(f"{command} {flag}", BASES[command]).split()
        if flag in base:
            del base[base.index(flag) : base.index(flag) + 2]
        code, printed, said = run(command, *base, *more, *(f"{flag}={value}" for value in values))
        return code, printed, {line for line in said.splitlines() if line.startswith("warning:")}

    return call


def test_every_option_has_a_case():
    """Options with one name and one description are one option. The levers have a test of their own."""
    levers = [f"what-if --{lever}" for lever in LEVERS]
    covered = {(one.opts[0], one.help) for one in map(option_of, [*CASES, *ANY_TEXT, *levers])}
    options = [(name, one) for name, command in COMMANDS.items() for one in command.params]
    valued = [(name, one) for name, one in options if one.param_type_name == "option" and not one.is_flag]
    assert [f"{name} {one.opts[0]}" for name, one in valued if (one.opts[0], one.help) not in covered] == []


def ignored_parts(outcome, case, count=MANGLED):
    """The accepted values that give, with no further warning, just what one valid part of them gives."""
    first, second = CASES[case]
    tried = [(form,) for form in mangled(first, second, case)[: 3 + count]]
    if case == "fit --site":  # a header matches whatever its punctuation
        tried = [(form,) for (form,) in tried if plain(form) not in (first, second)]
    if case.split()[:2] not in (["backtest", "--alert"], ["census", "--admitted"]):  # these print nothing of a second
        tried.append((first, second))
    accepted = {values: found for values in tried if (found := outcome(case, *values))[0] != 2}
    alone = [outcome(case, value) for value in (first, second)[: 2 if accepted else 1]]
    assert all(found[0] in (0, 3) for found in alone), "the valid values must work"  # 3 is a dead feed
    return [values for values, found in accepted.items() if found in alone]


@pytest.mark.parametrize("case", CASES)
def test_no_value_is_accepted_with_a_part_ignored(outcome, case):
    assert ignored_parts(outcome, case) == []


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_nor_is_any_of_the_other_forms(outcome, case):
    assert ignored_parts(outcome, case, count=1000) == []


@pytest.mark.parametrize("lever", LEVERS)
def test_nor_is_a_lever_of_any_model(lever):
    def reading(*changes):
        try:
            return amounts(eb.Scenario(**{lever: list(changes)}))
        except eb.InputError:
            return None

    for first, second in (("+10%", "-20%"), ("minors=-20%", "majors=+5%"), ("-20min", "-1h")):
        alone = list(filter(None, [reading(first), reading(second)]))
        assert reading(first, second) not in alone and (alone or not LEVERS[lever].takes_time)
        assert [form for form in mangled(first, second, lever) if reading(form) in alone] == []


def test_a_reader_that_drops_a_part_is_found(outcome, monkeypatch):
    monkeypatch.setattr("edbayes.values.holidays", lambda value, _: value[:10])
    assert ("2024-01-15..2024-01-22..2024-01-24",) in ignored_parts(outcome, "fit --holidays")


@pytest.mark.parametrize("case", ANY_TEXT)
def test_a_second_name_is_refused(run, case):
    command, flag = case.split()
    code, _, said = run(command, *BASES[command].split(), flag, "one", flag, "two")
    assert code == 2 and f"{flag} takes one value" in said


@pytest.mark.parametrize("case", ["risk --by", "risk --shifts", "what-if --during", "fit --holidays"])
def test_a_repeated_list_is_joined(outcome, case):
    joined = outcome(case, ",".join(CASES[case]))
    assert outcome(case, *CASES[case]) == joined and joined[0] == 0


def test_the_same_value_may_be_repeated(outcome):
    assert outcome("nedocs --beds", 40, 40) == outcome("nedocs --beds", 40)


@pytest.mark.parametrize(
    ("command", "unused"),
    [
        ("forecast fit.nc --where Ward=CDU", "--where is for newer data"),
        ("report fit.nc --out page.html --where Ward=CDU", "--where is for newer data"),
        ("check fit.nc --column arrival=Came", "--column is for newer data"),
        ("check fit.nc --covariates heat.csv", "--covariates is for newer data"),
        ("forecast fit.nc --tz Asia/Tokyo", "not Asia/Tokyo"),
        ("capacity fit.nc --during Mon", "--during says when a change applies"),
        ("census ~visits.csv", "~visits.csv"),
        ("check fit.nc --doubted --strict", "--strict does not go with --doubted"),
        ("forecast fit.nc --patient-hours --quantile 0.7", "--quantile does not go with --patient-hours"),
        ("backtest hours.csv --of peak --threshold 90", "--threshold plays no part"),
        ("fit hours.csv --out new.nc --wait 5min", "--wait is for a Dask cluster"),
        ("fit hours.csv --out new.nc --threshold 90=120", "'90' cannot name"),
        ("risk fit.nc --threshold 97,5%", "write 97.5%"),
        ("risk fit.nc --threshold 1,25x", "write 1.25x"),
        ("fit hours.csv --out new.nc --holidays 2024-01-19..2024-01-15", "must run forwards"),
        ("simulate paper-trapezoid --weeks 1 --tz=", "not a known time zone"),
    ],
)
def test_what_would_have_no_effect_or_the_wrong_one_is_refused(run, files, monkeypatch, command, unused):
    monkeypatch.chdir(files)
    code, printed, said = run(*command.split())
    assert (code, printed) == (2, "") and unused in said


@pytest.mark.parametrize(
    ("case", "sure", "doubtful", "reading"),
    [
        ("fit --holidays", "NO", "no", "the country NO"),
        ("fit --holidays --tz America/Chicago", "US-IL", "IL", "--holidays US-IL"),
        ("fit --holidays", "CA-QC", "CA", "CA-ON"),
        ("fit --mean-stay", "4", "240", "read as 240 hours"),
        ("fit --change", "2024-01-15", "2024-01-15 14:00", "from the start of 2024-01-15"),
        ("backtest --refit", "336", "8", "write 8 weeks"),
        ("nedocs --waiting-time", "1", "20", "write 20min"),
        ("risk --threshold", "95%", "0.95%", "write 95%"),
        ("risk --threshold", "80,90", "99,95%", "two thresholds, 99 and 95%"),
        ("risk --threshold", "90%,95%", "1,200", "two thresholds, 1 and 200"),
    ],
)
def test_a_value_that_could_be_meant_either_way_works_with_a_warning(outcome, case, sure, doubtful, reading):
    (code, _, quiet), (doubtful_code, _, warned) = outcome(case, sure), outcome(case, doubtful)
    assert (code, doubtful_code) == (0, 0)
    assert any(reading in line for line in warned)
    assert not any(words in line for line in quiet for words in ("read as", "whole days", "--holidays"))


@pytest.mark.parametrize(
    ("source", "option", "caveat"),
    [
        (lambda path: path, {"sheet": "One"}, "is no workbook"),
        (pd.read_csv, {"sheet": 2}, "is no workbook"),
        (lambda path: path, {"stay_unit": "minutes"}, "--stay-unit has no effect"),
        (eb.read, {"date_order": "day-first"}, "read already"),
    ],
)
def test_a_reading_option_that_does_not_apply_is_warned_of(files, source, option, caveat):
    with pytest.warns(eb.EdbayesWarning, match=caveat):
        eb.read(source(files / "hours.csv"), **option)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[calendar]\nholidays = "2024-01-15;2024-01-19"', "is not a date"),
        ("[calendar]\nshifts = { Day = 8, day = 20 }", "twice"),
        ("[values]\nbeta = { Sun = 0.2, Mon-Thu = 0.2, Fri = 0.2, Sat = 0.2, Eve = 0.3 }", "no day group 'Eve'"),
    ],
)
def test_a_model_file_is_held_to_the_rule(tmp_path, text, cause):
    (tmp_path / "model.toml").write_text(f'extends = "paper-trapezoid"\n{text}')
    with pytest.raises(eb.InputError, match=cause):
        eb.stated(tmp_path / "model.toml")


def test_a_range_of_holidays_is_each_of_its_days():
    days = eb.spec(calendar={"holidays": "2024-02-28..2024-03-01, 2024-12-25"})["calendar"]["holidays"]
    assert days == ["2024-02-28", "2024-02-29", "2024-03-01", "2024-12-25"]


def test_what_a_release_saved_still_opens_as_it_was_read():
    saved = eb.Spec("old", eb.spec().text.replace('"auto"', '"2024-01-15..2024-01-19"'))
    assert eb.spec(saved, data={"screen": False})["calendar"]["holidays"] == ["2024-01-15"]


def test_holidays_that_a_model_gives_no_effect_are_warned_of(outcome, files):
    (files / "named.toml").write_text('extends = "paper"\n[calendar]\nholidays = "IL"')
    assert any("gives them no effect" in line for line in outcome("fit --model", "named.toml")[2])


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.risk(80, per_draw="no"),
        lambda fit: fit.risk(80, effort="2"),
        lambda fit: fit.forecast("24"),
        lambda fit: eb.fit(fit.census, quick="no"),
        lambda fit: eb.fit(fit.census, draws="20"),
        lambda fit: eb.paper.metrics(fit, weekly="no"),
    ],
)
def test_text_is_refused_for_a_number_or_a_switch(call):
    with pytest.raises(eb.InputError, match="is the text"):
        call(eb.load(FIT))


KEYS = {
    "day_groups": (["Mon-Fri", "Sat", "Sun"], {"work": ["Mon-Fri"], "rest": ["Sat", "Sun"]}),
    "shifts": ({"day": 8, "night": 20}, {"day": 7, "night": 19}),
    "holidays": ("2024-01-15", ["2024-01-22..2024-01-24"]),
    "changes": ("2024-01-15", ["2024-01-29"]),
    "shape": ("smooth", "hourly"),
    "streams.*": ({"share": "40%", "care": "3h"}, {"care": "2h", "share": "60%"}),
    "patients.enabled": (True, True),  # its other keys are refused once it is off
    "rush_hours": ([9, 23], [8, 20]),
    **dict.fromkeys(("screen", "pooled", "enabled"), (True, False)),
    **dict.fromkeys(("mean_stay", "time"), ("4h", ["3h", "5h"])),
    **dict.fromkeys(("arrival_rate", "exit_shape"), ([1] * 24, [2] * 168)),
}


def spoilt(value, other, seed):
    """With more in it: in text as for an option, and in a list or table as another item or within one."""
    if isinstance(value, dict):
        last = list(value)[-1]
        return [value | {last: item} for item in spoilt(value[last], other, seed)]
    if isinstance(value, list):
        return [[*value, "zz"], [*value, True], *([*value[:-1], item] for item in spoilt(value[-1], other, seed))]
    return mangled(str(value), str(value if isinstance(other, list | dict) else other), seed)[3:]


@pytest.mark.parametrize("section", SCHEMA)
def test_no_key_of_a_model_is_accepted_with_a_part_ignored(section):
    bases = [eb.spec("default"), eb.spec("paper"), eb.spec("patients")]

    def reading(base, key, value):
        with warnings.catch_warnings():
            warnings.simplefilter("error", eb.EdbayesWarning)
            try:
                return eb.spec(base, **{section: {key: value}})[section][key]
            except (eb.InputError, eb.EdbayesWarning):
                return None

    for key in SCHEMA[section]:
        values = KEYS.get(f"{section}.{key}") or KEYS.get(key, (0.2, 0.3))
        base = next(one for one in bases if reading(one, key, values[0]) is not None)
        alone = [reading(base, key, value) for value in values]
        assert None not in alone, key
        for value, other in (values, values[::-1]):
            forms = [form for form in spoilt(value, other, key) if str(form).count(str(value)) < 2]
            assert [form for form in forms[:40] if reading(base, key, form) in alone] == [], key
