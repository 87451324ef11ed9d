from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data.exports import HOUR, assert_counts, assert_table, clean_census, make_table, noted, save, with_rows

from edbayes.data.reading import read, read_sites, require_fittable
from edbayes.errors import EdbayesWarning, InputError
from edbayes.files import write_csv

pytestmark = pytest.mark.filterwarnings("error")
TABLE = make_table()
SHARED = Path(__file__).parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data in ../shared is absent")


def blanked(table, rows, columns=("occupancy", "arrivals", "departures")):
    table = table.astype(dict.fromkeys(columns, float))
    table.loc[rows, list(columns)] = np.nan
    return table


def test_a_clean_table_needs_no_note():
    assert_table(census := read(TABLE), TABLE)
    assert census.notes == ()
    assert (census.tz, census.patient_hours, census.stay_counts) == (None, None, None)


@pytest.mark.parametrize("tz", [None, "Europe/London", "Asia/Kolkata"])
@pytest.mark.parametrize("columns", [2, 3, 4])
def test_a_written_census_reads_back_the_same(tmp_path, tz, columns):
    table = blanked(make_table("2024-10-20", tz=tz), [0, 1, 50, 299]).iloc[:, :columns]
    census = read(table)
    assert_table(census, table)
    write_csv(census.table, tmp_path / "c.csv")
    again = read(tmp_path / "c.csv", tz=tz)
    pd.testing.assert_frame_equal(again.table, census.table)
    assert (again.arrivals is None, again.departures is None) == (columns < 3, columns < 4)


def test_the_census_of_a_log_reads_back_the_same(tmp_path):
    pd.testing.assert_frame_equal(read(save(tmp_path / "c.csv", clean_census().table)).table, clean_census().table)


def test_blank_text_and_coded_cells_are_unknown():
    table = TABLE.astype(str)
    table.loc[[3, 4, 5, 6, 7], "occupancy"] = ["", "n/a", "#REF!", "<5", "999"]
    census = read(with_rows(table, ["Total", 9000, 2400, 2400]))
    assert_table(census, blanked(TABLE, [3, 4, 5, 6, 7], ["occupancy"]))
    assert noted(census) == {"no_time": 1, "blank_occupancy": 2, "text_occupancy": 2, "coded_occupancy": 1}


def test_a_blank_hour_is_not_midnight():
    table = TABLE.drop(columns="time").assign(date=TABLE.time.dt.date, hour=TABLE.time.dt.hour.mask(TABLE.index == 5))
    assert_table(read(table), blanked(TABLE, [5]))


def test_repeated_skipped_and_unsorted_hours():
    rows = pd.concat([TABLE.drop([20, 21]), TABLE[5:8], TABLE[10:11].assign(occupancy=1)])
    census = read(rows.sample(frac=1, random_state=0))
    assert_table(census, blanked(blanked(TABLE, [20, 21]), [10], ["occupancy"]))
    assert noted(census) == {"repeated_rows": 3, "conflicting_rows": 2, "skipped_hours": 2}


@pytest.mark.parametrize("minutes", [10, 15, 30])
def test_frequent_readings(minutes):
    per_hour = 60 // minutes
    table = make_table(hours=48 * per_hour, freq=f"{minutes}min")
    hourly = table.resample("h", on="time").agg({"occupancy": "first", "arrivals": "sum", "departures": "sum"})
    assert_table(read(table), hourly.reset_index())
    assert_table(read(table.drop(per_hour + 1)), blanked(hourly.reset_index(), [1], ["arrivals", "departures"]))


def test_readings_a_little_off_the_hour():
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-420, 420, len(TABLE)), unit="s")
    assert_table(census := read(TABLE.assign(time=TABLE.time + jitter)), TABLE)
    assert noted(census)["off_the_hour"] == np.count_nonzero(jitter.total_seconds())
    with pytest.warns(EdbayesWarning, match="30 minutes"):
        assert_table(read(TABLE.assign(time=TABLE.time + HOUR / 2)), TABLE)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("freq", ["h", "15min"])
def test_the_repeated_hour_follows_the_order_of_the_rows(direction, freq):
    table = make_table("2024-10-26", tz="Europe/London", freq=freq)
    wall = table.assign(time=table.time.dt.tz_localize(None))[::direction]
    assert_table(read(wall, tz="Europe/London"), read(table).table)


