"""What other programs write, what they damage, and columns whose headers mislead."""

import gzip
import shlex
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from data.exports import (
    HOUR,
    assert_counts,
    assert_table,
    labels,
    make_department,
    make_table,
    minutes,
    noted,
    save,
    some,
    stay_minutes,
)
from data.sound_exports import sound_export

from edbayes import limits
from edbayes.data.formats import unpacking
from edbayes.data.reading import read
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ED = make_department(a_day=80, days=16)
CAME, LEFT, STAY, ADMITTED = ED.arrival, ED.departure, stay_minutes(ED), some(ED, 0.25)
ZONE = "America/Chicago"
ZONED = ED.apply(lambda times: times.dt.tz_localize(ZONE))
TEXT = ED.to_csv(index=False)


def written(style, visits=ED):
    return visits.apply(lambda times: times.dt.strftime(style))


def during(share):
    return CAME + minutes(STAY * share)


@pytest.mark.parametrize(
    "style",
    [
        "%Y%m%d%H%M%S%z",
        "%Y%m%d%H%M%z",
        "%Y%m%d%H%M%S.0000%z",
        "%Y%m%dT%H%M%SZ",
        "%Y-%m-%d %H:%M:%S %z %Z",
        "%Y-%m-%d %H:%M:%S.000 %z Etc/UTC",
        "%Y-%m-%dT%H:%M%z[Etc/UTC]",
        "%a %b %d %Y %H:%M:%S GMT%z (Coordinated Universal Time)",
        "%a %b %d %H:%M:%S UTC %Y",
        "%a %b %d %H:%M:%S %z %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d-%b-%y %I.%M.%S.000000 %p +00:00",
    ],
)
@pytest.mark.parametrize("zone", ["UTC", "Asia/Kolkata"])
def test_standard_times_with_offsets(style, zone):
    there = ZONED.apply(lambda times: times.dt.tz_convert(zone if "%z" in style else "UTC"))
    assert_counts(read(written(style, there), tz=ZONE), ZONED)


@pytest.mark.parametrize(
    "style",
    [
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S.000",
        "%Y-%m-%d-%H.%M.%S.000000",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%I:%M %p, %m/%d/%Y",
        "%Y年%m月%d日 %H時%M分",
        "%Y年%m月%d日%H:%M",
        '="%d/%m/%Y %H:%M"',
        "'%Y-%m-%d %H:%M",
    ],
)
def test_standard_local_times(tmp_path, style):
    assert_counts(read(save(tmp_path / "v.csv", written(style))), ED)


@pytest.mark.parametrize(
    ("style", "before", "after"),
    [
        ("%Y. %m. %d. %p %I:%M:%S", "오전", "오후"),
        ("%Y년 %m월 %d일 %p %I:%M", "오전", "오후"),
        ("%Y/%m/%d %p%I:%M", "午前", "午後"),
        ("%Y/%m/%d %p %I:%M:%S", "上午", "下午"),
        ("%Y-%m-%d %p %I:%M", "AM", "PM"),
        ("%d/%m/%Y %I:%M:%S %p", "ص", "م"),
        ("%d/%m/%Y %I:%M %p", "πμ", "μμ"),
        ("%d/%m/%Y %I:%M %p", "π.μ.", "μ.μ."),
        ("%d/%m/%Y %I:%M:%S %p", "a.\xa0m.", "p.\xa0m."),
        ("%d/%m/%Y %I:%M %p", "SA", "CH"),
        ("%d.%m.%Y %p %I:%M", "ÖÖ", "ÖS"),
        ("%d.%m.%Y %I:%M %p", "vorm.", "nachm."),
        ("%m/%d/%Y, %I:%M\u202f%p", "AM", "PM"),
    ],
)
def test_other_languages_halves_of_the_day(style, before, after):
    def spelt(style):
        return written(style).apply(lambda cells: cells.str.replace("AM", before).str.replace("PM", after))

    assert_counts(read(spelt(style)), ED)
    clocks = spelt("%p %I:%M" if style.index("%p") < style.index("%I") else "%I:%M %p").arrival
    assert_counts(read(pd.DataFrame({"Date": CAME.dt.date, "Arrival time": clocks, "LOS (min)": STAY})), ED)


