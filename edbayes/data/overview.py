"""A census in a few lines, for its reader to hold against what they know of the department."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from edbayes.data.times.zones import is_named_zone, offsets_at
from edbayes.data.visits.counting import HOUR, QUARTER_HOUR

if TYPE_CHECKING:
    from edbayes.data.census import Census


def describe(census: Census) -> list[str]:
    if not len(census):
        return ["Census of no hours."]
    span = f"{census.time[0]:%Y-%m-%d %H:%M} to {census.time[-1]:%Y-%m-%d %H:%M} ({census.tz or 'no time zone'})"
    lines = [f"Census of {len(census):,} hours, {span}."]
    hour, known = hours_of_day(census), census.occupancy[~np.isnan(census.occupancy)]
    if len(known):
        lines.append(
            f"Occupancy: mean {known.mean():.1f} patients, from {known.min():.0f} to {known.max():.0f}, "
            f"fullest around {by_hour(hour, census.occupancy).argmax():02}:00."
        )
    if missing := len(census) - len(known):
        lines.append(f"Hours without a reading: {missing:,}.")
    if census.arrivals is None or np.isnan(census.arrivals).all():
        lines.append("Arrivals: not known.")
    else:
        busiest = by_hour(hour, census.arrivals).argmax()
        lines.append(f"Arrivals: {24 * np.nanmean(census.arrivals):.0f} a day, most in the hour from {busiest:02}:00.")
    if typical := stay_quantile(census, 0.5):
        long = duration(stay_quantile(census, 0.95))
        lines.append(f"Stays: typically about {duration(typical)}, and one in twenty over {long}.")
    elif mean := implied_stay(census):
        lines.append(f"Stays: about {duration(mean)} on average, by occupancy and arrivals.")
    return lines


def duration(seconds: float) -> str:
    if seconds < 3570:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"


def hours_of_day(census: Census) -> np.ndarray:
    instants = int(census.time[0].timestamp()) + HOUR * np.arange(len(census))
    zone = census.tz if census.tz and is_named_zone(census.tz) else None
    return (instants + offsets_at(instants, zone)) // HOUR % 24 if zone else census.time.hour.to_numpy()


def by_hour(hour: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean in each hour of the day, or 0 where there is no value."""
    known = ~np.isnan(values)
    return np.bincount(hour[known], values[known], 24) / np.maximum(np.bincount(hour[known], minlength=24), 1)


def stay_quantile(census: Census, share: float) -> float:
    """In seconds, or 0 if the stays are not known."""
    if census.stay_counts is None or not census.stay_counts.any():
        return 0.0
    total = np.append(0, np.cumsum(census.stay_counts))
    at = int(np.searchsorted(total, share * total[-1])) - 1
    return float(at + (share * total[-1] - total[at]) / census.stay_counts[at]) * QUARTER_HOUR


def implied_stay(census: Census) -> float:
    """The mean stay in seconds by Little's law, or 0 if the arrivals are not known."""
    if census.arrivals is None:
        return 0.0
    both = ~np.isnan(census.arrivals + census.occupancy)
    arrivals = census.arrivals[both].sum()
    return float(census.occupancy[both].sum() / arrivals * HOUR) if arrivals else 0.0
