import numpy as np
import pandas as pd
import pytest
from data.exports import assert_clean, assert_counts, assert_table, make_table, make_visits, noted, save, with_rows

from edbayes.data.reading import read
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
VISITS = make_visits()
MINUTES = (VISITS.departure - VISITS.arrival).dt.total_seconds() / 60


def rewritten(write, visits=VISITS):
    return visits.assign(arrival=write(visits.arrival), departure=write(visits.departure))


def serial(times):
    return (times - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


def epoch(times):
    return times.dt.as_unit("s").astype("int64")


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M",
        "%Y-%m-%d %H:%M:%S.0000000",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%d.%m.%Y %H.%M",
        "%d-%m-%Y %Hh%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M\u202f%p",
        "%m/%d/%Y %H%M",
        "%d %b %Y %H:%M",
        "%d mars %Y %H:%M",
        "%d. März %Y, %H:%M",
        "%A, %B %d, %Y at %I:%M%p",
        "%d%b%Y:%H:%M:%S",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
    ],
)
def test_written_times(form):
    assert_clean(read(rewritten(lambda times: times.dt.strftime(form))))


def test_midnight_written_as_a_date_alone():
    visits = make_visits()
    visits.loc[300, ["arrival", "departure"]] = pd.Timestamp("2024-03-08 00:00"), pd.Timestamp("2024-03-08 02:00")
    visits.loc[301, ["arrival", "departure"]] = pd.Timestamp("2024-03-08 21:00"), pd.Timestamp("2024-03-09 00:00")
    assert_counts(read(rewritten(lambda t: t.dt.strftime("%d/%m/%Y %H:%M").str.removesuffix(" 00:00"), visits)), visits)


def test_spreadsheet_serials(tmp_path):
    for write in (serial, lambda times: serial(times).round(4), lambda times: serial(times) - 1e-9):
        assert_clean(read(rewritten(write)))
    assert_clean(read(save(tmp_path / "v.csv", rewritten(serial).to_csv(sep=";", decimal=","))))
    assert read(pd.DataFrame({"time": [45292.999999999], "occupancy": [3]})).time[0] == pd.Timestamp("2024-01-02")


@pytest.mark.parametrize(
    "write",
    [
        epoch,
        lambda times: (epoch(times) * 1000).astype(str),
        lambda times: times.dt.strftime("%Y-%m-%dT%H:%M%z"),
        lambda times: times.dt.strftime("%d %b %Y %H:%M %z"),
        lambda times: times.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%MZ"),
        lambda times: times.dt.tz_convert("Asia/Tokyo"),
    ],
)
def test_absolute_times(write):
    visits = make_visits(tz="America/Toronto")
    census = read(rewritten(write, visits), tz="america/toronto")
    assert census.tz == "America/Toronto"
    assert_counts(census, visits)


@pytest.mark.parametrize(
    "clock",
    [
        lambda times: times.dt.strftime("%H:%M"),
        lambda times: times.dt.strftime("%I:%M %p"),
        lambda times: times.dt.strftime("%H%M"),
        lambda times: times.dt.strftime("%H.%M"),
        lambda times: times.dt.strftime("1899-12-30 %H:%M:%S"),
        lambda times: times.dt.hour * 100 + times.dt.minute,
        lambda times: times.dt.hour * 10000 + times.dt.minute * 100,
        lambda times: serial(times) % 1,
        lambda times: times.dt.time,
        lambda times: times - times.dt.normalize(),
    ],
)
def test_date_and_time_apart(clock):
    a, d = VISITS.arrival, VISITS.departure
    columns = {"Arrival Date": a.dt.date, "Arrival Time": clock(a), "Date out": d.dt.normalize(), "Time out": clock(d)}
    assert_clean(read(pd.DataFrame(columns)))


def test_date_and_time_under_a_merged_header(tmp_path):
    body = VISITS.to_csv(index=False, header=False).replace(" ", ",")
    assert_clean(read(save(tmp_path / "v.csv", f"Visit,Arrival,,Departure,\nID,Date,Time,Date,Time\n{body}")))


def test_hours_of_a_table_in_their_own_column():
    table = make_table(start="2024-03-05 01:00")
    before = table.time - pd.Timedelta(hours=1)
    for date, hour in (
        (table.time, table.time.dt.hour),
        (table.time, table.time.dt.hour * 100),
        (table.time, table.time.dt.hour.map(lambda h: f"{h:02}:00-{h + 1:02}:00")),
        (before, before.dt.hour + 1),
        (before, (before.dt.hour + 1).astype(str) + ":00"),
    ):
        assert_table(read(table.drop(columns="time").assign(Date=date.dt.strftime("%d/%m/%Y"), Hour=hour)), table)


def test_one_date_with_times_in_and_out():
    frame = rewritten(lambda times: times.dt.strftime("%H:%M")).assign(date=VISITS.arrival.dt.date)
    with pytest.warns(EdbayesWarning, match="within 24 hours"):
        assert_clean(read(frame))
    with pytest.raises(InputError, match="no dates.*arrival_date"):
        read(frame.drop(columns="date"))


