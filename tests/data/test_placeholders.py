import numpy as np
import pandas as pd
import pytest
from data.exports import (
    HOUR,
    assert_counts,
    assert_table,
    make_department,
    make_table,
    minutes,
    noted,
    some,
    stay_minutes,
)

from edbayes.data.reading import read
from edbayes.errors import EdbayesWarning

pytestmark = pytest.mark.filterwarnings("error")
ED = make_department().loc[lambda log: log.departure.dt.strftime("%H:%M") != "23:59"]
DAY, STAY = ED.arrival.dt.normalize(), stay_minutes(ED)
LOST = some(ED, 0.015) & (ED.arrival < "2024-05-30")
UNIT = make_department(1, 50, 150, hours=range(7, 16), weekdays=5)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (ED.assign(departure=ED.departure.mask(LOST, DAY + pd.Timedelta("23:59:59"))), "exactly 23:59:59"),
        (ED.assign(departure=ED.departure.mask(LOST, DAY + pd.Timedelta("23:59:00"))), "exactly 23:59,"),
        (ED.assign(departure=ED.departure.mask(LOST, ED.arrival + 24 * HOUR)), "exactly 24.0 h"),
        (ED.assign(departure=ED.departure.mask(LOST, pd.Timestamp("2024-05-31 17:00:30"))), "ended together"),
        (ED[["arrival"]].assign(LOS_min=STAY.mask(LOST, 999)), "exactly 999 minutes"),
        (ED[["arrival"]].assign(LOS_min=STAY.mask(LOST, 9999)), "exactly 9999 minutes"),
        (ED[["arrival"]].assign(LOS_hours=(STAY / 60).mask(LOST, 99)), "exactly 99 hours"),
    ],
    ids=range(7),
)
def test_a_made_up_departure_is_unknown(log, message):
    with pytest.warns(EdbayesWarning, match=message):
        census = read(log)
    assert_counts(census, ED[~LOST])
    assert noted(census)["default_departure"] == LOST.sum()


def test_the_end_of_the_day_in_a_unit_that_closed_long_before():
    lost = some(UNIT, 0.015) & (UNIT.arrival < "2024-05-28")
    log = UNIT.assign(departure=UNIT.departure.mask(lost, UNIT.arrival.dt.normalize() + pd.Timedelta("23:59:59")))
    with pytest.warns(EdbayesWarning, match="23:59:59"):
        assert_counts(read(log), UNIT[~lost])


@pytest.mark.parametrize("a_day", [40, 300])
@pytest.mark.parametrize("form", ["departure", "seconds apart", "stay so far"])
def test_patients_stamped_with_the_time_of_the_export_are_still_present(form, a_day):
    visits, now = make_department(2, a_day, days=14), pd.Timestamp("2024-05-18 16:20")
    log = visits[visits.arrival < now]
    jitter = pd.to_timedelta(log.index % 40 * (form == "seconds apart"), unit="s")
    log = log.assign(departure=log.departure.mask(log.departure >= now, now + jitter))
    census = read(log[["arrival"]].assign(LOS_min=stay_minutes(log)) if form == "stay so far" else log)
    assert census.time[-1] == log.arrival.max().floor("h")
    assert_counts(census, visits)
    assert noted(census)["still_present"] >= (log.departure >= now).sum()


@pytest.mark.parametrize("rounding", ["1min", "15min"])
def test_a_log_of_ended_visits_has_no_time_of_export(rounding):
    visits = make_department(7, 200, 70, days=12).apply(lambda times: times.dt.round(rounding))
    for now in pd.date_range("2024-05-16 06:00", periods=12, freq="97min"):
        assert "export_time" not in noted(read(visits[visits.departure < now].rename_axis("ID")))


def test_stays_cut_off_at_the_end_of_each_day_are_pointed_out():
    with pytest.warns(EdbayesWarning, match="end at exactly 23:59, though arrivals go on"):
        read(ED.assign(departure=ED.departure.clip(upper=DAY + pd.Timedelta("23:59:00"))))


def test_a_pile_at_another_time_is_counted_as_written_aloud():
    log = ED.assign(departure=ED.departure.mask(LOST, DAY + 30 * HOUR))
    with pytest.warns(EdbayesWarning, match="end at exactly 06:00, after stays of typically 1"):
        assert_counts(read(log), log)