@pytest.mark.parametrize(
    "headers",
    ["period.start,period.end", "Encounter.actualPeriod.start,Encounter.actualPeriod.end", "PV1-44,PV1-45"],
)
def test_standard_names(headers):
    assert_counts(read(ED.set_axis(headers.split(","), axis=1).assign(status="finished")), ED)


def test_a_table_of_periods_is_no_log():
    table = make_table()[["time", "occupancy"]]
    assert_table(read(table.rename(columns={"time": "Period start"}).assign(period_end=table.time + HOUR)), table)


def in_quotes(text, end=""):
    return "".join('"' + line.replace('"', '""') + f'"{end}\r\n' for line in text.splitlines())


@pytest.mark.parametrize(
    "text",
    [
        "sep=#\n" + TEXT.replace(",", "#"),
        '\ufeff"sep=¦"\r\n' + TEXT.replace(",", "¦"),
        TEXT.replace(",", "^"),
        in_quotes(TEXT),
        "\ufeff" + in_quotes(ED.assign(note="a, b").to_csv(index=False), ";;"),
        "arrival,departure\n" + in_quotes(TEXT.partition("\n")[2]),
        "".join(",".join(f'="{cell}"' for cell in line.split(",")) + "\n" for line in TEXT.splitlines()),
        ED.to_csv(sep=" ", quoting=1, index_label=False),
        '"arrival"\t"departure"\n' + ED.to_csv(header=False, sep="\t", quoting=1),
        "arrival;departure;sex\n" + ED.assign(sex="F").to_csv(header=False, sep=";"),
    ],
    ids=range(10),
)
def test_files_from_spreadsheets_and_r(tmp_path, text):
    assert_counts(read(save(tmp_path / "v.csv", text)), ED)


@pytest.mark.parametrize("style", ["1899-12-30 %H:%M:%S", "31/12/1899 %H:%M", "1/0/1900 %I:%M %p", "01.01.1970 %H:%M"])
def test_a_time_on_a_dummy_date(style):
    log = pd.DataFrame({"Arrival date": CAME.dt.date, "Arrival time": CAME.dt.strftime(style), "LOS (min)": STAY})
    assert_counts(read(log, tz=ZONE), ZONED)


def test_a_dummy_date_marked_as_utc_or_filled_in_as_today():
    log, clocks = pd.DataFrame({"Arrival date": CAME.dt.date, "LOS (min)": STAY}), CAME - CAME.dt.normalize()
    typed = pd.Timestamp("1899-12-31", tz="UTC") + clocks
    for times in (typed, typed.dt.strftime("1970-01-01T%H:%M:%S.000Z"), typed.astype(str)):
        with pytest.warns(EdbayesWarning, match="dummy date.*marked as UTC"):
            assert_counts(read(log.assign(**{"Arrival time": times}), tz=ZONE), ZONED)
    with pytest.raises(InputError, match="every time under 'Arrival time' has the same date"):
        read(log.assign(**{"Arrival time": pd.Timestamp("2025-01-07") + clocks}))


LONG = ED.assign(departure=LEFT + 26 * HOUR * some(ED, 0.02).astype(int))
LENGTH = LONG.departure - CAME


