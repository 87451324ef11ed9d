"""The rules that turn the rows of a log into visits that can be counted."""

from dataclasses import dataclass, replace

import numpy as np

from edbayes.data.notes import Notes, Places, counted
from edbayes.data.records import Records, check_span
from edbayes.data.times import stamps as st
from edbayes.data.times.stamps import Stamps
from edbayes.data.times.zones import clock_text, offsets_at
from edbayes.data.visits.cases import Timed, as_cases
from edbayes.data.visits.clocks import TWO_CLOCKS, note_two_clocks
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.data.visits.duplicates import NO_DEPARTURE, find_duplicates
from edbayes.data.visits.groups import note_mixed_groups
from edbayes.data.visits.placeholders import find_placeholders, note_piled_arrivals
from edbayes.data.visits.repeats import note_repeats
from edbayes.errors import InputError

SIZEABLE_SHARE = 0.02
SET_ASIDE = "Such rows are set aside."
_NO_ARRIVAL = {
    "no_arrival": ((st.BLANK, st.CLOCK_ONLY), "had no arrival date, as a totals row has none"),
    "unreadable_arrival": ((st.UNREADABLE,), "had an arrival that is not a date and time"),
    "placeholder_arrival": ((st.PLACEHOLDER,), "had a placeholder, such as 1900-01-01, for the arrival"),
    "arrival_without_time": ((st.DATE_ONLY,), "had an arrival date but no time"),
}
_NO_DEPARTURE = {
    "departure_without_time": (st.DATE_ONLY, "had a departure date but no time"),
    "unreadable_departure": (st.UNREADABLE, "had a departure or stay that could not be read"),
    "placeholder_departure": (st.PLACEHOLDER, "had a placeholder, such as 9999-12-31, for the departure"),
}


@dataclass(frozen=True)
class CleanRows:
    """Each row with a known arrival, once. `departure` is NO_DEPARTURE unless the visit `ended` soundly."""

    arrival: np.ndarray
    departure: np.ndarray
    ended: np.ndarray
    still_open: np.ndarray
    records: Records
    without_arrival: int
    closed_later: np.ndarray  # of those still open, in a log that is read as it stood at some moment


def clean_visits(records: Records, notes: Notes, as_of: int | None = None) -> CleanRows:
    """With `as_of`, later arrivals are left out, and each later departure counts as a blank."""
    rows = len(records)
    records = _with_arrivals(records, notes)
    without_arrival = rows - len(records)
    cases = as_cases(Timed(records, *_instants(records, notes)), notes)
    records, arrival, departure, state = cases if as_of is None else _begun_before(cases, as_of)
    closed_later = (state <= st.DATE_ONLY) & (departure >= (np.inf if as_of is None else as_of))
    state = np.where(closed_later, st.BLANK, state)
    places = records.places
    check_span(arrival, places)

    made_up = find_placeholders(records, arrival, departure, (state == st.KNOWN) & (departure >= arrival), notes)
    state = np.where(made_up, st.BLANK, state)
    timed = state == st.KNOWN
    note_two_clocks(records, arrival, departure, timed, notes)
    negative = timed & (departure < arrival)
    longest = _longest_credible(departure[timed & ~negative] - arrival[timed & ~negative])
    too_long = timed & (departure - arrival > longest)
    lost_seconds = (departure - arrival)[too_long].sum()
    ended = timed & ~negative & ~too_long
    departure = np.where(ended, departure, NO_DEPARTURE)
    once = ~find_duplicates(arrival, departure, records, notes)
    note_piled_arrivals(records, (departure - arrival)[ended], notes)
    note_repeats(records, arrival, departure, once & ended, notes)
    note_mixed_groups(records, departure - arrival, notes)

    hint = "" if records.tz else " If the clocks went back during the visit, give --tz."
    notes.rows("negative_stays", once & negative, places, "had a departure before the arrival", SET_ASIDE + hint)
    fault = f"had a stay of over {longest / DAY:.0f} days"
    rule = "Such rows are taken for errors and set aside. If they are real, occupancy is too low."
    serious = lost_seconds > SIZEABLE_SHARE * (departure - arrival)[ended].sum()
    notes.rows("long_stays", once & too_long, places, fault, rule, serious=serious)
    zero = once & ended & (departure == arrival)
    rule = "Each counts as an arrival and a departure, and adds nothing to occupancy."
    notes.rows("zero_stays", zero, places, "had a stay of zero", rule, serious=zero.mean() > 0.05)
    for kind, (code, fault) in _NO_DEPARTURE.items():
        rule = "It counts as a blank." if code == st.PLACEHOLDER else SET_ASIDE
        notes.rows(kind, once & (state == code), places, fault, rule)
    still_open = (state == st.BLANK) | (state == st.PLACEHOLDER)
    kept = arrival[once], departure[once], ended[once], still_open[once], records[once]
    return CleanRows(*kept, without_arrival, closed_later[once])


