"""Arrivals and departures in a census table, held to n[t+1] = n[t] + arrivals - departures."""

import numpy as np

from edbayes.data.headers import has_word
from edbayes.data.notes import Notes, counted, first_few
from edbayes.data.records import Records
from edbayes.data.times.zones import clock_text
from edbayes.data.visits.counting import HOUR

Flows = dict[str, np.ndarray]


def align_flows(occupancy: np.ndarray, flows: Flows, adjacent: np.ndarray, notes: Notes) -> Flows:
    """Move flows up a row if they add up only as those of the period that ends at each reading."""
    if len(flows) < 2:
        return flows
    net, change = flows["arrivals"] - flows["departures"], np.where(adjacent, np.diff(occupancy), np.nan)
    comparable = np.isfinite(change + net[:-1] + net[1:])
    forward, backward = (np.count_nonzero(comparable & (change == each)) for each in (net[:-1], net[1:]))
    if backward < max(forward + 3, 0.8 * comparable.sum()):
        return flows
    text = (
        "Arrivals and departures add up with occupancy only as those of the period before each reading, so they were "
        "moved back one row. If it is occupancy that was taken at the end of each period, all times are one row early."
    )
    notes.add("flows_moved", len(occupancy), text, serious=True)
    return {role: np.append(np.where(adjacent, values[1:], np.nan), np.nan) for role, values in flows.items()}


def sum_by_hour(flows: Flows, seconds: np.ndarray, step: int, hours: int, notes: Notes) -> Flows:
    """Hourly totals of rows `step` apart, where the hour has each of its rows exactly once."""
    if not flows:
        return flows
    per_hour = HOUR // step
    slot = (seconds + step // 2 - 1) // step
    inside = (slot >= 0) & (slot < hours * per_hour)

    def by_hour(values: np.ndarray) -> np.ndarray:
        return np.bincount(slot[inside], values[inside], hours * per_hour).reshape(hours, per_hour)

    rows = by_hour(np.ones(len(slot)))
    regular = (rows == 1).all(axis=1)
    if count := np.count_nonzero(rows.any(axis=1) & ~regular):
        text = f"{counted(count, 'hour')} had rows missing or extra, so their arrivals and departures count as unknown."
        notes.add("flows_incomplete", count, text)
    return {role: np.where(regular, by_hour(values).sum(axis=1), np.nan) for role, values in flows.items()}


def reconcile_flows(occupancy: np.ndarray, flows: Flows, first: int, records: Records, notes: Notes) -> Flows:
    """Trust occupancy first and arrivals next, and blank whatever contradicts them."""
    change, unknown = np.append(np.diff(occupancy), np.nan), np.full(len(occupancy), np.nan)
    arrivals, departures = flows.get("arrivals", unknown), flows.get("departures", unknown)
    excess = arrivals - departures - change
    too_few_arrivals = arrivals < change
    wrong_departures = (np.abs(excess) > 0) | (departures < -change)
    wrong = too_few_arrivals | wrong_departures
    if count := np.count_nonzero(wrong):
        hours = first_few([clock_text(first + hour * HOUR, records.tz) for hour in np.flatnonzero(wrong)[:3]], count)
        text = f"In {counted(count, 'hour')}, arrivals and departures did not add up with occupancy ({hours})."
        share = count / np.count_nonzero(np.isfinite(change + np.fmax(arrivals, departures)))
        came, unexplained = arrivals[np.isfinite(excess)].sum(), np.nansum(excess)
        is_one_sided = abs(unexplained) > 0.9 * np.nansum(np.abs(excess))
        if share > 0.05 and is_one_sided and unexplained < 0.75 * came and too_few_arrivals.sum() <= count / 100:
            header = records.headers["departures"]
            text = (
                f"'{header}' counts {1 - unexplained / came:.0%} of the departures that occupancy and arrivals imply, "
                "as a count of only some patients, or of others too, would. It is left out, and arrivals stand."
            )
            notes.add("departures_left_out", count, text, serious=unexplained < 0 or not has_word(header, r"disch\w*"))
            return {"arrivals": np.where(too_few_arrivals, np.nan, arrivals)}
        if share > 0.2 and (abs(unexplained) > 0.1 * came or too_few_arrivals.sum() > count / 2):
            rule = "Their totals disagree with it too, so both are left out and only occupancy is used."
            notes.add("flows_left_out", count, f"{text} {rule}", serious=True)
            return {}
        rule = "Occupancy stands. Those departures count as unknown, and so do arrivals too few for the rise."
        notes.add("flows_mismatch", count, f"{text} {rule}", serious=share > 0.05)
    blanked = {"arrivals": too_few_arrivals, "departures": wrong_departures}
    kept = {role: np.where(blanked[role], np.nan, values) for role, values in flows.items()}
    return {role: values for role, values in kept.items() if not np.isnan(values).all()}