def test_24_rows_a_day_in_a_zone_with_clock_changes():
    table = make_table("2024-03-25", hours=24 * 220)
    census = read(table, tz="Europe/London")
    known = ~np.isnan(census.occupancy)
    expected = table[table.time != "2024-03-31 01:00"]
    assert census.time[known].tz_localize(None).tolist() == expected.time.tolist()
    assert census.occupancy[known].tolist() == expected.occupancy.tolist()
    assert census.time[~known].tolist() == [pd.Timestamp("2024-10-27 01:00", tz="UTC")]
    assert np.nanmax(np.abs(np.diff(census.occupancy) - (census.arrivals - census.departures)[:-1])) == 0


def test_flows_that_do_not_add_up():
    table = TABLE.copy()
    rise = int(table.occupancy.diff().idxmax()) - 1
    table.loc[rise, "arrivals"] = 0
    table.loc[250, "departures"] += 3
    census = read(table)
    assert_table(census, blanked(blanked(TABLE, [rise], ["arrivals"]), [rise, 250], ["departures"]))
    assert noted(census) == {"flows_mismatch": 2}
    with pytest.warns(EdbayesWarning, match="only occupancy is used"):
        assert read(TABLE.assign(arrivals=TABLE.arrivals.cumsum())).arrivals is None


def test_flows_of_the_hour_before_are_moved():
    late = TABLE.assign(arrivals=TABLE.arrivals.shift(), departures=TABLE.departures.shift())
    with pytest.warns(EdbayesWarning, match="moved back"):
        assert_table(read(late), blanked(TABLE, [299], ["arrivals", "departures"]))


def test_averages_are_rounded_aloud():
    with pytest.warns(EdbayesWarning, match="averages"):
        assert_table(read(TABLE.assign(occupancy=TABLE.occupancy + 0.25)), TABLE)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.assign(occupancy=TABLE.occupancy.mask(TABLE.index == 7, -2)), "row 8.*-2, is negative"),
        (TABLE.assign(arrivals=-1), "arrivals, -1, is negative"),
        (TABLE.assign(occupancy="85%"), "'85%' is not a number"),
        (TABLE.assign(occupancy=np.nan), "no reading"),
        (TABLE[::24], "no times of day"),
        (TABLE.assign(time=TABLE.index), "no dates|is not a date"),
    ],
    ids=range(6),
)
def test_refusals(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_short_or_constant_data_is_read_but_not_fitted():
    for rows in (1, 2, 3, 300):
        assert_table(census := read(TABLE[:rows]), TABLE[:rows])
        with pytest.raises(InputError, match="Too little data"):
            require_fittable(census)
    weeks = make_table(hours=336)
    require_fittable(read(weeks))
    with pytest.raises(InputError, match="constant, at 40"):
        require_fittable(read(weeks[["time"]].assign(occupancy=40)))


def test_a_census_is_passed_through_or_windowed():
    table = make_table(tz="Europe/Paris")
    census = read(table)
    assert read(census, tz="Europe/Paris") is census
    assert_table(read(census, start="2024-03-06", end="2024-03-06T04:00Z"), table[24:30])
    with pytest.raises(InputError, match="Europe/Paris, not UTC"):
        read(census, tz="UTC")


@needs_shared
def test_real_tables_keep_their_rows():
    for name, tz in (("rambam-hourly.csv", None), ("quebec-chul.csv", "America/Toronto")):
        assert_table(read(SHARED / name, tz=tz), pd.read_csv(SHARED / name, parse_dates=["time"]))


@needs_shared
def test_a_real_log_matches_brute_force():
    visits = pd.read_csv(SHARED / "short-stay-visits.csv.gz", parse_dates=["InRoomTS", "OutRoomTS"])
    visits = visits.rename(columns={"InRoomTS": "arrival", "OutRoomTS": "departure"})
    census = read(SHARED / "short-stay-visits.csv.gz", start="2024-02-01", end="2024-02-14")
    assert_counts(census, visits[visits.arrival < "2024-02-16"])


@needs_shared
def test_a_real_region_is_split_by_site():
    sites = read_sites(SHARED / "quebec-region.csv.gz", "site", tz="America/Toronto")
    totals = pd.read_csv(SHARED / "quebec-region.csv.gz", dtype={"site": str}).groupby("site").occupancy.sum()
    assert {name: np.nansum(census.occupancy) for name, census in sites.items()} == totals.to_dict()