def _begun_before(rows: Timed, moment: int) -> Timed:
    records, arrival, departure, state = rows
    if not (came := arrival < moment).any():
        raise InputError(
            f"{records.places.source} has no arrival before {clock_text(moment, records.tz)}, where the forecast "
            "starts. Give a log of the days up to then, or a later --origin."
        )
    return Timed(records[came], arrival[came], departure[came], state[came])


def refuse_log(places: Places, cause: str, notes: Notes) -> InputError:
    """A refusal that passes on the commonest fault."""
    faults = [note for note in notes.items if "set aside" in note.text]
    commonest = f" {max(faults, key=lambda note: note.count).text.partition('). ')[0]})." if faults else ""
    clocks = [note.text for note in notes.items if note.kind == TWO_CLOCKS]
    advice = clocks[0] if clocks else "Mend the export, or name other columns with --column."
    return InputError(f"{places.source}: {cause}.{commonest} {advice}")


def _with_arrivals(records: Records, notes: Notes) -> Records:
    arrival = records.times["arrival"]
    dated = arrival.state <= st.DATE_ONLY
    if dated.any() and not (arrival.wall[dated] % DAY).any() and (dated.sum() > 5 or st.DATE_ONLY in arrival.state):
        raise InputError(
            f"{records.places.source}: the arrivals have dates but no times of day. "
            "Name the column that has, with --column arrival_time=HEADER."
        )
    arrival = _settle_midnights(arrival)
    records = replace(records, times=records.times | {"arrival": arrival})
    known = arrival.state == st.KNOWN
    if not known.all():
        for kind, (states, fault) in _NO_ARRIVAL.items():
            notes.rows(kind, np.isin(arrival.state, states), records.places, fault, SET_ASIDE)
    if not known.any():
        raise refuse_log(records.places, "no row has an arrival with a date and a time", notes)
    return records[known]


