"""Newer data is read as a fit's was, and a saved hour keeps its local time."""

import pickle

import pandas as pd
import pytest
from data.exports import assert_counts, assert_table, labels, make_department, make_table, save, stay_minutes

from edbayes.data.reading import read, read_like
from edbayes.data.times.saved_clock import clock_of, saved_zone
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ED, TABLE = make_department(), make_table()[["time", "occupancy"]]
FEED = TABLE.rename(columns={"occupancy": "Main"}).assign(Census=213)
RECIPE = read(FEED, columns={"occupancy": "Main"}).recipe


def test_named_columns_are_recalled_unless_others_are_named():
    assert_table(read_like(FEED, RECIPE), TABLE)
    assert_table(read_like(FEED.rename(columns={"time": "Timestamp"}), RECIPE), TABLE)
    assert set(read_like(FEED, RECIPE, columns={"occupancy": "Census"}).occupancy) == {213}


def test_data_of_another_shape_is_still_read():
    assert_counts(read_like(ED, RECIPE), ED)
    with pytest.warns(EdbayesWarning, match="The fit read 'Main' as occupancy.*so 'Census' was used"):
        read_like(FEED.drop(columns="Main"), RECIPE)


def test_a_column_that_won_against_another_is_recalled():
    log = ED[["arrival"]].assign(Discharge=ED.departure, **{"ED LOS (min)": stay_minutes(ED)})
    with pytest.warns(EdbayesWarning, match="second was used"):
        recipe = read(log.assign(Discharge=ED.departure + pd.to_timedelta((ED.index % 5 == 0) * 3, unit="D"))).recipe
    assert read_like(log, recipe).recipe.used["stay"] == "ED LOS (min)"


def test_rows_units_date_order_and_encoding_are_recalled(tmp_path):
    visits = ED.assign(kind=labels(ED, "מיון", "מרפאה"))
    log = visits.assign(arrival=ED.arrival.dt.strftime("%d/%m/%Y %H:%M"), LOS=stay_minutes(ED)).drop(
        columns="departure"
    )
    options = {"where": {"kind": "מיון"}, "stay_unit": "minutes", "encoding": "cp1255"}
    recipe = read(save(tmp_path / "a.csv", log, "cp1255"), **options).recipe
    early = ED.arrival < "2024-05-12"
    assert_counts(read_like(save(tmp_path / "b.csv", log[early], "cp1255"), recipe), visits[visits.kind == "מיון"])
    with pytest.raises(InputError, match="finds no row"):
        read_like(log.assign(kind="other"), recipe)
    with pytest.warns(EdbayesWarning, match="no such column, so all count"):
        assert_counts(read_like(ED, recipe), ED)


def test_a_sheet_is_recalled(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        TABLE.assign(occupancy=1).to_excel(book, sheet_name="Ward", index=False)
        TABLE.to_excel(book, sheet_name="ED", index=False)
    assert_table(read_like(path, read(path, sheet="ED").recipe), TABLE)


@pytest.mark.parametrize("here", ["Europe/London", "Asia/Tokyo", "No/Such_Zone"])
def test_saved_hours_keep_their_local_times(here):
    """A zone of another name plays the part of a database that differs."""
    made = pd.date_range("2024-03-01", "2024-11-20", freq="h", tz="Europe/London")
    opened = made.tz_convert(saved_zone(made.tz_convert("UTC"), here, clock_of(made)))
    for time in (opened, pickle.loads(pickle.dumps(opened))):
        assert time.tz_localize(None).equals(made.tz_localize(None)) and str(time.tz) == here
    assert [stamp.isoformat() for stamp in opened[::7]] == [stamp.isoformat() for stamp in made[::7]]
    if here != "No/Such_Zone":
        later = pd.date_range("2025-01-01", "2026-01-01", freq="D", tz="UTC")
        assert later.tz_convert(opened.tz).hour.equals(later.tz_convert(here).hour)


def test_a_pandas_that_cannot_use_the_saved_clock_says_so(monkeypatch):
    made = pd.date_range("2024-03-01", periods=5, freq="h", tz="UTC")
    monkeypatch.setattr("edbayes.data.times.saved_clock.clock_of", lambda time: time.missing)
    with pytest.raises(InputError, match="Upgrade pandas"):
        saved_zone(made, "No/Such_Zone", [[0, 0]])
