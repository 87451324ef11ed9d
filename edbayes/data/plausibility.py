"""The last net: whether the result is a believable department. It only warns, as wards and other venues differ."""

import time
from collections.abc import Iterator

import numpy as np

from edbayes.data.census import Census, by_hour, hours_of_day, implied_stay, stay_quantile
from edbayes.data.headers import says_department
from edbayes.data.notes import Notes, counted
from edbayes.data.roles import AS_COUNTS
from edbayes.data.visits.counting import DAY, HOUR, QUARTER_HOUR
from edbayes.units import duration

_FEWEST_VISITS = 50
Doubts = Iterator[tuple[str, str]]


def note_implausible(census: Census, headers: dict[str, str], notes: Notes) -> None:
    doubts = [*_dates(census), *_stays(census, headers)]
    if census.tz != "UTC" or not any(note.kind == "zone" for note in notes.items):  # which warns of it already
        doubts += _daily_cycle(census)
    if "occupancy" in headers:
        doubts += _counts(census.occupancy, headers["occupancy"])
    for kind, text in doubts:
        notes.add(f"implausible_{kind}", 1, text, serious=True)


def _dates(census: Census) -> Doubts:
    known = np.flatnonzero(~np.isnan(census.occupancy))
    if len(known) and (last := census.time[known[-1]]).timestamp() > time.time() + DAY:
        text = (
            f"The data runs to {last:%Y-%m-%d}, which is in the future. Unless it is simulated, check the order "
            "of day and month, and whether dates were shifted or count from another day zero, such as SAS's 1960."
        )
        yield "dates", text
    visits = 0 if census.stay_counts is None else census.stay_counts.sum()
    if visits >= _FEWEST_VISITS and len(census) > 48 * visits and np.nansum(census.occupancy) < len(known) / 2:
        text = (
            f"{visits:,} visits are spread over {len(census) // 24:,} days, so there is seldom anyone present. "
            "If this is a sample, or each patient's dates were shifted to hide identities, it gives no true census."
        )
        yield "dates", text


def _stays(census: Census, headers: dict[str, str]) -> Doubts:
    if census.arrivals is None or np.nansum(census.arrivals) < _FEWEST_VISITS / 5:
        return
    counts, a_day = census.stay_counts, 24 * np.nanmean(census.arrivals)
    typical = implied_stay(census) if counts is None else stay_quantile(census, 0.5)
    ends = [header for role, header in headers.items() if role.startswith(("stay", "departure", "occupancy"))]
    ends = ends or list(headers.values())  # an event log has only its times
    check = f"Check that '{ends[0]}' is the department's own, or name another with --column."
    if "stay" in headers:
        check = f"Check the unit of '{headers['stay']}' (--stay-unit), and that it is the department's own stay."
    in_small_units = "stay" in headers and "day" not in headers["stay"].lower()
    # One ward takes neither 60 patients a day for days on end, nor is it called an emergency department.
    longest = 5.0 if in_small_units else 14.0
    if a_day >= 60:
        longest = 1 if in_small_units else 2
    if says_department(ends[0]):
        longest = min(longest, 1.5)
    if typical > longest * DAY:
        mean = np.nanmean(census.occupancy)
        text = f"Stays are typically {duration(typical)}, with {mean:,.0f} present: no emergency department's figures."
        yield "stays", f"{text} {check}"
    elif 0 < typical < QUARTER_HOUR:
        yield "stays", f"Most stays are under 15 minutes, which is too short for a department. {check}"
    elif counts is not None and typical < DAY / 2:
        yield from _shape_of_stays(census, counts, check)


