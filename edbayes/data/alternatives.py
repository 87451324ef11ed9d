"""Columns that could serve in place of those chosen. Where they disagree: take the clear one, stop, or warn.

A column that the user named is never questioned.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.formats.cells import Cells, as_text, parse_numbers
from edbayes.data.headers import DEPARTMENT, has_word, plain, says_department, words
from edbayes.data.notes import Notes
from edbayes.data.options import Options
from edbayes.data.records import Records
from edbayes.data.roles import is_name_for, stay_unit_in
from edbayes.data.samples import spread_rows
from edbayes.data.stays import written_stays
from edbayes.data.times import stamps as st
from edbayes.data.times.events import on_stated_clock
from edbayes.data.times.zones import offsets_at
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError
from edbayes.units import duration

_SAMPLE = 500
_MATERIAL = 0.03  # of all the time that patients spend
_MATERIAL_UNNAMED = 0.1  # for a column whose header does not claim the role
_SLACK = 5 * 60

_ARRIVING = r"arriv\w*|arr|door|present\w*|first contact|regist\w*|reg|check(?:ed)? ?in|sign(?:ed)? ?in|booked in"
_ARRIVING += "|ankunft|erstkontakt|llegada"
_EARLY = r"triag\w*|tri|greet\w*|reception|front desk|walk(?:ed)? in|first seen|anmeldung|accueil"
# Times that rightly lie before the arrival, and after the departure.
_BEFORE = r"sched\w*|appoint\w*|appt|expect\w*|plan\w*|prev\w*|last|scene|ambulance|ems|call\w*|refer\w*|birth"
_BEFORE += r"|onset|symptom\w*|injury|incident|accident|dispatch\w*|alert\w*|notif\w*|hour|hr|shift"
_BEFORE += r"|pre ?(?:hosp|arr|reg|adm)\w*"
_AFTER = r"updat\w*|modif\w*|edit\w*|creat\w*|cod(?:ed|ing)|bill\w*|sign\w*(?! out)|extract\w*|export\w*"
_AFTER += r"|load\w*|follow\w*|return\w*|next|note|letter|summary|chart|record\w*|document\w*|result\w*|report\w*"
_AFTER += r"|clean\w*|sched\w*|expect\w*|plan\w*|target|breach\w*|due|deadline|death|shift|survey|sent|surgery|theatre"
_LEAVING = r"depart(?:ure|ed)?|dep|out|check(?:ed)? ?out|exit|left|gone|leave|disch\w*|dc|end|sortie|salida|entlassung"
_GOING = r"depart(?:ure|ed)?|exit(?:ed)?|left|gone"
_STAYING = rf"los|stay|duration|(?:time|min\w*|hours|hrs) in (?:the )?(?:{DEPARTMENT})|verweildauer|duree"
_STAYING += rf"|(?:{DEPARTMENT}) (?:min\w*|hours|hrs)|total (?:time|min\w*|hours|hrs)$"
_MOVING = r"transfer\w*|moved?|ward|inpatient|ip|admi\w*|verlegung|mutation|traslado"
_FILLER = r"date|time|datetime|timestamp|dttm|dtm|dt|tm|ts|at|of|from|the|in|length|total|patient|pt|actual|utc|local"
_FILLER += r"|min\w*|h|hours?|hrs?|days?|sec\w*|hh|mm|physical\w*|instant|adt|when"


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
    used = {role: position for role, position in file.layout.positions.items() if role in records.headers}
    whole, file = file, replace(file, layout=replace(file.layout, positions=used))
    if not file.layout.spare:
        return whole
    rows = spread_rows(len(records), _SAMPLE)
    sample = records[rows]
    if not records.is_visit_log:
        _compare_counts(file, sample, notes)
        return whole
    arrival = _seconds(sample.times["arrival"], options.tz)
    if "stay" in sample.numbers:
        stays = np.where(np.isfinite(sample.numbers["stay"]), sample.numbers["stay"] * HOUR, np.nan)
    else:
        stays = _stays(arrival, sample.times["departure"], options.tz)
    stays[stays < 0] = np.nan
    columns = file.spare_columns(bool, sample.places.row)
    comparison = _Comparison(file, sample, columns, arrival, stays, options.tz, notes)
    if file.layout.has_no_end:
        comparison.for_events()
    if np.count_nonzero(stays > 0) < 5:
        return whole
    for better in (comparison.for_departure(), comparison.for_arrival()):
        if better:
            whole = whole.with_column(better.role, better.position)
    return whole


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
            notes.add("columns_disagree", 1, text, serious=True)
            return


@dataclass(frozen=True)
class _Comparison:
    file: Cells
    sample: Records
    columns: list[tuple[int, str, pa.Array]]
    arrival: np.ndarray
    stays: np.ndarray
    tz: str | None
    notes: Notes

    def for_departure(self) -> Alternative | None:
        if not (ours := self._unconfirmed("departure", "stay")):
            return None
        is_sure = says_department(ours) or is_name_for("departure", ours, tiers=1)
        is_ward, others = np.nanmedian(self.stays) > DAY, self._other_departures()
        is_undated = st.CLOCK_ONLY in self.sample.times.get("departure", self.sample.times["arrival"]).state
        for other in sorted(others, key=lambda other: (not _is_own(other.header), other.role)):
            if self._ends_later(ours, other):
                return self._warn(ours, other)
            gap, is_own, is_stay = self.stays - other.stays, _is_own(other.header), is_name_for("stay", other.header)
            claims_role = is_own or has_word(other.header, f"{_LEAVING}|{_STAYING}|{_MOVING}")
            if not self._is_material(gap, other.slack) or not (claims_role or np.mean(np.abs(gap) <= _SLACK) > 0.4):
                continue
            # The mark of a hospital's discharge: the same for those sent home, and days later for the admitted.
            several = max(2, 0.02 * len(gap))
            days_later = bool(np.count_nonzero(gap > DAY) >= several)
            often_same = np.mean(~(np.abs(gap) > max(other.slack, HOUR))) > 0.25
            if is_sure:
                is_own &= other.role == "stay" or (days_later and not says_department(ours))
            elif is_own and often_same and np.count_nonzero(gap > 3 * HOUR) >= several:
                return self._take(ours, other) if self._can_serve(other) else self._stop(ours, other)
            elif days_later and often_same and not is_ward:
                return self._stop(ours, other) if is_stay else self._warn(ours, other)
            elif is_ward and "adm" in plain(self._header("arrival")):
                continue  # a ward's own log may well carry its patients' times in the emergency department
            is_as_sure = _says_only(other.header, _LEAVING if is_undated else _GOING) or (is_stay and not is_sure)
            if is_own or (is_as_sure and np.nanmean(gap) > 0):
                return self._warn(ours, other)
        admits = any(plain(header).startswith(("admi", "inpatient")) for _, header, _ in self.columns)
        if admits and "disch" in plain(ours) and not is_sure and not is_ward and np.mean(self.stays > DAY) > 0.02:
            text = (
                f"'{ours}' was read as leaving the department, though for admitted patients it may be leaving the "
                f"hospital. Confirm it, or name another, with --column {self._role(ours)}=HEADER."
            )
            self.notes.add("doubtful_column", 1, text, serious=True)
        return None

    def for_events(self) -> None:
        """Each row was taken for a moment, yet another column may hold the ends of steps."""
        ours = self._header("arrival")
        if later := [other.header for other in self._other_departures() if self._ends_later(ours, other)]:
            text = f"Only '{ours}' was read, though '{later[0]}' is later. If that is when each step ends, name it with"
            self.notes.add("columns_disagree", 1, f"{text} --column departure='{later[0]}'.", serious=True)

    def _ends_later(self, ours: str, other: Alternative) -> bool:
        """Whether patients seem to be there for hours after our departure. Days would be the hospital's stay."""
        lag = other.stays - self.stays
        later = lag[lag > other.slack]
        if not len(later) or np.median(later) > DAY / 2 or has_word(other.header, _AFTER) or _is_on_another_clock(lag):
            return False
        claims_role = has_word(other.header, _LEAVING) and not says_department(ours)
        if np.mean(lag > DAY) > 0.02:  # the hospital's discharge, which can only be judged by those sent home
            lag = np.minimum(lag, np.nanmedian(lag))
        lag = np.where(np.abs(lag) < DAY, lag, 0)
        return lag.sum() > 0 and self._is_material(lag, other.slack, _MATERIAL if claims_role else _MATERIAL_UNNAMED)

    def for_arrival(self) -> Alternative | None:
        ours = self._unconfirmed("arrival")
        if not ours or np.nanmedian(self.stays) > 0.75 * DAY:  # a ward's stay rightly begins after the first contact
            return None
        if not (others := self._other_arrivals()):
            return None
        other = max(others, key=lambda other: (has_word(other.header, _ARRIVING), np.nanmean(other.stays - self.stays)))
        end = self._header("departure", "stay")
        # "In room" with "out of room" may be just what is meant, and a length of stay may run from either.
        is_likely = has_word(ours, r"arriv\w*|arr") or ("room" in plain(ours) and "room" in plain(end))
        if is_likely or not _may_begin(other.header) or np.nanmean(other.stays - self.stays) < 0:
            return self._warn(ours, other)
        if has_word(other.header, _ARRIVING) and self._can_serve(other) and "departure" in self.sample.times:
            return self._take(ours, other)
        return self._warn(ours, other) if is_name_for("arrival", ours, tiers=2) else self._stop(ours, other)

    def _header(self, *events: str) -> str:
        return [header for role, header in self.sample.headers.items() if role.startswith(events)][-1]

    def _unconfirmed(self, *events: str) -> str | None:
        return None if any(role.startswith(events) for role in self.file.layout.named) else self._header(*events)

    def _role(self, header: str) -> str:
        return next(role for role, used in self.sample.headers.items() if used == header)

    def _other_departures(self) -> list[Alternative]:
        others = [_other_stay(*column, self.stays) for column in self.columns if _names_a_stay(column[1])]
        for position, header, stamps in self._times:
            stays, is_whole = _stays(self.arrival, stamps, self.tz), st.CLOCK_ONLY not in stamps.state
            others.append(Alternative("departure", header, position, np.where(stays >= 0, stays, np.nan), is_whole))
        return others

    def _other_arrivals(self) -> list[Alternative]:
        """Times that most visits have, within hours before ours. Later ones count only if they are called arrivals."""
        others = []
        for position, header, stamps in self._times:
            is_whole = st.CLOCK_ONLY not in stamps.state
            lead = -_stays(self.arrival, stamps, self.tz)
            lead = lead if is_whole else (lead + DAY // 2) % DAY - DAY // 2
            known = lead[np.isfinite(lead)]
            if len(known) < len(lead) / 2 or np.mean(np.abs(known) > DAY / 2) > 0.1 or has_word(header, _BEFORE):
                continue
            if np.mean(known < 0) > 0.1 and not _says_only(header, r"(?:hospital )?arriv\w*|door"):
                continue
            is_hourly = not (stamps.wall % 900).any() and bool(np.nanmax(self.arrival % 900)) and known.max() < HOUR
            lead[np.abs(lead) > DAY] = np.nan
            least = _MATERIAL if _may_begin(header) else _MATERIAL_UNNAMED
            if not is_hourly and not _is_on_another_clock(lead) and self._is_material(lead, 0, least):
                others.append(Alternative("arrival", header, position, self.stays + lead, is_whole))
        return others

    @cached_property
    def _times(self) -> list[tuple[int, str, st.Stamps]]:
        """Every other column that has times of day, whatever its name."""
        found = ((at, header, self._stamps(header, cells)) for at, header, cells in self.columns)
        return [(position, header, stamps) for position, header, stamps in found if stamps is not None]

    def _stamps(self, header: str, column: pa.Array) -> st.Stamps | None:
        """Of two orders of day and month, the nearer to the arrivals."""
        says_time, text = has_word(header, "time|tm|zeit|heure|hora"), as_text(column)
        has_times = pc.any(pc.match_substring_regex(text, r"\d:\d\d|\d{4}.*\d[.h]\d\d|\d{5}[.,]\d|\d{10}")).as_py()
        if not (says_time or has_times) or _names_a_stay(header) or len(text.unique()) < min(len(text) / 4, 12):
            return None
        if st.holds_clocks(column):
            clocks = st.parse_clocks(column)
            known = clocks.wall[clocks.state == st.CLOCK_ONLY]
            # A length of time, such as a wait, looks the same but has nothing to do with the time of arrival.
            stays = _stays(self.arrival, clocks, self.tz)[clocks.state == st.CLOCK_ONLY]
            is_related = (known % HOUR).any() and abs(np.nanmean(np.exp(2j * np.pi * stays / DAY))) > 0.55
            return clocks if is_related or (says_time and np.nanmedian(self.stays) > DAY / 4) else None
        pending = st.pending_stamps(column)
        stamps = max(
            (on_stated_clock(pending.finish(order), header, self.tz) for order in ("dmy", "mdy", "ymd")),
            key=lambda stamps: np.count_nonzero(np.abs(stamps.wall - self.arrival) < 20 * DAY),
        )
        zoned = {bool((each.offset != st.NO_OFFSET).any()) for each in (stamps, self.sample.times["arrival"])}
        return stamps if st.has_clocks(stamps) and (self.tz or len(zoned) == 1) else None

    def _is_material(self, gap: np.ndarray, slack: float, least: float = _MATERIAL) -> bool:
        differs = np.abs(gap) > slack
        enough = np.count_nonzero(differs) >= max(2, 0.02 * len(gap))
        return bool(enough and abs(gap[differs].sum()) > least * np.nansum(self.stays))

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
        role = self._role(ours)
        its_role = other.role if other.is_whole else f"{other.role}_time"
        if np.isfinite(other.stays).sum() < 0.75 * np.isfinite(self.stays).sum():
            return f"--column {role}='{ours}', or export one column that takes '{other.header}' where it is filled"
        return f"--column {role}='{ours}' or --column {its_role}='{other.header}'"

    def _take(self, ours: str, other: Alternative) -> Alternative:
        why = "the first contact" if other.role == "arrival" else "the department's own"
        text = f"{self._both(ours, other)} The second was used, as {why}. Settle it with {self._choices(ours, other)}."
        self.notes.add("columns_disagree", 1, text, serious=True)
        return other

    def _warn(self, ours: str, other: Alternative) -> Alternative | None:
        text = f"{self._both(ours, other)} The first was used. Settle it with {self._choices(ours, other)}."
        self.notes.add("columns_disagree", 1, text, serious=True)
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
    return (
        is_name_for("departure", header) or is_name_for("stay", header) or _says_only(header, f"{_STAYING}|{_LEAVING}")
    )


def _says_only(header: str, pattern: str) -> bool:
    return (
        has_word(header, pattern)
        and not re.sub(rf"\b(?:{pattern}|{DEPARTMENT}|{_FILLER})\b", "", words(header)).strip()
    )


def _may_begin(header: str) -> bool:
    return has_word(header, f"{_ARRIVING}|{_EARLY}") or is_name_for("arrival", header, tiers=2)


def _names_a_stay(header: str) -> bool:
    return has_word(header, _STAYING) or is_name_for("stay", header)


def _is_on_another_clock(gap: np.ndarray) -> bool:
    """Whether two columns are always a zone's offset apart."""
    known = np.abs(gap[np.isfinite(gap)])
    return not (known % 1800).any() and len(np.unique(known)) <= 2 and known.max(initial=0) >= HOUR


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
