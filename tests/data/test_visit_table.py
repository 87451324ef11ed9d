"""The table of visits that a census is counted from."""

import numpy as np
import pandas as pd
import pytest
from data.exports import HOUR, make_department, make_table, seconds

from edbayes.data.reading import read, read_sites

pytestmark = pytest.mark.filterwarnings("error")
ED = make_department()


def known_at(log, census):
    """What was known of the visits under way in the census's hours, when its last hour ended."""
    start, end = census.time[0], census.time[-1] + HOUR
    log = log[(log.arrival < end) & ~(log.departure < start)].sort_values("arrival", kind="stable")
    return log.assign(departure=log.departure.where(log.departure < end))


def assert_visits(census, log):
    expected, visits = known_at(log, census), census.visits
    np.testing.assert_array_equal(visits.arrival, seconds(expected.arrival))
    np.testing.assert_array_equal(
        visits.departure, np.where(expected.departure.isna(), np.nan, seconds(expected.departure))
    )
    t = seconds(census.time)[:, None]
    present, known = ((visits.arrival < t) & ~(visits.departure < t)).sum(axis=1), ~np.isnan(census.occupancy)
    np.testing.assert_array_equal(present[known], census.occupancy[known])


@pytest.mark.parametrize("tz", [None, "Asia/Kolkata"])
def test_the_census_is_the_count_of_its_visits(tz):
    log = ED.sample(frac=1, random_state=0)
    assert_visits(read(log, tz=tz), log.apply(lambda times: times.dt.tz_localize(tz)))


@pytest.mark.parametrize("rows", [slice(200), slice(100, 101), slice(300, None), slice(-50, -20)])
def test_a_slice_knows_nothing_of_later(rows):
    assert_visits(read(ED)[rows], ED)


def test_no_hours_have_no_visits_and_a_table_has_none():
    assert len(read(ED)[:0].visits) == 0
    assert read(make_table()).visits is None


def test_a_period_sites_and_joined_files():
    assert_visits(read(ED, start="2024-05-10", end="2024-05-20"), ED)
    assert_visits(read([ED[:2000], ED[1500:]]), ED)
    other = make_department(1)
    sites = read_sites(pd.concat([ED.assign(site="a"), other.assign(site="b")]), "site")
    assert_visits(sites["a"], ED)
    assert_visits(sites["b"], other)


def test_patients_still_present_have_no_departure_and_lost_records_no_visit():
    now = pd.Timestamp("2024-05-30 15:30")
    live = ED[ED.arrival < now].assign(departure=ED.departure.where(ED.departure < now))
    census = read(live.assign(departure=live.departure.mask(live.index == 500)))
    assert_visits(census, live.drop(500))
    assert np.isnan(census.visits.departure).sum() == live.departure.isna().sum() > 10


def test_visits_are_not_printed():
    census = read(ED)
    assert "visits>" not in repr(census) and repr(census.visits) == f"<{len(census.visits):,} visits>"
