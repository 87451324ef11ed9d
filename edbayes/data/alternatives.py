"""Columns that could serve in place of those chosen. Where they disagree: take the clear one, stop, or warn.

A column that the user named is never questioned.
"""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edbayes.data.formats.cells import Cells, parse_numbers
from edbayes.data.headers import DEPARTMENT, has_word, plain, says_department, words
from edbayes.data.notes import Notes
from edbayes.data.options import Options
from edbayes.data.records import Records, spread_rows
from edbayes.data.roles import is_name_for, stay_unit_in
from edbayes.data.stays import written_stays
from edbayes.data.times import stamps as st
from edbayes.data.times.events import on_stated_clock
from edbayes.data.times.zones import offsets_at
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError
from edbayes.units import duration

_SAMPLE = 500
_MATERIAL = 0.03  # of all the time that patients spend
_SLACK = 5 * 60

_ARRIVING = r"arriv\w*|arr|door|present\w*|first contact|regist\w*|reg|check(?:ed)? ?in|sign(?:ed)? ?in|booked in"
_ARRIVING += "|ankunft|erstkontakt|llegada"
_EARLY = r"triag\w*|tri|greet\w*|reception|front desk|walk(?:ed)? in|first seen|anmeldung|accueil"
_ELSEWHERE = r"sched\w*|appoint\w*|appt|expect\w*|plan\w*|pre|prev\w*|last|scene|ambulance|ems|call\w*|refer\w*|birth"
_LEAVING = r"depart(?:ure|ed)?|dep|out|check(?:ed)? ?out|exit|left|leave|disch\w*|dc|end|sortie|salida|entlassung"
_STAYING = rf"los|stay|duration|(?:time|min\w*|hours|hrs) in (?:the )?(?:{DEPARTMENT})|verweildauer|duree"
_STAYING += rf"|(?:{DEPARTMENT}) (?:min\w*|hours|hrs)"
_MOVING = r"transfer\w*|moved?|ward|inpatient|ip|admi\w*|verlegung|mutation|traslado"
_FILLER = r"date|time|datetime|timestamp|dttm|dtm|dt|tm|ts|at|of|from|the|in|length|total|patient|pt|actual|utc|local"
_FILLER += r"|min\w*|h|hours?|hrs?|days?|sec\w*|hh|mm|physical\w*|instant|adt"


@dataclass(frozen=True)
class Alternative:
    """Each sampled visit's stay in seconds if this column served as `role`, or NaN."""

    role: str
    header: str
    position: int
    stays: np.ndarray
    is_whole: bool = True  # a time of day without its date cannot serve alone
    slack: float = _SLACK


def compare_alternatives(file: Cells, records: Records, options: Options, notes: Notes) -> Cells:
    """The file as it is, or with a clearly better column in a role."""
    if not file.layout.spare:
        return file
    rows = spread_rows(len(records), _SAMPLE)
    sample = records[rows]
    if not records.is_visit_log:
        _compare_counts(file, sample, notes)
        return file
    arrival = _seconds(sample.times["arrival"], options.tz)
    if "stay" in sample.numbers:
        stays = np.where(np.isfinite(sample.numbers["stay"]), sample.numbers["stay"] * HOUR, np.nan)
    else:
        stays = _stays(arrival, sample.times["departure"], options.tz)
    if np.count_nonzero(stays > 0) < 5:
        return file
    stays[stays < 0] = np.nan
    comparison = _Comparison(file, sample, arrival, stays, options.tz, notes)
    for better in (comparison.for_departure(), comparison.for_arrival()):
        if better:
            file = file.with_column(better.role, better.position)
    return file


def _compare_counts(file: Cells, sample: Records, notes: Notes) -> None:
    """A plain "Census" may be the hospital's, and a plain "Occupancy" a percentage of the count beside it."""
    header, ours = file.layout.headers["occupancy"], sample.numbers["occupancy"]
    if "occupancy" in file.layout.named or says_department(header):
        return
    for _, other, column in file.spare_columns(lambda other: is_name_for("occupancy", other), sample.places.row):
        theirs = parse_numbers(column)
        both = np.isfinite(ours) & np.isfinite(theirs)
        if both.sum() < 5 or not theirs[both].any():
            continue
        ratio = ours[both].sum() / theirs[both].sum()
        is_scaled = np.abs(ours[both] - ratio * theirs[both]).max() <= 0.6 * max(1, ratio)
        if abs(ratio - 1) > 0.03 and (is_scaled or says_department(other)):
            text = (
                f"'{header}' and '{other}' disagree: their means are about {ours[both].mean():.0f} and "
                f"{theirs[both].mean():.0f}. {'One may be a percentage. ' if is_scaled else ''}The first was used. "
                "Name the count of patients in the department with --column occupancy=HEADER."
            )
            notes.add("rival_column", 1, text, serious=True)
            return


