"""Made-up exports, and a count by brute force to hold the reader against."""

from functools import cache

import numpy as np
import pandas as pd

from edbayes.data.reading import read

HOUR = pd.Timedelta(hours=1)


def make_visits(start="2024-03-05", days=12, per_hour=4, seed=0, tz=None):
    """Visits to the minute, in order of arrival, with stays of 10 minutes to 10 hours."""
    rng = np.random.default_rng(seed)
    count = int(days * 24 * per_hour)
    arrival = pd.Timestamp(start, tz=tz) + pd.to_timedelta(np.sort(rng.integers(0, days * 1440, count)), unit="min")
    stay = pd.to_timedelta(np.clip(rng.gamma(3, 60, count), 10, 600).astype(int), unit="min")
    return pd.DataFrame(
        {"visit_id": [f"V{i:06}" for i in range(count)], "arrival": arrival, "departure": arrival + stay}
    )


def make_table(start="2024-03-05", hours=300, seed=0, tz=None, freq="h"):
    """Readings whose arrivals and departures add up."""
    rng = np.random.default_rng(seed)
    arrivals, departures, occupancy = rng.poisson(8, hours), [], [30]
    for came in arrivals:
        departures.append(rng.binomial(occupancy[-1], 0.25))
        occupancy.append(occupancy[-1] + came - departures[-1])
    time = pd.date_range(start, periods=hours, freq=freq, tz=tz)
    return pd.DataFrame({"time": time, "occupancy": occupancy[:-1], "arrivals": arrivals, "departures": departures})


@cache
def clean_census():
    return read(make_visits())


def with_rows(frame, *rows):
    """The frame as text, with more rows below."""
    return pd.concat([frame.astype(str), pd.DataFrame(rows, columns=frame.columns)], ignore_index=True)


def save(path, content, encoding="utf-8"):
    path.write_bytes((content if isinstance(content, str) else content.to_csv(index=False)).encode(encoding))
    return path


def seconds(times):
    return pd.DatetimeIndex(times).as_unit("s").asi8


def assert_counts(census, visits):
    """Every known value is what the definitions give for these visits, hour by hour and visit by visit."""
    t, came, left = seconds(census.time)[:, None], seconds(visits.arrival), seconds(visits.departure)
    assert (np.diff(t[:, 0]) == 3600).all()
    expected = {
        "occupancy": (came < t) & (t <= left),
        "arrivals": (t <= came) & (came < t + 3600),
        "departures": (t <= left) & (left < t + 3600),
        "patient_hours": np.clip(np.minimum(left, t + 3600) - np.maximum(came, t), 0, None) / 3600,
    }
    for name, each_visit in expected.items():
        values = getattr(census, name)
        known = ~np.isnan(values)
        assert known.mean() > 0.5
        np.testing.assert_allclose(values[known], each_visit.sum(axis=1)[known], atol=1e-9, err_msg=name)


def assert_table(census, table):
    np.testing.assert_array_equal(seconds(census.time), seconds(table.time))
    for name in table.columns[1:]:
        np.testing.assert_array_equal(census.table[name].astype(float), table[name].astype(float), err_msg=name)


def assert_clean(census):
    assert_table(census, clean_census().table)


def noted(census):
    return {note.kind: note.count for note in census.notes}


def note_text(census, kind):
    return next(note.text for note in census.notes if note.kind == kind)


def minutes(values):
    return pd.to_timedelta(np.round(np.asarray(values, float)), unit="min")


def make_department(seed=0, a_day=120, stay=180, spread=0.6, hours=None, weekdays=7, days=28):
    """Simulated visits with a daily cycle, or only in the given hours. `stay` is the median, in minutes."""
    rng = np.random.default_rng(seed)
    rate = 1 + 0.65 * np.cos((np.arange(24) - 15) * np.pi / 12) if hours is None else np.isin(range(24), hours) * 1.0
    day = rng.integers(0, days, int(a_day * days))
    day = day[day % 7 < weekdays]
    minute = 1440 * day + 60 * rng.choice(24, len(day), p=rate / rate.sum()) + rng.integers(0, 60, len(day))
    arrival = pd.Timestamp("2024-05-06") + minutes(np.sort(minute))
    stays = minutes(1 + rng.lognormal(np.log(stay), spread, len(day)))
    return pd.DataFrame({"arrival": arrival, "departure": arrival + stays})


def stay_minutes(visits):
    return (visits.departure - visits.arrival) // pd.Timedelta(minutes=1)


def some(visits, share, seed=0):
    return np.random.default_rng(seed + 100).random(len(visits)) < share


def labels(visits, *values, seed=0):
    return np.random.default_rng(seed + 200).choice(values, len(visits))
