"""Times that a system made up: many at one value, where real ones would be spread out.

Rounding, a closing time, a time limit and a fixed session pile departures up too. Those are left alone.
"""

import re

import numpy as np

from edbayes.data.notes import Notes
from edbayes.data.records import Records
from edbayes.data.samples import spread_rows
from edbayes.data.times.zones import clock_text, offsets_at
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.units import duration

_FEWEST = 5
_SAMPLE = 10_000
_EXPORT_SECONDS = 6 * 60  # an export takes a while, and a stay so far may be rounded
_STAY_STEPS = (60, 900, HOUR, DAY)
_UNKNOWN = "It is taken to stand for an unknown departure, and counts as a blank."


def find_placeholders(
    records: Records, arrival: np.ndarray, departure: np.ndarray, timed: np.ndarray, notes: Notes
) -> np.ndarray:
    """The rows whose departure is to count as a blank. `timed` marks those that have one, not before the arrival."""
    made_up, places = np.zeros(len(arrival), bool), records.places
    if np.count_nonzero(timed) < 4 * _FEWEST:
        return made_up
    for number in range(len(places.names)):
        rows = timed if len(places.names) == 1 else timed & (places.file == number)
        stamped = _at_export(arrival, departure, rows)
        if stamped.any():
            moment = clock_text(departure[stamped].max(), records.tz)
            fault = f"ended together at {moment}, after the last arrival"
            rule = "That is taken for the time of the export, so each departure counts as a blank."
            notes.rows("export_time", stamped, places, fault, rule)
            made_up |= stamped
    spread = spread_rows(len(timed), _SAMPLE)
    spread = spread[timed[spread]]
    for find in (_at_one_stay, _at_one_moment, _at_one_clock):
        for _ in range(3):  # a file may have more than one code
            sample = spread[~made_up[spread]]
            found = find(records, arrival, departure, sample, notes) if len(sample) >= 4 * _FEWEST else None
            if found is None:
                break
            piled, fault = found[0] & timed & ~made_up, found[1]
            notes.rows("default_departure", piled, places, fault, _UNKNOWN, serious=True)
            made_up |= piled
    return made_up