def _instants(records: Records, notes: Notes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Arrivals and departures in real time, and the state of each departure."""
    arrival, other_arrival = records.times["arrival"].instants(records.tz)
    at_change = arrival != other_arrival
    departure, state = np.zeros(len(records), np.int64), np.full(len(records), st.BLANK, np.uint8)
    if "departure" in records.times:
        written = with_dates(records, "departure", notes)
        state = written.state
        departure, other_departure = written.instants(records.tz)
        at_change |= (departure != other_departure) & (state == st.KNOWN)
        backwards = at_change & (state == st.KNOWN) & (departure < arrival)
        if backwards.any():
            departure = np.where(backwards, np.maximum(departure, other_departure), departure)
            arrival = np.where(backwards, np.minimum(arrival, other_arrival), arrival)
    if "stay" in records.numbers:
        stay = records.numbers["stay"]
        given = np.isfinite(stay)
        seconds = np.round(np.clip(np.where(given, stay, 0), -1e6, 1e6) * HOUR).astype(np.int64)
        minutes = (seconds + 30) // 60 * 60
        # Whole minutes written as hours to two decimals miss by up to 18 seconds, enough to cross an hour.
        if (np.abs(seconds - minutes) <= 18).all() and not (arrival % 60).any():
            seconds = minutes
        departure = np.where(given, arrival + seconds, departure)
        state = np.select([given, np.isinf(stay)], [st.KNOWN, st.UNREADABLE], state.astype(int))
    notes.rows(
        "clock_change",
        at_change,
        records.places,
        "had a time in an hour that the clocks repeated or skipped",
        "It is read by the clock before the change, unless that makes the stay negative.",
    )
    return arrival, departure, state


def with_dates(records: Records, event: str, notes: Notes) -> Stamps:
    """Times after the arrival, with a date for those that have only a time of day. Bare dates are marked so."""
    departure = records.times[event]
    arrival = _arrivals_on_clock_of(departure, records)
    wall, state = departure.wall, departure.state.copy()
    if (undated := state == st.CLOCK_ONLY).any():
        if (state == st.KNOWN).any():
            undated &= wall % DAY != 0  # beside a blank date, 00:00 is a filler
        state[state == st.CLOCK_ONLY] = st.BLANK
        wall, state[undated] = np.where(undated, arrival + (wall - arrival) % DAY, wall), st.KNOWN
        serious = event == "departure" and undated.mean() > 0.5
        rule = "It is taken to be within 24 hours of the arrival, so longer stays are cut short."
        fault = f"had a {event} time but no date"
        notes.rows(f"{event}_without_date", undated, records.places, fault, rule, serious)

    before_arrival = (wall < arrival) & (arrival - wall < DAY)
    return _settle_midnights(Stamps(wall, departure.offset, state), before_arrival)


def _arrivals_on_clock_of(left: Stamps, records: Records) -> np.ndarray:
    """As written, except where only one of the two has an offset from UTC."""
    came = records.times["arrival"]
    is_local = left.offset == st.NO_OFFSET
    differs = ((came.offset == st.NO_OFFSET) != is_local) & (left.state <= st.CLOCK_ONLY)
    if not records.tz or not differs.any():
        return came.wall
    instants = came.instants(records.tz)[0]
    return np.where(differs, instants + np.where(is_local, offsets_at(instants, records.tz), left.offset), came.wall)


def _settle_midnights(stamps: Stamps, cannot_be: np.ndarray | None = None) -> Stamps:
    """Tell midnight from a date with no time, which spreadsheets store alike and many programs write alike.

    They are midnights if they are about as many as any other whole hour has, and no more are proved not to be.
    """
    clock = np.where(stamps.state <= st.DATE_ONLY, stamps.wall % DAY, 1)
    midnight = clock == 0
    written = midnight & (stamps.state == st.KNOWN)
    doubtful = midnight & ~written if (midnight & ~written).any() else midnight
    usual = (np.count_nonzero(clock % HOUR == 0) - np.count_nonzero(midnight)) / 23
    bare = np.zeros(len(clock), bool) if cannot_be is None else midnight & cannot_be
    if written.any() and (doubtful & ~written).any():
        bare |= doubtful  # this file does write 00:00 when it means it
    elif bare.any() or cannot_be is None or not written.any():  # else, a unit may discharge everyone at midnight
        bare |= doubtful & (np.count_nonzero(doubtful & ~bare) > 5 + 4 * usual)
    state = np.where(bare, st.DATE_ONLY, np.where(midnight, st.KNOWN, stamps.state))
    state[state == st.CLOCK_BLANK] = st.DATE_ONLY
    return Stamps(stamps.wall, stamps.offset, state.astype(np.uint8))


def _longest_credible(stays: np.ndarray) -> int:
    """A week, or ten times a long stay where stays are long."""
    return max(7 * DAY, 10 * int(np.quantile(stays, 0.9, method="lower"))) if len(stays) else 0


def present_patients(visits: CleanRows, age: np.ndarray, notes: Notes) -> np.ndarray:
    """Which blank departures are patients still present, given how long before the log stops each visit began.

    A blank is a lost record once stays that long are rarer than lost records are.
    """
    if not visits.still_open.any():
        return visits.still_open
    stays = (visits.departure - visits.arrival)[visits.ended]
    limit = max(DAY, 2 * int(stays.max()))
    if lost_share := visits.still_open[age > limit].sum() / max(1, np.count_nonzero(age > limit)):
        limit = max(DAY // 2, int(np.quantile(stays, 1 - lost_share, method="higher")))
    present = visits.still_open & (age <= limit)
    within = counted(round(limit / HOUR), "hour")
    fault = f"had no departure, and arrived within {within} of where the records stop"
    notes.rows("still_present", present, visits.records.places, fault, "They count as patients still present.")
    fault = f"had no departure, and arrived over {within} before the records stop"
    rule = "Such rows are lost records, and are set aside."
    notes.rows("lost_departures", visits.still_open & ~present, visits.records.places, fault, rule)
    return present