@pytest.mark.parametrize(
    "stays",
    [
        pd.Timestamp("1899-12-31") + LENGTH,
        (pd.Timestamp("1899-12-30") + LENGTH).dt.strftime("%m/%d/%Y %I:%M %p"),
        (pd.Timestamp("1900-01-01") + LENGTH).dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        pd.Timestamp("1970-01-01") + LENGTH,
        (pd.Timestamp("1899-12-31") + LENGTH).astype(str).str.removeprefix("1899-12-31 "),
        LENGTH.map(pd.Timedelta.isoformat),
        stay_minutes(LONG).map("PT{}M".format),
    ],
    ids=range(7),
)
def test_a_stay_on_a_dummy_date_or_in_iso_form(stays):
    assert_counts(read(ED[["arrival"]].assign(LOS=stays)), LONG)


BUSY = make_department()


@pytest.mark.parametrize(
    ("column", "hour", "half", "cause"),
    [("arrival", 12, "AM", "noon"), ("departure", 12, "AM", "noon"), ("departure", 0, "PM", "midnight")],
)
def test_twelve_o_clock_in_the_wrong_half(column, hour, half, cause):
    log = written("%m/%d/%Y %I:%M %p", BUSY)
    log[column] = log[column].mask(BUSY[column].dt.hour == hour, log[column].str[:-2] + half)
    with pytest.raises(InputError, match=f"'{column}' has no time from.*{cause}"):
        read(log)


@pytest.mark.parametrize("style", ["%Y-%m-%d %I:%M", "%Y-%m-%d %I:%M AM"])
def test_departures_that_lost_their_pm(style):
    with pytest.raises(InputError, match="every time under 'departure' is before 13:00"):
        read(ED.assign(departure=LEFT.dt.strftime(style)))


def test_an_unquoted_comma_in_every_row_is_not_taken_for_row_names(tmp_path):
    text = ED.assign(name="@").rename_axis("id").to_csv().replace("@", "Doe, J")
    with pytest.raises(InputError, match="5 cells under 4 headers"):
        read(save(tmp_path / "v.csv", text))


def test_day_numbers_cut_to_one_decimal():
    with pytest.raises(InputError, match="rounded to too few digits"):
        read(((ED - pd.Timestamp("1899-12-30")) / (24 * HOUR)).round(1))


def test_a_unit_that_closes_for_lunch_has_not_lost_its_noon():
    clinic = make_department(stay=20, hours=[8, 9, 10, 11, 13, 14, 15])
    assert_counts(read(clinic), clinic)


@pytest.mark.parametrize("spell", ["{:.5E}".format, lambda number: int(float(f"{number:.5e}"))])
@pytest.mark.parametrize("scale", [1, 1000, None])
def test_long_numbers_cut_to_six_digits(spell, scale):
    numbers = ED.apply(lambda times: (times - pd.Timestamp(0)).dt.total_seconds() * scale) if scale else None
    with pytest.raises(InputError, match="rounded to too few digits"):
        read((numbers if scale else written("%Y%m%d%H%M").astype(int)).map(spell))


@pytest.mark.parametrize("damage", ["rows", "blanks", "arrivals"])
def test_zeros_that_were_left_out(damage):
    table = read(make_department(a_day=20, days=40)).table.dropna().astype({"occupancy": float, "arrivals": float})
    read(table[~some(table, 0.1)])
    table = table[["time", "occupancy", "arrivals"]]
    column = "arrivals" if damage == "arrivals" else "occupancy"
    table = table.assign(**{column: table[column].replace(0, np.nan)})
    with pytest.warns(EdbayesWarning, match=f"'{column}' is often 1 but never 0"):
        read(table.dropna() if damage == "rows" else table)


@pytest.mark.parametrize("form", ["frame", "csv", "parquet", "xlsx"])
@pytest.mark.parametrize(
    "columns",
    [
        {"Arrival": CAME, "Departure": labels(ED, "Home", "Ward 7", "4 West"), "Discharge time": LEFT},
        {"Arrival": labels(ED, "Ambulance", "Walk-in"), "Arrived": CAME, "Left": "N", "LOS (min)": STAY},
    ],
    ids=["departure", "arrival"],
)
def test_a_column_of_words_is_no_time_whatever_its_header(tmp_path, columns, form):
    log, path = pd.DataFrame(columns), tmp_path / f"v.{form}"
    if form != "frame":
        getattr(log, f"to_{form.replace('xlsx', 'excel')}")(path, index=False)
    assert_counts(read(log if form == "frame" else path), ED)