def note_piled_arrivals(records: Records, stays: np.ndarray, notes: Notes) -> None:
    """A default time of arrival. On a ward, or where nobody comes at night, it may well be an appointment."""
    clocks = records.times["arrival"].wall[:: 1 + len(records) // _SAMPLE] % DAY
    if len(stays) < 20 * _FEWEST or np.median(stays[:: 1 + len(stays) // _SAMPLE]) > 0.75 * DAY:
        return
    for value in _spikes(clocks, (60, 900, HOUR), DAY)[:1]:
        piled = clocks == value
        if piled.mean() > 0.95 or (piled.mean() > 0.02 and _is_open_at_night(records)):
            text = (
                f"About {piled.mean():.0%} of visits begin at exactly {_clock(value)}, and were counted as written. "
                "If that time is filled in, export the true ones, or name their column with --column."
            )
            notes.add("piled_arrivals", round(piled.mean() * len(records)), text, serious=True)


def _is_open_at_night(records: Records) -> bool:
    hours = records.times["arrival"].wall[:: 1 + len(records) // _SAMPLE] // HOUR % 24
    return bool(np.mean((hours >= 1) & (hours < 4)) > 0.015)


def _clock(seconds: int) -> str:
    return f"{seconds // HOUR:02}:{seconds // 60 % 60:02}" + (f":{seconds % 60:02}" if seconds % 60 else "")


def _at_export(arrival: np.ndarray, departure: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Patients still present, stamped with the time of the export or given their stay so far."""
    nobody = np.zeros(len(rows), bool)
    if not rows.any():
        return nobody
    last, latest_arrival = departure.max(where=rows, initial=0), arrival.max(where=rows, initial=0)
    recent = rows & (departure > min(last, latest_arrival) - 15 * DAY)
    came, left = arrival[recent], departure[recent]
    piled = left >= last - _EXPORT_SECONDS
    if piled.sum() < 3 or piled.all():
        return nobody
    at_that_hour = (last - left[~piled]) % DAY <= _EXPORT_SECONDS
    if np.bincount((last - left[~piled][at_that_hour]) // DAY, minlength=1).max() > piled.sum() / 2:
        return nobody  # a closing time, at which about as many left on another day
    stays, count = left - came, np.count_nonzero(piled)
    are_forgotten = np.median(stays[piled]) > 2 * np.quantile(stays[~piled], 0.99)
    # A log of ended visits also stops abruptly, but with a few minutes' departures, not with everyone present.
    usual = np.median([np.count_nonzero((came < t) & (t <= left)) for t in last - DAY * np.arange(1, 8)])
    has_newcomers = stays[piled].min() < np.quantile(stays[~piled], 0.05)
    is_everyone = count > max(usual / 3, np.count_nonzero(left >= latest_arrival) / 2)
    if are_forgotten or (is_everyone and np.ptp(came[piled]) > HOUR / 2 and (has_newcomers or count >= 8)):
        return rows & (departure >= last - _EXPORT_SECONDS)
    return nobody


def _spikes(values: np.ndarray, steps: tuple[int, ...], period: int | None = None) -> list[int]:
    """Values far commoner than their neighbours, and than those as round, commonest first."""
    distinct, counts = np.unique(values, return_counts=True)
    common = counts >= max(_FEWEST, len(values) / 2000)
    candidates, around = distinct[common], np.full(common.sum(), 0.5)
    for step in (int(np.gcd.reduce(distinct)), *steps):
        both = []
        for neighbour in (candidates - step, candidates + step):
            neighbour = neighbour % period if period else neighbour
            at = np.searchsorted(distinct, neighbour).clip(max=len(distinct) - 1)
            both.append(np.where(distinct[at] == neighbour, counts[at], 0))
        around = np.maximum(around, (both[0] + both[1]) / 2)
    spikes = counts[common] >= 3 * around + 6 * np.sqrt(around)
    return candidates[spikes][np.argsort(-counts[common][spikes], kind="stable")][:5].tolist()


def _are_few_visits(arrivals: np.ndarray) -> bool:
    """Whether a pile of rows is only a few visits, repeated by a join."""
    return len(np.unique(arrivals)) < _FEWEST


def _at_one_stay(
    records: Records, arrival: np.ndarray, departure: np.ndarray, sample: np.ndarray, notes: Notes
) -> tuple[np.ndarray, str] | None:
    """A code such as 9999, or a visit closed by the system after a fixed time."""
    stays = departure[sample] - arrival[sample]
    if "stay" in records.numbers and (codes := _piled_codes(stays)):
        names = " or ".join(codes.values())
        return np.isin(departure - arrival, list(codes)), f"had a stay of exactly {names}"
    for value in _spikes(stays, _STAY_STEPS):
        others, count = stays[stays != value], np.count_nonzero(stays == value)
        if len(others) < len(stays) / 2 or len(np.unique(others)) < 15:
            continue  # sessions of a few fixed lengths
        if _are_few_visits(arrival[sample][stays == value]):
            continue
        # A time limit gathers only the tail that it cuts off, which is about as large as the stretch just below it.
        is_beyond_tail = count > 2.5 * np.count_nonzero((others > 0.75 * value) & (others < value)) + _FEWEST
        is_no_limit = np.count_nonzero(others > value) > count / 10
        is_far = value >= DAY / 2 and value > max(np.quantile(others, 0.9), 3 * np.median(others))
        if is_far and (is_beyond_tail or is_no_limit):
            return departure - arrival == value, f"had a stay of exactly {duration(value)}, far longer than most"
        is_round = 0 < value < DAY and value % HOUR == 0 and np.mean(others % HOUR == 0) < 0.3
        if is_round and is_no_limit and count > 0.03 * len(stays) and _is_open_at_night(records):
            text = (
                f"About {count / len(stays):.0%} of stays last exactly {duration(value)}, and were counted as written. "
                "If that length is filled in, export the true ones, or blanks."
            )
            notes.add("piled_stays", count * len(arrival) // len(stays), text, serious=True)
            break
    return None


def _piled_codes(stays: np.ndarray) -> dict[int, str]:
    """Each code is judged without the others, since 998 and 999 are neighbours and would hide each other."""
    distinct, counts = np.unique(stays, return_counts=True)
    codes = {value: code for value in distinct[counts >= _FEWEST].tolist() if (code := _as_code(value))}
    real = ~np.isin(stays, list(codes))
    if real.mean() < 0.5 or len(distinct) - len(codes) < 15:
        return {}
    return {
        value: code for value, code in codes.items() if value in _spikes(stays[real | (stays == value)], _STAY_STEPS)
    }


def _as_code(seconds: int) -> str | None:
    for name, unit in (("days", DAY), ("hours", HOUR), ("minutes", 60), ("seconds", 1)):
        number = f"{seconds / unit:.10g}"
        if re.fullmatch(r"9{2,}[789]|8{3,}|7{3,}|9{2,}\.9+" + ("|99" if unit >= HOUR else ""), number):
            return f"{number} {name}"
    return "99:59" if seconds // 60 == 99 * 60 + 59 else None


def _at_one_clock(
    records: Records, arrival: np.ndarray, departure: np.ndarray, sample: np.ndarray, notes: Notes
) -> tuple[np.ndarray, str] | None:
    """The day's last tick. Another time may be a nightly job's, but also a real round, so it only gets a warning."""

    def clock_of(rows: np.ndarray | slice) -> np.ndarray:
        written = records.times.get("departure")
        if written is None:
            return (departure[rows] + offsets_at(departure[rows].clip(0, 2**32), records.tz)) % DAY
        return written.wall[rows] % DAY

    clocks, stays = clock_of(sample), departure[sample] - arrival[sample]
    if np.median(stays) > 0.75 * DAY:
        return None  # on a ward, the hour of a departure matters little and is often fixed
    came, doubts = (clocks - stays) % DAY, []
    for value in _spikes(clocks, (60, 900, HOUR), DAY):
        piled = clocks == value
        if piled.mean() > 0.9 or (value not in (0, DAY - 1, DAY - 60) and _are_few_visits(arrival[sample][piled])):
            continue
        text, typical, others = _clock(value), np.median(stays[piled]), stays[~piled]
        stay_past = np.count_nonzero((value - came[~piled]) % DAY < others) > piled.sum() / 10
        closes = not stay_past and np.count_nonzero((value - clocks[~piled]) % DAY < 2 * HOUR) > piled.sum() / 5
        is_long = typical > 1.5 * (np.quantile(others, 0.99) if closes else np.median(others))
        is_last_tick = value in (0, DAY - 1) or (value == DAY - 60 and np.mean(clocks % 60 == 0) > 0.9)
        if is_long and is_last_tick:
            return clock_of(slice(None)) == value, f"had a departure at exactly {text}, after a longer stay than most"
        why = None
        if not stay_past and np.mean((came - value) % DAY < 2 * HOUR) > 0.02:
            why = "though arrivals go on, so stays seem to be cut off there"
        elif is_long and (stay_past or typical > np.quantile(others, 0.99)):
            why = f"after stays of typically {duration(typical)}, where others last {duration(np.median(others))}"
        if why and (weight := stays[piled].sum() / stays.sum()) > 0.03:
            doubts.append(
                f"About {piled.mean():.0%} of visits end at exactly {text}, {why}. They were counted as written, and "
                f"make up {weight:.0%} of occupancy. If that time is filled in, export the true ones, or blanks."
            )
    if doubts:
        notes.add("piled_departures", len(doubts), doubts[0], serious=True)
    return None


def _at_one_moment(
    records: Records, arrival: np.ndarray, departure: np.ndarray, sample: np.ndarray, notes: Notes
) -> tuple[np.ndarray, str] | None:
    """Forgotten visits, all closed at once."""
    stays = departure[sample] - arrival[sample]
    long = stays > max(DAY, 8 * np.median(stays))
    moments, counts = np.unique(departure[sample][long], return_counts=True)
    if not len(counts) or counts.max() < max(2 * _FEWEST, long.sum() / 10):
        return None
    moment = moments[counts.argmax()]
    if _are_few_visits(arrival[sample][departure[sample] == moment]):
        return None
    return departure == moment, f"ended together at {clock_text(min(moment, 2**32), records.tz)}, after days"
