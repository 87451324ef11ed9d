"""A table of readings to an hourly census."""

import numpy as np
import pandas as pd

from edbayes.data.census import Census
from edbayes.data.formats.cells import to_numpy
from edbayes.data.notes import Notes, Places, counted, first_few
from edbayes.data.records import Records, check_span
from edbayes.data.tables.flows import align_flows, reconcile_flows, sum_by_hour
from edbayes.data.times import stamps as st
from edbayes.data.times.stamps import Stamps
from edbayes.data.times.zones import clock_text, hour_at_or_before, hourly_index
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.data.window import Window
from edbayes.errors import InputError

MAX_COUNT = 1_000_000
_STEPS = 60 * np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60])


def census_from_table(records: Records, window: Window, notes: Notes) -> Census:
    records = _with_times(records, notes)
    counts = {role: _counts(role, values, records.places, notes) for role, values in records.numbers.items()}
    instants, real, spans_two_hours = _instants(records, notes)
    check_span(instants, records.places)
    _refuse_mixed_sites(records, instants)
    for role in set(counts) - {"occupancy"}:
        counts[role][spans_two_hours] = np.nan
    places, counts = records.places[real], {role: values[real] for role, values in counts.items()}
    times, counts, row_time = _merge_repeats(instants[real], counts, records[real], notes)

    spacing = float(np.median(np.diff(times))) if len(times) > 1 else HOUR
    # Two readings close together do not make a schedule.
    step = int(_STEPS[np.argmin(np.abs(np.log(_STEPS / spacing)))]) if len(times) > 2 else HOUR
    origin = hour_at_or_before(times[0], records.tz)
    hour = (times - origin + HOUR // 2 - 1) // HOUR
    distance = np.abs(times - origin - hour * HOUR)
    near = distance <= max(step / 2, distance.min(), 5 * 60)
    first, hours = origin + int(hour[near][0]) * HOUR, int(hour[near][-1] - hour[near][0]) + 1
    hour -= hour[near][0]

    usable = np.flatnonzero(near & ~np.isnan(counts["occupancy"]))
    usable = usable[np.lexsort((distance[usable], hour[usable]))]
    nearest = usable[np.unique(hour[usable], return_index=True)[1]]
    occupancy = np.full(hours, np.nan)
    occupancy[hour[nearest]] = counts["occupancy"][nearest]
    if not len(nearest):
        raise InputError(
            f"{places.source} has no reading of occupancy. Export it again, or give --column occupancy=HEADER."
        )

    used = np.zeros(len(times), bool)
    used[nearest] = True
    _note_schedule(used[row_time], distance[row_time], step, spacing, places, notes)
    _note_skipped(np.bincount(hour[near], minlength=hours) == 0, first, records.tz, notes)
    flows = {role: values for role, values in counts.items() if role != "occupancy" and not np.isnan(values).all()}
    if flows and spacing > 1.5 * HOUR and len(times) > 3:
        text = "Arrivals and departures are left out, as the rows are more than an hour apart."
        notes.add("flows_left_out", len(times), text, serious=True)
        flows = {}
    flows = align_flows(counts["occupancy"], flows, np.diff(times) < 1.5 * step, notes)
    flows = sum_by_hour(flows, times - first, step, hours, notes)
    _note_missing_zeros({"occupancy": occupancy} | flows, records, notes)
    flows = reconcile_flows(occupancy, flows, first, records, notes)
    census = Census(hourly_index(first, hours, records.tz), occupancy, flows.get("arrivals"), flows.get("departures"))
    return window.cut(census, notes)


def _with_times(records: Records, notes: Notes) -> Records:
    """Rows that have a time. Many programs write midnight as the date alone, so a date counts among timed rows."""
    stamps, places = records.times["time"], records.places
    timed = stamps.state <= st.DATE_ONLY
    if not timed.any() or np.count_nonzero(~timed) > max(5, len(timed) / 5):
        raise InputError(
            f"{places.first(~timed)}: {np.count_nonzero(~timed):,} of {len(timed):,} rows, from this one on, have no "
            "date and time that can be read. Give each row its own, such as 2024-03-05 14:00."
        )
    if (stamps.state[timed] == st.DATE_ONLY).all() or (timed.sum() > 2 and not (stamps.wall[timed] % DAY).any()):
        raise InputError(
            f"{places.source} has dates but no times of day, and the model needs a reading for each hour. "
            "If the hour has a column of its own, name it with --column time=HEADER and --column date=HEADER."
        )
    rule = "Such rows are set aside."
    blank = stamps.state == st.BLANK
    notes.rows("no_time", blank, places, "had no time, as a totals row has none", rule)
    bad = ~timed & ~blank
    fault = "had a time that is unreadable or a placeholder"
    notes.rows("unreadable_time", bad, places, fault, rule, serious=bad.mean() > 0.02)
    return records[timed]


def _counts(role: str, values: np.ndarray, places: Places, notes: Notes) -> np.ndarray:
    text = np.isinf(values)
    values = np.where(text, np.nan, values)
    for wrong, what in ((values < 0, "negative"), (values > MAX_COUNT, "too large to be one")):
        if wrong.any():
            raise InputError(
                f"{places.first(wrong)}: the count of {role}, {values[wrong][0]:g}, is {what}. "
                "Mend it, or leave the cell blank if it is unknown."
            )
    blank = np.isnan(values) & ~text
    if blank.all():
        return values
    rule = "The value counts as unknown."
    notes.rows(f"blank_{role}", blank, places, f"had a blank for {role}", rule)
    notes.rows(f"text_{role}", text, places, f"had text for {role}", rule, serious=text.mean() > 0.02)
    if (code := np.isin(values, (999, 9999, 99999, 999999))).any():
        code &= values > 5 * np.nanmedian(values)
        notes.rows(f"coded_{role}", code, places, f"had a code such as 999 for {role}", rule)
        values[code] = np.nan
    if role == "occupancy" and (code := _far_pile(values)).any():
        fault = f"had {values[code][0]:g} for occupancy, far above every other reading"
        notes.rows("coded_occupancy", code, places, fault, f"It is taken for a code. {rule}", serious=True)
        values[code] = np.nan
    fraction = np.abs(values - np.round(values)) > 1e-6
    rule = "It is rounded. The model needs counts of patients: averages over the hour, or rates, misstate the risk."
    serious = fraction.mean() > 0.02
    notes.rows(f"fractional_{role}", fraction, places, f"had a fraction for {role}", rule, serious=serious)
    return np.round(values)


def _far_pile(values: np.ndarray) -> np.ndarray:
    """The highest value, if it is one such as 99 or 888 that keeps coming, with nothing near it."""
    highest = np.fmax.reduce(values)
    piled = values == highest
    others = values[values < highest]
    is_code = len(set(f"{highest:.0f}"[:-1])) == 1 and highest >= 77 or highest in (255, 1000, 32767, 65535)
    return piled & (is_code and piled.sum() >= 3 and len(others) >= 48 and highest > 1.3 * others.max() + 10)


def _instants(records: Records, notes: Notes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's real time, whether the clock ever showed it, and whether the row stands for a doubled hour."""
    stamps, places = records.times["time"], records.places
    before, after = Stamps(stamps.wall, stamps.offset, np.full(len(records), st.KNOWN)).instants(records.tz)
    skipped, repeated = before > after, before < after
    if skipped.all():
        raise InputError(f"{places.first(skipped)}: the clocks in {records.tz} skipped this time. Check it, and --tz.")
    fault = "had a time that the clocks skipped"
    notes.rows("skipped_by_clock", skipped, places, fault, "Such rows are set aside.")
    instants, alone = before.copy(), np.zeros(len(records), bool)
    for file, day in set(zip(places.file[repeated], stamps.wall[repeated] // DAY, strict=True)):
        steps = np.sign(np.diff(stamps.wall[places.file == file]))
        rows = np.flatnonzero(repeated & (places.file == file) & (stamps.wall // DAY == day))
        forwards, backwards = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if min(forwards, backwards) <= max(1, len(steps) / 10):  # in a shuffled file, order says nothing
            rows = rows if forwards >= backwards else rows[::-1]
            second = rows[_second_pass(stamps.wall[rows])]
            instants[second], alone[rows] = after[second], not len(second)
    rule = "The order of the rows tells the two hours apart. A single row is the first of them."
    notes.rows("repeated_by_clock", repeated, places, "fell in an hour that the clocks repeated", rule)
    return instants, ~skipped, alone


def _second_pass(wall: np.ndarray) -> np.ndarray:
    """Which readings in a repeated hour came after the clock went back."""
    if len(set(wall)) <= len(wall) / 2:
        return np.array([np.count_nonzero(wall[:i] == wall[i]) % 2 == 1 for i in range(len(wall))])
    return np.append(False, np.logical_or.accumulate(np.diff(wall) <= 0))


def _refuse_mixed_sites(records: Records, instants: np.ndarray) -> None:
    if "site" not in records.labels or len((site := records.labels["site"].dictionary_encode()).dictionary) < 2:
        return
    named = to_numpy(site.indices) != site.dictionary.index("").as_py()
    by_hour = pd.Series(to_numpy(site.indices)[named]).groupby((instants[named] + HOUR // 2) // HOUR)
    if (by_hour.min() < by_hour.max()).any():
        sites = len(site.dictionary) - (not named.all())
        advice = _by_site(records.headers["site"])
        raise InputError(f"{records.places.source} has readings from {sites} sites for the same hours. {advice}")


def _merge_repeats(
    instants: np.ndarray, counts: dict[str, np.ndarray], records: Records, notes: Notes
) -> tuple[np.ndarray, dict[str, np.ndarray], np.ndarray]:
    """Each time once and in order, its counts, and each row's index among the times."""
    times, first_row, row_time = np.unique(instants, return_index=True, return_inverse=True)
    if len(times) == len(instants):
        return times, {role: values[first_row] for role, values in counts.items()}, row_time
    merged, disputed, places = {}, np.zeros(len(times), bool), records.places
    for role, values in counts.items():
        low, high = np.full(len(times), np.nan), np.full(len(times), np.nan)
        np.fmin.at(low, row_time, values)
        np.fmax.at(high, row_time, values)
        merged[role] = np.where(low == high, low, np.nan)
        disputed |= low < high
    if disputed.sum() > max(3, len(times) / 5) or disputed.all():
        raise InputError(
            f"{places.first(disputed[row_time])}: {disputed.sum():,} of {len(times):,} times, this among them, have "
            f"rows that disagree. {_why_disputed(records, instants, disputed[row_time])}"
        )
    again = ~disputed[row_time] & (first_row[row_time] != np.arange(len(instants)))
    notes.rows("repeated_rows", again, places, "repeated another row's time and values", "Each time counts once.")
    rule = "The values in dispute count as unknown. If the clocks went back then, give --tz and keep the rows in order."
    notes.rows("conflicting_rows", disputed[row_time], places, "gave different values for one time", rule)
    return times, merged, row_time


def _why_disputed(records: Records, instants: np.ndarray, disputed: np.ndarray) -> str:
    """Name the column with the fewest values that tells apart the rows of each time."""
    rows = np.flatnonzero(disputed & np.isin(instants, np.unique(instants[disputed])[:200]))
    parting = {}
    for header, column in records[rows].spare_columns(lambda _: True).items():
        labels = to_numpy(column.dictionary_encode().indices)
        if labels.max() < len(rows) / 3 and len(set(zip(instants[rows], labels, strict=True))) > 0.95 * len(rows):
            parting[header] = labels.max()
    if not parting:
        return f"The rows may be of several sites or areas, or lack AM and PM. {_by_site('HEADER')}"
    header = min(parting, key=parting.__getitem__)
    return f"They differ in '{header}'. {_by_site(header)} If they are parts of one department, add them up first."


def _by_site(header: str) -> str:
    return f"Keep the rows of one with --where '{header}=VALUE', or give --site '{header}' to read each on its own."


def _note_schedule(
    used: np.ndarray, distance: np.ndarray, step: int, spacing: float, places: Places, notes: Notes
) -> None:
    if step < HOUR:
        text = f"Readings come about every {counted(step // 60, 'minute')}. Each hour takes the one nearest its start."
        notes.add("frequent_readings", np.count_nonzero(~used), text)
    else:
        rule = "Each hour takes the one reading nearest its start."
        notes.rows("extra_readings", ~used & (distance > 0), places, "lay off the hour and went unused", rule)
    off = used & (distance > 0)
    fault = f"lay off the hour, by up to {counted(int(np.ceil(distance[used].max() / 60)), 'minute')}"
    serious = np.median(distance[used]) > 20 * 60
    notes.rows("off_the_hour", off, places, fault, "Each stands for the nearest hour.", serious=serious)
    if spacing > 1.5 * HOUR and len(used) > 3:
        text = f"Readings come about every {spacing / HOUR:.0f} hours. The hours between count as unknown."
        notes.add("sparse_readings", len(used), text, serious=True)


def _note_missing_zeros(counts: dict[str, np.ndarray], records: Records, notes: Notes) -> None:
    """A count that is often 1 is sometimes 0. Queries that group by hour, and pivot tables, leave those out."""
    for role, values in counts.items():
        ones, unknown = np.count_nonzero(values == 1), np.count_nonzero(np.isnan(values))
        if ones >= 20 and unknown >= ones / 10 and not (values == 0).any():
            text = (
                f"'{records.headers[role]}' is often 1 but never 0, and has no value in {counted(unknown, 'hour')}. "
                "Those count as unknown. If they are zeros that were left out, the unit seems busier than it is: "
                "export a 0 for each."
            )
            notes.add("missing_zeros", unknown, text, serious=True)
            return


def _note_skipped(skipped: np.ndarray, first: int, tz: str | None, notes: Notes) -> None:
    if count := np.count_nonzero(skipped):
        hours = first_few([clock_text(first + hour * HOUR, tz) for hour in np.flatnonzero(skipped)[:3]], count)
        text = f"{counted(count, 'hour')} had no row near the hour ({hours}). Such hours count as unknown."
        if is_most := count > max(len(skipped) / 2, 24):
            text += " They are most of the period: look for a mistyped date, or give --start and --end."
        notes.add("skipped_hours", count, text, serious=is_most)