def test_a_default_time_of_arrival_is_pointed_out():
    with pytest.warns(EdbayesWarning, match="begin at exactly 08:00"):
        read(ED.assign(arrival=ED.arrival.mask(some(ED, 0.05) & (ED.arrival.dt.hour > 8), DAY + 8 * HOUR)))


def test_a_default_stay_of_ordinary_length_is_pointed_out():
    with pytest.warns(EdbayesWarning, match="stays last exactly 4.0 h"):
        read(ED[["arrival"]].assign(LOS_min=STAY.mask(some(ED, 0.1), 240)))


def test_those_who_forget_to_check_out_are_pointed_out():
    gym = make_department(3, 100, 60, 0.3, hours=range(6, 21))
    closing = gym.arrival.dt.normalize() + 22 * HOUR
    with pytest.warns(EdbayesWarning, match="end at exactly 22:00, after stays of typically"):
        read(gym.assign(departure=gym.departure.clip(upper=closing).mask(some(gym, 0.1), closing)))


def closed_at(visits, hour):
    return visits.assign(departure=visits.departure.clip(upper=visits.arrival.dt.normalize() + hour * HOUR))


WARD = make_department(4, 8, 5000, days=150)
SOUND = {
    "day unit": closed_at(UNIT, 17),
    "small day unit": closed_at(make_department(5, 8, 240, hours=range(8, 14), weekdays=5), 16),
    "gym open until midnight": closed_at(make_department(6, 200, 70, hours=range(6, 23)), 24),
    "ward with discharges at noon": WARD.assign(departure=WARD.departure.dt.ceil("D") + 12 * HOUR),
    "ward with stays in whole days": WARD.assign(departure=WARD.arrival + (WARD.departure - WARD.arrival).dt.ceil("D")),
    "four-hour target": ED.assign(departure=ED.departure.mask(STAY.between(240, 300), ED.arrival + minutes([239])[0])),
    "time limit": ED.assign(departure=ED.arrival + minutes((STAY * 2).clip(upper=720))),
    "sessions": UNIT.assign(departure=UNIT.arrival + minutes(np.resize([30, 60, 60, 30, 720], len(UNIT)))),
    "some rounded to the hour": ED.assign(departure=ED.departure.mask(some(ED, 0.3), ED.departure.dt.ceil("h"))),
}


@pytest.mark.parametrize("name", SOUND)
def test_real_piles_are_left_alone(name):
    assert_counts(census := read(SOUND[name]), SOUND[name])
    assert census.stay_counts.sum() == len(SOUND[name])


@pytest.mark.parametrize("code", [99, 888, 9998])
def test_a_code_in_a_table_is_unknown(code):
    table = make_table()[["time", "occupancy"]]
    coded = table.index % 50 == 7
    with pytest.warns(EdbayesWarning, match=f"had {code} for occupancy"):
        census = read(table.assign(occupancy=table.occupancy.mask(coded, code)))
    assert_table(census, table.assign(occupancy=table.occupancy.mask(coded)))


@pytest.mark.parametrize("codes", [(998, 999), (997, 998, 999), (888, 9997, 9998, 9999)], ids=str)
def test_neighbouring_codes_do_not_hide_each_other(codes):
    lost = some(ED, 0.018) & (ED.arrival < "2024-05-30")
    log = ED[["arrival"]].assign(LOS_min=STAY)
    log.loc[lost, "LOS_min"] = np.resize(codes, lost.sum())
    with pytest.warns(EdbayesWarning, match=f"exactly {codes[0]} minutes or {codes[1]} minutes"):
        assert_counts(read(log), ED[~lost & ~STAY.isin(codes)])


def test_real_stays_of_998_and_999_minutes_are_counted():
    visits = make_department(8, 300, 950, 0.4)
    stays = stay_minutes(visits)
    assert min((stays == 998).sum(), (stays == 999).sum()) >= 5
    assert_counts(read(visits[["arrival"]].assign(LOS_min=stays)), visits)


@pytest.mark.parametrize("hours", [15, 40])
def test_a_long_visit_that_a_join_repeats_is_no_placeholder(hours):
    visits = ED.assign(visit_id=ED.index)
    visits.loc[1000, "departure"] = visits.arrival[1000] + hours * HOUR
    assert_counts(read(pd.concat([visits, visits.loc[[1000] * 20]])), visits)
