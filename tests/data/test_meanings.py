"""Units and clocks, refusals that name the true cause, and whether the result is believable."""

import numpy as np
import pandas as pd
import pytest
from data.exports import HOUR, assert_counts, make_department, minutes, noted, save, some, stay_minutes
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from edbayes.data.reading import read
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ED = make_department()
STAY, HOURLY = stay_minutes(ED), read(ED).table[["time", "occupancy"]].astype({"occupancy": int})


def in_zone(tz):
    return ED.apply(lambda times: times.dt.tz_localize(tz))


def as_utc(visits):
    return visits.apply(lambda times: times.dt.tz_convert(None))


@pytest.mark.parametrize("header", ["{}_UTC_DTTM", "{}UtcTime", "{} time (GMT)", "{} [UTC] datetime"])
def test_a_header_that_says_utc(header):
    visits = in_zone("America/Chicago")
    assert_counts(read(as_utc(visits).rename(columns=header.format), tz="America/Chicago"), visits)


def test_utc_said_in_a_title_or_a_column(tmp_path):
    for text in ("All times are in UTC\n" + ED.to_csv(index=False), ED.assign(time_zone="UTC")):
        with pytest.warns(EdbayesWarning, match="says UTC, but the times were read as the local clock"):
            read(save(tmp_path / "v.csv", text), tz="Europe/Paris")
    assert_counts(read(save(tmp_path / "v.csv", "UTC attendances\n" + ED.to_csv(index=False))), ED)


def test_a_header_with_an_offset_is_honoured_unless_it_labels_the_zone_itself():
    visits = in_zone("America/Chicago")
    assert_counts(read((as_utc(visits) + HOUR).rename(columns="{} (UTC+1)".format), tz="America/Chicago"), visits)
    assert_counts(read(ED.rename(columns="{} (UTC-06:00)".format), tz="America/Chicago"), visits)


@pytest.mark.parametrize("tz", ["Europe/London", "Asia/Kolkata", "Pacific/Auckland", "America/Denver"])
def test_local_dates_written_as_utc_instants(tz):
    visits = in_zone(tz)
    dates = visits.arrival.dt.normalize().dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    log = pd.DataFrame({"Arrival date": dates, "Arrival time": ED.arrival.dt.strftime("%H:%M"), "LOS (min)": STAY})
    assert_counts(read(log, tz=tz), visits)
    if tz in ("Europe/London", "Asia/Kolkata"):
        with pytest.raises(InputError, match="'Arrival date' seem to be local midnights.*--tz"):
            read(log)


@pytest.mark.parametrize("header", ["Occupancy (percent)", "Occupancy %", "occupancy_pct", "Occupancy [rate]"])
def test_a_header_that_says_percentage(header):
    table = HOURLY[["time"]].assign(**{header: HOURLY.occupancy + 50})
    with pytest.raises(InputError, match="is a percentage"):
        read(table)
    with pytest.warns(EdbayesWarning, match="says a percentage"):
        read(table, columns={"occupancy": header})
    assert read(table.assign(Census=HOURLY.occupancy)).occupancy.tolist() == HOURLY.occupancy.tolist()


