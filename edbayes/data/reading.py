"""From a file or a DataFrame to the hourly census."""

import numpy as np
import pandas as pd

from edbayes.data.census import Census
from edbayes.data.counting import count_hours, count_stays
from edbayes.errors import InputError


def read(source, *, tz=None, columns=None, date_order=None, stay_unit=None, encoding=None, sheet=None, start=None, end=None):
    if isinstance(source, Census):
        return source
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    frame = frame.rename(columns={"InRoomTS": "arrival", "OutRoomTS": "departure"})
    frame = frame.rename(columns={v: k for k, v in (columns or {}).items()})

    def times(name):
        t = pd.DatetimeIndex(pd.to_datetime(frame[name])).as_unit("s")
        if tz is None:
            return t
        return t.tz_convert(tz) if t.tz else t.tz_localize(tz, ambiguous=np.ones(len(t), bool), nonexistent="shift_forward")

    if "occupancy" in frame:
        frame = frame.set_index(times("time"))
        frame = frame[~frame.index.duplicated()].sort_index().asfreq("h")
        known = [c for c in ("occupancy", "arrivals", "departures") if c in frame and frame[c].notna().any()]
        return Census(frame.index, **{c: frame[c].to_numpy(float, na_value=np.nan) for c in known})
    a, d = times("arrival"), times("departure")
    time = pd.date_range(a.min().ceil("h") + pd.Timedelta(days=1), a.max().floor("h"), freq="h", unit="s")
    return Census(time, **count_hours(a.asi8, d.asi8, time.asi8[0], len(time)), stay_counts=count_stays(d.asi8 - a.asi8))


def require_fittable(census):
    if np.isfinite(census.occupancy).sum() < 336:
        raise InputError("Too little data: a fit needs two weeks of known hours.")