@pytest.mark.parametrize(
    ("header", "stay", "unit"),
    [
        ("LOS (min)", MINUTES, None),
        ("LOS_hours", (MINUTES / 60).round(2), None),
        ("StayDays", MINUTES / 1440, None),
        ("los", (MINUTES / 60).astype(str).str.replace(".", ","), "hours"),
        ("los seconds", (MINUTES * 60).map("{:,.0f}".format), None),
        ("Length of stay", MINUTES.map(lambda m: f"{m // 60:.0f}:{m % 60:02.0f}"), None),
        ("duration", MINUTES.map("{:.0f} min".format), None),
        ("stay", VISITS.departure - VISITS.arrival, None),
    ],
    ids=range(8),
)
def test_arrival_and_length_of_stay(header, stay, unit):
    assert_clean(read(pd.DataFrame({"arrival": VISITS.arrival, header: stay}), stay_unit=unit))


def test_a_stay_without_a_unit_asks():
    with pytest.raises(InputError, match="--stay-unit"):
        read(pd.DataFrame({"arrival": VISITS.arrival, "los": MINUTES}))


def test_date_order_is_decided_once_or_asked():
    table = make_table()
    text = table.assign(time=table.time.dt.strftime("%d/%m/%Y %H:%M"))
    with pytest.raises(InputError, match="row 1.*'05/03/2024'.*--date-order day-first or --date-order month-first"):
        read(text[:100])
    assert_table(read(text[:100], date_order="day-first"), table[:100])
    assert read(text[:5], date_order="month-first").time[0] == pd.Timestamp("2024-05-03")
    assert_table(read([text[:100], text[100:]]), table)
    with pytest.raises(InputError, match="row 193.*'13/03/2024'"):
        read(text, date_order="month-first")
    with pytest.raises(InputError, match="row 301.*other way round"):
        read(with_rows(text, ["03/18/2024 10:00", 1, 1, 1]))


def test_two_digit_years_that_may_come_first_ask():
    table = make_table()
    text = table.assign(time=table.time.dt.strftime("%y/%m/%d %H:%M"))
    with pytest.raises(InputError, match="year-first"):
        read(text)
    assert_table(read(text, date_order="year-first"), table)


def test_dates_half_swapped_by_a_spreadsheet_are_refused():
    table = make_table()
    mangled = [t.replace(month=t.day, day=t.month) if t.day <= 12 else f"{t:%d/%m/%Y %H:%M}" for t in table.time]
    with pytest.raises(InputError, match="swapped day and month"):
        read(table.assign(time=mangled))


def test_a_clock_without_am_and_pm_is_refused():
    for frame in (VISITS, make_table()):
        text = frame.apply(lambda c: c.dt.strftime("%Y-%m-%d %I:%M") if c.dtype.kind == "M" else c)
        with pytest.raises(InputError, match="AM and PM"):
            read(text)


@pytest.mark.parametrize(
    ("start", "arrival", "departure", "minutes"),
    [
        ("2024-10-20", "2024-10-27 01:40", "2024-10-27 01:10", 30),
        ("2024-10-20", "2024-10-27 00:30", "2024-10-27 02:30", 180),
        ("2024-03-25", "2024-03-31 00:30", "2024-03-31 02:30", 60),
        ("2024-03-25", "2024-03-31 01:30", "2024-03-31 04:00", 90),
        ("2024-03-25", "2024-03-31 01:30", "2024-03-31 02:10", 40),
    ],
)
def test_stays_across_clock_changes(start, arrival, departure, minutes):
    log = rewritten(lambda times: times.dt.tz_localize(None), make_visits(start, tz="Europe/London"))
    without, including = (read(f, tz="Europe/London") for f in (log, with_rows(log, ["x", arrival, departure])))
    assert np.nansum(including.patient_hours - without.patient_hours) == pytest.approx(minutes / 60)
    assert np.flatnonzero(including.stay_counts - without.stay_counts).tolist() == [minutes // 15]


def test_a_peak_stays_at_eleven_all_year():
    time = pd.date_range("2024-01-01", "2024-12-31", freq="h", tz="Europe/London")
    occupancy = 5 + 20 * (time.hour == 11)
    for written in (time.tz_localize(None), time.tz_convert("UTC").astype(str)):
        census = read(pd.DataFrame({"time": written, "occupancy": occupancy}), tz="Europe/London")
        assert census.time.equals(time.as_unit(census.time.unit))
        assert set(census.time.hour[census.occupancy == 25]) == {11}


def test_utc_without_a_zone_warns():
    table = make_table(tz="UTC")
    named = table.assign(time=table.time.dt.tz_localize(None)).rename(columns={"time": "Time (UTC)"})
    for frame in (table, table.astype(str), table.assign(time=epoch(table.time)), named):
        with pytest.warns(EdbayesWarning, match="UTC.*--tz"):
            assert_table(read(frame), table)
        assert_table(read(frame, tz="Asia/Tokyo"), table)


@pytest.mark.parametrize("tz", ["America/Toronto", "Asia/Kolkata", "Asia/Tokyo", "Asia/Kathmandu"])
def test_offsets_without_a_zone_keep_the_written_clock(tz):
    table = make_table(tz=tz)
    census = read(table.astype(str))
    assert_table(census, table)
    assert census.time.hour.tolist() == table.time.dt.hour.tolist()
    assert "zone" in noted(census)
    with pytest.raises(InputError, match="row 301.*--tz"):
        read(with_rows(table, ["2024-03-20 10:00", 1, 1, 1]))