@dataclass(frozen=True)
class _Comparison:
    file: Cells
    sample: Records
    arrival: np.ndarray
    stays: np.ndarray
    tz: str | None
    notes: Notes

    def for_departure(self) -> Alternative | None:
        if not (ours := self._unconfirmed("departure", "stay")):
            return None
        is_sure = says_department(ours) or is_name_for("departure", ours, tiers=1)
        is_ward = np.nanmedian(self.stays) > DAY
        others = self._other_departures(is_sure)
        for other in sorted(others, key=lambda other: (not _is_own(other.header), other.role)):
            gap = self.stays - other.stays
            if not self._is_material(gap, other.slack):
                continue
            # The mark of a hospital's discharge: the same for those sent home, and days later for the admitted.
            several = max(2, 0.02 * len(gap))
            days_later = np.count_nonzero(gap > DAY) >= several
            often_same = np.mean(~(np.abs(gap) > max(other.slack, HOUR))) > 0.25
            is_own, is_stay = _is_own(other.header), is_name_for("stay", other.header)
            if is_sure:
                if is_own and (other.role == "stay" or (days_later and not says_department(ours))):
                    return self._warn(ours, other)
            elif is_own and often_same and np.count_nonzero(gap > 3 * HOUR) >= several:
                return self._take(ours, other) if self._can_serve(other) else self._stop(ours, other)
            elif days_later and often_same and not is_ward:
                return self._stop(ours, other) if is_stay else self._warn(ours, other)
            elif is_ward and "adm" in plain(self._header("arrival")):
                continue  # a ward's own log may well carry its patients' times in the emergency department
            elif is_own or (is_stay and np.nanmean(gap) > 0):
                return self._warn(ours, other)
        return None

    def for_arrival(self) -> Alternative | None:
        ours = self._unconfirmed("arrival")
        if not ours or np.nanmedian(self.stays) > 0.75 * DAY:  # a ward's stay rightly begins after the first contact
            return None
        others = [other for other in self._other_arrivals() if self._is_material(other.stays - self.stays, 0)]
        if not others:
            return None
        other = max(others, key=lambda other: (has_word(other.header, _ARRIVING), np.nanmean(other.stays - self.stays)))
        end = self._header("departure", "stay")
        # "In room" with "out of room" may be just what is meant, and a length of stay may run from either.
        if has_word(ours, r"arriv\w*|arr") or ("room" in plain(ours) and "room" in plain(end)):
            return self._warn(ours, other)
        if has_word(other.header, _ARRIVING) and self._can_serve(other) and "departure" in self.sample.times:
            return self._take(ours, other)
        return self._warn(ours, other) if is_name_for("arrival", ours, tiers=2) else self._stop(ours, other)

    def _header(self, *events: str) -> str:
        return [header for role, header in self.sample.headers.items() if role.startswith(events)][-1]

    def _unconfirmed(self, *events: str) -> str | None:
        return None if any(role.startswith(events) for role in self.file.layout.named) else self._header(*events)

    def _other_departures(self, only_own: bool) -> list[Alternative]:
        def may_end(header: str) -> bool:
            return _is_own(header) or (not only_own and has_word(header, f"{_LEAVING}|{_STAYING}|{_MOVING}"))

        others = []
        for position, header, column in self.file.spare_columns(may_end, self.sample.places.row):
            if has_word(header, _STAYING) or is_name_for("stay", header):
                others.append(_other_stay(position, header, column, self.stays))
            elif (stamps := self._times(header, column)) is not None:
                stays, is_whole = _stays(self.arrival, stamps, self.tz), st.CLOCK_ONLY not in stamps.state
                others.append(Alternative("departure", header, position, np.where(stays >= 0, stays, np.nan), is_whole))
        return others

    def _other_arrivals(self) -> list[Alternative]:
        def may_begin(header: str) -> bool:
            is_early = has_word(header, f"{_ARRIVING}|{_EARLY}") or is_name_for("arrival", header, tiers=2)
            return is_early and not has_word(header, f"{_ELSEWHERE}|hour|hr|mode|method|to|category|level|score|code")

        others = []
        for position, header, column in self.file.spare_columns(may_begin, self.sample.places.row):
            if (stamps := self._times(header, column)) is None:
                continue
            is_whole = st.CLOCK_ONLY not in stamps.state
            lead = -_stays(self.arrival, stamps, self.tz)
            lead = lead if is_whole else (lead + DAY // 2) % DAY - DAY // 2
            known = lead[np.isfinite(lead)]
            if len(known) < len(lead) / 2 or np.mean(known < 0) > 0.1 or np.mean(known > DAY / 2) > 0.1:
                continue
            # The same moment on another clock, or cut to the hour, is no alternative.
            is_hourly = not (stamps.wall % HOUR).any() and bool(np.nanmax(self.arrival % HOUR))
            if not is_hourly and not (known.min() >= HOUR and not (known % 1800).any()):
                lead[np.abs(lead) > DAY] = np.nan
                others.append(Alternative("arrival", header, position, self.stays + lead, is_whole))
        return others

    def _times(self, header: str, column: pa.Array) -> st.Stamps | None:
        """A column's times, if it has times of day. Of two orders of day and month, the nearer to the arrivals."""
        if len(column.unique()) < min(len(column) / 4, 12):
            return None  # categories, as of triage
        if st.holds_clocks(column):
            clocks = st.parse_clocks(column)
            known = clocks.wall[clocks.state == st.CLOCK_ONLY]
            return clocks if has_word(header, "time|tm|zeit|heure|hora") and (known % HOUR).any() else None
        times = st.pending_stamps(column)
        stamps = max(
            (on_stated_clock(times.finish(order), header, self.tz) for order in ("dmy", "mdy", "ymd")),
            key=lambda stamps: np.count_nonzero(np.abs(stamps.wall - self.arrival) < 20 * DAY),
        )
        zoned = {bool((each.offset != st.NO_OFFSET).any()) for each in (stamps, self.sample.times["arrival"])}
        return stamps if st.has_clocks(stamps) and (self.tz or len(zoned) == 1) else None

    def _is_material(self, gap: np.ndarray, slack: float) -> bool:
        differs = np.abs(gap) > slack
        enough = np.count_nonzero(differs) >= max(2, 0.02 * len(gap))
        return bool(enough and abs(gap[differs].sum()) > _MATERIAL * np.nansum(self.stays))

    def _can_serve(self, other: Alternative) -> bool:
        return other.is_whole and np.isfinite(other.stays).sum() >= 0.98 * np.isfinite(self.stays).sum()

    def _both(self, ours: str, other: Alternative) -> str:
        both = np.isfinite(self.stays + other.stays)
        scope = "" if both.mean() > 0.9 else "where both are given, "
        return (
            f"'{ours}' and '{other.header}' disagree: {scope}the mean stay is about "
            f"{duration(self.stays[both].mean())} by the first and {duration(other.stays[both].mean())} by the second."
        )

    def _choices(self, ours: str, other: Alternative) -> str:
        role = next(role for role, header in self.sample.headers.items() if header == ours)
        its_role = other.role if other.is_whole else f"{other.role}_time"
        if np.isfinite(other.stays).sum() < 0.75 * np.isfinite(self.stays).sum():
            return f"--column {role}='{ours}', or export one column that takes '{other.header}' where it is filled"
        return f"--column {role}='{ours}' or --column {its_role}='{other.header}'"

    def _take(self, ours: str, other: Alternative) -> Alternative:
        why = "the first contact" if other.role == "arrival" else "the department's own"
        text = f"{self._both(ours, other)} The second was used, as {why}. Settle it with {self._choices(ours, other)}."
        self.notes.add("rival_column", 1, text, serious=True)
        return other

    def _warn(self, ours: str, other: Alternative) -> Alternative | None:
        text = f"{self._both(ours, other)} The first was used. Settle it with {self._choices(ours, other)}."
        self.notes.add("rival_column", 1, text, serious=True)
        return None

    def _stop(self, ours: str, other: Alternative) -> Alternative | None:
        raise InputError(
            f"{self.file.places.source}: {self._both(ours, other)} A stay runs from the first contact to leaving "
            f"the department, not the hospital. Choose with {self._choices(ours, other)}."
        )


def _is_own(header: str) -> bool:
    """Whether the header names the department's own departure or stay, and nothing narrower."""
    if not says_department(header):
        return False
    ending = f"{_STAYING}|{_LEAVING}"
    rest = re.sub(rf"\b(?:{ending}|{DEPARTMENT}|{_FILLER})\b", "", words(header))
    is_known = is_name_for("departure", header) or is_name_for("stay", header)
    return is_known or (has_word(header, ending) and not rest.strip())


def _seconds(stamps: st.Stamps, tz: str | None) -> np.ndarray:
    return np.where(stamps.state == st.KNOWN, stamps.instants(tz)[0], np.nan)


def _stays(arrival: np.ndarray, ends: st.Stamps, tz: str | None) -> np.ndarray:
    """A time of day alone is the next one after the arrival."""
    stays = _seconds(ends, tz) - arrival
    if (undated := (ends.state == st.CLOCK_ONLY) & np.isfinite(arrival)).any():
        wall = arrival[undated] + offsets_at(arrival[undated].astype(np.int64), tz)
        stays[undated] = (ends.wall[undated] - wall) % DAY
    return stays


def _other_stay(position: int, header: str, column: pa.Array, ours: np.ndarray) -> Alternative:
    """Without a unit in its header, a stay is read in the one that brings it nearest to ours."""
    values, in_hours = written_stays(column, header)
    values = np.where(np.isfinite(values) & (values >= 0), values, np.nan)
    unit, both = stay_unit_in(header), (values > 0) & (ours > 0) & ~in_hours
    if unit is None and both.any():
        ratio = np.quantile(ours[both] / values[both], 0.25) / HOUR
        unit = min((1 / 3600, 1 / 60, 1, 24), key=lambda unit: abs(np.log(ratio / unit)))
    seconds = HOUR * np.where(in_hours, 1, unit or 1)
    step = next((step for step in (1, 0.5, 0.25, 0.1) if not (np.round(values / step, 6) % 1 > 0).any()), 0)
    return Alternative("stay", header, position, values * seconds, slack=max(_SLACK, step * seconds.min()))