@pytest.mark.parametrize(
    ("header", "stays"),
    [
        ("LOS (HHMM)", STAY // 60 * 100 + STAY % 60),
        ("LOS (h.mm)", STAY // 60 + STAY % 60 / 100),
        ("LOS (mm:ss)", STAY.map("{}:00".format)),
        ("LOS (dd:hh:mm)", STAY.map(lambda m: f"{m // 1440}:{m // 60 % 24:02}:{m % 60:02}")),
    ],
)
def test_a_stay_in_the_layout_that_its_header_gives(header, stays):
    assert_counts(read(ED[["arrival"]].assign(**{header: stays})), ED)


def test_a_stay_whose_values_or_header_belie_its_unit():
    with pytest.warns(EdbayesWarning, match="never end in 60 to 99"):
        assert_counts(read(ED[["arrival"]].assign(LOS_hours=STAY // 60 + STAY % 60 / 100)), ED)
    with pytest.warns(EdbayesWarning, match="says hours, but was read in minutes"):
        assert_counts(read(ED[["arrival"]].assign(LOS_hours=STAY), stay_unit="minutes"), ED)


@pytest.mark.parametrize("epoch", [CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900])
@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_workbook_counts_from_its_own_day_zero(tmp_path, epoch, as_numbers):
    visits, book = make_department(a_day=20, stay=600, days=20), Workbook()
    book.epoch = epoch
    book.active.append(["Arrival", "Length of stay"])
    for came, left in visits.itertuples(index=False):
        book.active.append([(came - epoch) / (24 * HOUR) if as_numbers else came, (left - came) / (24 * HOUR)])
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(tmp_path / "v.xlsx")
    assert_counts(read(tmp_path / "v.xlsx"), visits)


@pytest.mark.parametrize("other", ["ICD10", "Breach 12h", "Seen by 12:00", "LOINC 11283"])
def test_a_header_may_hold_digits(tmp_path, other):
    assert_counts(read(save(tmp_path / "v.csv", ED.assign(**{other: "x"}))), ED)
    with pytest.raises(InputError, match=f"Its columns are 'T1', 'T2', '{other}'"):
        read(save(tmp_path / "v.csv", ED.set_axis(["T1", "T2"], axis=1).assign(**{other: "x"})))


@pytest.mark.parametrize(("years", "message"), [(140, "2099 or later"), (-100, "before 1970")])
@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M"])
def test_shifted_years_are_named(years, message, style):
    shifted = ED.apply(lambda times: (times + pd.DateOffset(years=years)).dt.strftime(style))
    with pytest.raises(InputError, match=f"row 1: .*{message}, as when years are shifted"):
        read(shifted)


def stays_times(visits, factor):
    return visits.assign(departure=visits.arrival + (visits.departure - visits.arrival) * factor)


SCATTER = minutes(np.random.default_rng(0).integers(0, 12_000, 200) * -1440)
UNBELIEVABLE = {
    "weeks": (stays_times(make_department(a_day=5, days=400), 200), "stays", "typically 2..\\d days"),
    "minutes as hours": (make_department(a_day=9, days=150)[["arrival"]].assign(LOS_hours=STAY), "stays", "unit"),
    "hours as minutes": (ED[["arrival"]].assign(LOS_min=STAY / 60), "stays", "under 15 minutes"),
    "two populations": (stays_times(ED, np.where(some(ED, 0.2), 25, 1)), "stays", "last over 3 days"),
    "admitted stay a day": (stays_times(ED, np.where(some(ED, 0.2), 1700 / STAY + 1, 1)), "stays", "over 1 day"),
    "departures in utc": (ED.assign(departure=ED.departure + 5 * HOUR), "stays", "same clock"),
    "future": (ED + pd.Timedelta(weeks=3600), "dates", "in the future"),
    "own shifts": (ED[:200].apply(lambda times: times + SCATTER), "dates", "seldom anyone"),
    "night arrivals": (ED + 12 * HOUR, "clock", "Arrivals peak at 0[1-5]:00"),
    "utc in Chicago": (ED + 6 * HOUR, "clock", "UTC"),
    "night occupancy": (HOURLY.assign(time=HOURLY.time + 9 * HOUR), "clock", "Occupancy peaks at 0"),
    "percentage": (HOURLY.assign(occupancy=(HOURLY.occupancy / 0.4).round()), "counts", "as a percentage"),
    "running total": (HOURLY.assign(occupancy=HOURLY.index % 24 * 5 + HOURLY.index % 5), "counts", "running total"),
    "region": (HOURLY.assign(occupancy=HOURLY.occupancy + 900), "counts", "more than any one"),
}


@pytest.mark.parametrize("name", UNBELIEVABLE)
def test_an_unbelievable_department_is_read_with_a_warning(name):
    data, kind, message = UNBELIEVABLE[name]
    with pytest.warns(EdbayesWarning) as caught:
        census = read(data)
    assert f"implausible_{kind}" in noted(census)
    assert pd.Series([str(warning.message) for warning in caught]).str.contains(message).any()


@pytest.mark.parametrize(
    "visits",
    [
        make_department(a_day=10, stay=7000, days=200),
        make_department(a_day=100, stay=330, spread=1),
        make_department(a_day=4, days=100),
        make_department(a_day=300, stay=55, spread=0.3, hours=range(5, 22)),
    ],
    ids=["ward", "long stays", "tiny", "gym"],
)
def test_other_venues_are_believable(visits):
    assert_counts(census := read(visits), visits)
    read(census.table)
    read(census.table[["time", "occupancy"]])


@pytest.mark.parametrize(
    ("tz", "marked", "fault"),
    [
        ("Europe/Berlin", "arrival", "2 h too short"),
        ("Europe/London", "departure", "1 h too long"),
        ("Australia/Sydney", "arrival", "10 h too short"),
    ],
)
def test_utc_in_both_columns_but_marked_in_one(tz, marked, fault):
    visits = in_zone(tz)
    log = as_utc(visits).rename(columns={marked: f"{marked} UTC"})
    with pytest.raises(InputError, match=fault) if "Sydney" in tz else pytest.warns(EdbayesWarning) as said:
        read(log, tz=tz)
    assert "Sydney" in tz or any(fault in str(warning.message) for warning in said)
    assert_counts(read(as_utc(visits).add_suffix(" UTC"), tz=tz), visits)


@pytest.mark.parametrize("tz", ["Europe/London", "Europe/Berlin", "America/Chicago"])
@pytest.mark.parametrize("marked", ["arrival", "departure"])
def test_one_column_truly_in_utc_beside_a_local_one(tz, marked):
    visits = in_zone(tz)
    log = ED.assign(**{marked: visits[marked].dt.tz_convert("UTC")})
    assert_counts(read(log, tz=tz), visits)


@pytest.mark.parametrize("tz", ["America/Chicago", "Australia/Sydney"])
def test_a_local_time_of_departure_beside_an_arrival_in_utc(tz):
    visits = in_zone(tz)[STAY < 1440]
    log = pd.DataFrame(
        {"arrival": visits.arrival.dt.tz_convert("UTC"), "time out": visits.departure.dt.strftime("%H:%M")}
    )
    with pytest.warns(EdbayesWarning, match="a departure time but no date"):
        assert_counts(read(log, tz=tz), visits)


@pytest.mark.parametrize("slip", [-5, -1300])
def test_slips_and_wrong_dates_are_not_blamed_on_the_clock(slip):
    log = ED.assign(departure=ED.departure.mask(some(ED, 0.05), ED.arrival + minutes([slip])[0]))
    with pytest.warns(EdbayesWarning, match="set aside"):
        assert "two_clocks" not in noted(read(log, tz="Europe/Berlin"))


@pytest.mark.parametrize("label", ["%H:00", "%H", "%I %p", "Hour %H", "%H:00-%H:59"])
@pytest.mark.parametrize("hours_across", [True, False])
def test_a_grid_of_days_by_hours_is_refused_as_one(tmp_path, label, hours_across):
    table = HOURLY[HOURLY.time.between("2024-05-10", "2024-05-29 23:00")]
    grid = pd.DataFrame(
        table.occupancy.to_numpy().reshape(-1, 24),
        index=pd.Index(table.time[::24].dt.strftime("%Y-%m-%d"), name="date"),
        columns=pd.Index(table.time[:24].dt.strftime(label), name="hour"),
    )
    with pytest.raises(InputError, match="grid of days by hours"):
        read(save(tmp_path / "grid.csv", "Hourly census\n" + (grid if hours_across else grid.T).to_csv()))
    if label == "%H:00":
        unpivoted = read(grid.stack().rename("occupancy").reset_index())
        np.testing.assert_array_equal(unpivoted.occupancy, table.occupancy)