def test_a_departure_that_is_only_words_is_named():
    with pytest.raises(InputError, match="no visit has a departure that can be used under 'departure'"):
        read(ED.assign(departure="Home"))


BOARDED = LEFT - minutes(ADMITTED * STAY * 0.7)


@pytest.mark.parametrize(
    ("columns", "role", "header"),
    [
        ({"Arrival": during(0.3), "Departure": LEFT, "T0": CAME}, "arrival", "T0"),
        ({"Check-in": during(0.2), "Departure": LEFT, "Heure de contact": CAME}, "arrival", "Heure de contact"),
        ({"Arrival": during(0.2), "ED arrival time": CAME, "Departure": LEFT}, "arrival", "ED arrival time"),
        ({"Start": CAME - minutes(20 + STAY % 40), "Door time": CAME, "End": LEFT}, "arrival", "Door time"),
        ({"Arrival": CAME, "Departure": during(0.7), "X9": LEFT}, "departure", "X9"),
        ({"Arrival": CAME, "Departure time": LEFT, "Departure": during(0.7)}, "departure", "Departure time"),
        ({"Arrival": CAME, "Check-out": BOARDED, "Off tracking board": LEFT}, "departure", "Off tracking board"),
        ({"Arrival": CAME, "LOS (min)": STAY * 0.6 // 1, "Gone": LEFT}, "departure", "Gone"),
        (
            {"Arrival": CAME, "End": LEFT + minutes(30 + STAY % 90), "Patient gone at": LEFT},
            "departure",
            "Patient gone at",
        ),
        ({"Arrival": CAME, "End": LEFT + minutes(ADMITTED * 2000), "T9": LEFT}, "departure", "T9"),
        ({"Arrival": CAME, "Departure": LEFT + minutes(40 + STAY % 9), "Left ED": LEFT}, "departure", "Left ED"),
        ({"Arrival": CAME, "Departure": 1 + STAY % 3, "Discharge time": LEFT}, "departure", "Discharge time"),
        ({"Arrival": CAME, "Out": during(0.6), "Hospital discharge": LEFT}, "departure", "Hospital discharge"),
    ],
    ids=range(13),
)
def test_every_column_of_times_is_judged(tmp_path, columns, role, header):
    path = save(tmp_path / "v.csv", pd.DataFrame(columns).to_csv(index=False, date_format="%d/%m/%Y %H:%M"))
    with pytest.warns(EdbayesWarning) as caught:
        read(path)
    assert any(f"--column {role}='{header}'" in str(warning.message) for warning in caught)
    assert_counts(read(path, columns={role: header}), ED)


def test_a_time_of_day_alone_is_judged_too():
    log = ED.assign(departure=during(0.6), Q=LEFT.dt.strftime("%H:%M"))
    with pytest.warns(EdbayesWarning, match="--column departure_time='Q'"):
        read(log)


@pytest.mark.parametrize(
    ("header", "real", "unreal", "option"),
    [
        ("status", "finished", "entered-in-error", "--where 'status!=entered-in-error'"),
        ("Disposition", "Left without being seen", "VOIDED", "--where 'Disposition!=VOIDED'"),
        ("Outcome", "Not cancelled", "Did not attend", "--where 'Outcome!=Did not attend'"),
        ("c7", "1 - Seen", "9 - Registered in error", "--where 'c7!=9 - Registered in error'"),
        ("Statut", "Terminé", "Annulé", "--where 'Statut!=Annulé'"),
        ("IsDeleted", 0, 1, "--where 'IsDeleted=0'"),
        ("NO_SHOW_YN", "N", "Y", "--where 'NO_SHOW_YN=N'"),
        ("Record status", "Active", "Test", "--where 'Record status!=Test'"),
        ("Attended", "Yes", "No", "--where 'Attended!=No'"),
        ("Cancel reason", None, "Wrong patient", "--where 'Cancel reason='"),
    ],
)
def test_visits_that_never_took_place(header, real, unreal, option):
    others = make_department(3, 3, days=16)
    log = pd.concat([ED.assign(**{header: real}), others.assign(**{header: unreal})])
    with pytest.warns(EdbayesWarning, match=f"'{header}' marks {len(others)} rows") as caught:
        read(log)
    assert str(caught[0].message).endswith(f"{option}.")
    assert_counts(read(log, where=shlex.split(option)[1::2]), ED)


def test_a_rare_label_of_a_visit_never_made_is_not_quoted():
    status = np.where(ED.index % 25 == 0, "Cancelled", np.where(ED.index == 7, "Duplicate of Jo Doe", "Seen"))
    with pytest.warns(EdbayesWarning, match="with --where 'S!=Cancelled' --where 'S!=VALUE'.$"):
        read(ED.assign(S=status))


@pytest.mark.parametrize("share", [0.7, 0.92])
def test_discharges_of_those_sent_home_leave_the_arrivals(share):
    table = make_table()
    home = np.random.default_rng(0).binomial(table.departures, share)
    census = read(table.drop(columns="departures").assign(Discharges=home))
    assert_table(census, table.drop(columns="departures"))
    assert census.departures is None and "departures_left_out" in noted(census)
    with pytest.warns(EdbayesWarning, match="'departures' counts .*arrivals stand"):
        assert_table(read(table.assign(departures=home)), table.drop(columns="departures"))


@pytest.mark.slow
def test_sound_exports_raise_few_alarms(tmp_path):
    alarms = []
    for seed in range(200):
        table, style, visits = sound_export(seed)
        if seed % 5 == 0:
            table = save(tmp_path / "v.csv", table.to_csv(index=False, date_format=style))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            census = read(table)
        alarms += [str(warning.message) for warning in caught[:1]]
        assert_counts(census[:48], visits)
    assert len(alarms) < 4, alarms


@pytest.mark.parametrize("header", ["MRN", "K"])
@pytest.mark.parametrize("others", [1, 0])
def test_no_message_quotes_a_frequent_attender(header, others):
    log = ED.assign(**{header: np.where(ED.index % 20 == 0, 7654321, 7600000 + others * ED.index + ED.index % 9)})
    for options in (
        {"where": {header: 1}},
        {"columns": {"admitted": header}},
        {"columns": {"admitted": header}, "admitted": "1"},
        {"columns": {"arrival": header}},
        *[{"columns": {"stream": header}}] * (header == "MRN" or others),
    ):
        with pytest.raises(InputError) as refusal:
            read(log, **options)
        assert "7654321" not in str(refusal.value)


def test_a_file_past_the_limit_is_refused_without_being_held(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "_HELD_UNCHECKED", 2**20)
    (path := tmp_path / "v.gz").write_bytes(gzip.compress(TEXT.encode() + b"\n" * 30_000_000, 1))
    monkeypatch.setattr(limits, "MAX_ROWS", 29_000_000)
    tracemalloc.start()
    with pytest.raises(InputError, match="limit of 29,000,000 rows"):
        read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000


@pytest.mark.parametrize("packing", ["csv", "gz", "zip", "zst"])
def test_a_large_file_within_the_limit_is_read_on_a_second_pass(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(unpacking, "_HELD_UNCHECKED", 1000)
    monkeypatch.setattr(unpacking, "_CHUNK", 500)
    path = tmp_path / f"v.{packing}"
    if packing == "zst":
        path.write_bytes(pa.compress(TEXT.encode(), "zstd", asbytes=True))
    else:
        ED.to_csv(path, index=False)
    assert_counts(read(path), ED)