def _shape_of_stays(census: Census, counts: np.ndarray, check: str) -> Doubts:
    """A department's stays begin near zero, and thin out steadily."""

    def share(low: float, high: float = 100) -> float:
        return counts[int(low * DAY) // QUARTER_HOUR : int(high * DAY) // QUARTER_HOUR].sum() / counts.sum()

    typical, shortest = stay_quantile(census, 0.5), stay_quantile(census, 0.01)
    days = 3 if share(3) > 0.025 else 1 if share(1) > max(0.05, 2 * share(0.5, 1)) else 0
    if days and share(days) * counts.sum() >= 5:
        text = (
            f"Stays are typically {duration(typical)}, yet {share(days):.0%} last over {counted(days, 'day')}, as "
            f"when some end at the discharge from hospital, or inpatients are among the rows. {check}"
        )
        yield "stays", text
    if census.arrivals is not None and counts.sum() >= 10 * _FEWEST_VISITS and shortest > max(2 * HOUR, 0.55 * typical):
        rate = by_hour(hours_of_day(census), census.arrivals)
        if rate.all():  # a day unit's sessions may well be all alike
            text = (
                f"Hardly any stay is under {duration(shortest)}, though half are under {duration(typical)}. "
                "Check that arrivals and departures are on the same clock, and that short visits were not left out."
            )
            yield "stays", text


def _daily_cycle(census: Census) -> Doubts:
    """People come by day. If they seem not to, the times are on another clock."""
    if len(census) < 5 * 24:
        return
    hour = hours_of_day(census)
    advice = (
        "If the times are in UTC without saying so, add UTC to their headers and give --tz. "
        "If they are local but marked as UTC, take the mark off. Otherwise check --tz."
    )
    if census.arrivals is not None and (visits := np.nansum(census.arrivals)) >= 4 * _FEWEST_VISITS:
        rate = by_hour(hour, census.arrivals)
        spells = _four_hour_means(rate) / rate.mean()
        noise = 4 * np.sqrt(6 / visits)
        small_hours, quietest = spells[1], int(spells.argmin())
        # A ward admits late into the night, so only its busiest hours can tell.
        is_ward = (stay_quantile(census, 0.5) or implied_stay(census)) > 12 * HOUR
        is_off = small_hours > 0.95 * spells.max() if is_ward else small_hours > max(0.6, 1.6 * spells.min())
        if is_off and spells.min() < 0.7 and small_hours > spells.min() + noise:
            text = (
                f"Arrivals peak at {rate.argmax():02}:00 and are fewest from {quietest:02}:00 to "
                f"{(quietest + 4) % 24:02}:00, whereas a department is quietest before dawn."
            )
            yield "clock", f"{text} {advice}"
    elif census.arrivals is None and (level := by_hour(hour, census.occupancy)).all() and level.mean() >= 5:
        spells = _four_hour_means(level)
        is_ward = 5 <= int(level.argmax()) < int(level.argmin()) <= 19  # emptied by the day's discharges
        if spells.min() < 0.65 * spells.max() and spells[3] > (spells.min() + spells.max()) / 2 and not is_ward:
            text = (
                f"Occupancy peaks at {level.argmax():02}:00 and is lowest at {level.argmin():02}:00, whereas a "
                "department is emptiest around dawn."
            )
            yield "clock", f"{text} {advice}"


def _four_hour_means(by_hour: np.ndarray) -> np.ndarray:
    """For the four hours from each hour of the day."""
    return np.mean([np.roll(by_hour, -later) for later in range(4)], axis=0)


def _counts(occupancy: np.ndarray, header: str) -> Doubts:
    known = occupancy[~np.isnan(occupancy)]
    if len(known) < 48:
        return
    values, times = np.unique(known, return_counts=True)
    # A count passes through every whole number. A share of fewer than 100 beds cannot.
    common = np.minimum(times[:-1], times[1:]) >= 5
    skips = common & (np.diff(values) > 1)
    if skips.sum() >= max(3, common.sum() / 12) and times[:-1][skips].sum() >= 30:
        text = f"'{header}' keeps skipping whole numbers, as a percentage does and a count of patients does not."
        yield "counts", f"{text} {AS_COUNTS}"
    steps = np.diff(known)
    falls_part_way = (steps < 0) & (known[1:] > known[:-1] / 3)
    if np.mean(steps > 0) > 0.6 and falls_part_way.mean() < 0.01:
        text = f"'{header}' only rises or starts again, as a running total of arrivals does."
        yield "counts", f"{text} Name the count of patients present with --column occupancy=HEADER."
    elif np.median(known) > 500:
        text = f"'{header}' is typically {np.median(known):,.0f}, more than any one department holds."
        yield "counts", f"{text} Check that it is not a hospital's or a region's total, or in another unit."
