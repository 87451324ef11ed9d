"""Columns that could serve in place of those chosen. Where they disagree: take the clear one, stop, or warn.

A column that the user named is never questioned.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from edbayes.data.formats.cells import Cells
from edbayes.data.headers import DEPARTMENT, has_word, plain, says_department, words
from edbayes.data.notes import Notebook
from edbayes.data.options import Options
from edbayes.data.records import Records, spread_rows
from edbayes.data.roles import is_name_for, stay_unit_in
from edbayes.data.stays import written_stays
from edbayes.data.tables.rival_counts import compare_counts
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
class Rival:
    """Each sampled visit's stay in seconds if this column served as `role`, or NaN."""

    role: str
    header: str
    position: int
    stays: np.ndarray
    is_whole: bool = True  # a time of day without its date cannot serve alone
    slack: float = _SLACK


def settle_rivals(file: Cells, records: Records, options: Options, notebook: Notebook) -> Cells:
    """The file as it is, or with a clearly better column in a role."""
    if not file.layout.spare:
        return file
    rows = spread_rows(len(records), _SAMPLE)
    sample = records[rows]
    if not records.is_visit_log:
        compare_counts(file, sample, notebook)
        return file
    arrival = _seconds(sample.times["arrival"], options.tz)
    if "stay" in sample.numbers:
        stays = np.where(np.isfinite(sample.numbers["stay"]), sample.numbers["stay"] * HOUR, np.nan)
    else:
        stays = _stays(arrival, sample.times["departure"], options.tz)
    if np.count_nonzero(stays > 0) < 5:
        return file
    stays[stays < 0] = np.nan
    contest = _Contest(file, sample, arrival, stays, options.tz, notebook)
    for winner in (contest.for_departure(), contest.for_arrival()):
        if winner:
            file = file.with_column(winner.role, winner.position)
    return file


@dataclass(frozen=True)
class _Contest:
    file: Cells
    sample: Records
    arrival: np.ndarray
    stays: np.ndarray
    tz: str | None
    notebook: Notebook

    def for_departure(self) -> Rival | None:
        if not (ours := self._unconfirmed("departure", "stay")):
            return None
        is_sure = says_department(ours) or is_name_for("departure", ours, tiers=1)
        is_ward = np.nanmedian(self.stays) > DAY
        rivals = self._departure_rivals(is_sure)
        for rival in sorted(rivals, key=lambda rival: (not _is_own(rival.header), rival.role)):
            gap = self.stays - rival.stays
            if not self._is_material(gap, rival.slack):
                continue
            # The mark of a hospital's discharge: the same for those sent home, and days later for the admitted.
            several = max(2, 0.02 * len(gap))
            days_later = np.count_nonzero(gap > DAY) >= several
            often_same = np.mean(~(np.abs(gap) > max(rival.slack, HOUR))) > 0.25
            is_own, is_stay = _is_own(rival.header), is_name_for("stay", rival.header)
            if is_sure:
                if is_own and (rival.role == "stay" or (days_later and not says_department(ours))):
                    return self._warn(ours, rival)
            elif is_own and often_same and np.count_nonzero(gap > 3 * HOUR) >= several:
                return self._take(ours, rival) if self._can_serve(rival) else self._stop(ours, rival)
            elif days_later and often_same and not is_ward:
                return self._stop(ours, rival) if is_stay else self._warn(ours, rival)
            elif is_ward and "adm" in plain(self._header("arrival")):
                continue  # a ward's own log may well carry its patients' times in the emergency department
            elif is_own or (is_stay and np.nanmean(gap) > 0):
                return self._warn(ours, rival)
        return None

    def for_arrival(self) -> Rival | None:
        ours = self._unconfirmed("arrival")
        if not ours or np.nanmedian(self.stays) > 0.75 * DAY:  # a ward's stay rightly begins after the first contact
            return None
        rivals = [rival for rival in self._arrival_rivals() if self._is_material(rival.stays - self.stays, 0)]
        if not rivals:
            return None
        rival = max(rivals, key=lambda rival: (has_word(rival.header, _ARRIVING), np.nanmean(rival.stays - self.stays)))
        end = self._header("departure", "stay")
        # "In room" with "out of room" may be just what is meant, and a length of stay may run from either.
        if has_word(ours, r"arriv\w*|arr") or ("room" in plain(ours) and "room" in plain(end)):
            return self._warn(ours, rival)
        if has_word(rival.header, _ARRIVING) and self._can_serve(rival) and "departure" in self.sample.times:
            return self._take(ours, rival)
        return self._warn(ours, rival) if is_name_for("arrival", ours, tiers=2) else self._stop(ours, rival)

    def _header(self, *events: str) -> str:
        return [header for role, header in self.sample.headers.items() if role.startswith(events)][-1]

    def _unconfirmed(self, *events: str) -> str | None:
        return None if any(role.startswith(events) for role in self.file.layout.named) else self._header(*events)

    def _columns(self, headers: dict[int, str]) -> list[tuple[int, str, pa.Array]]:
        columns = self.file.fetch(self.sample.places.row, list(headers)) if headers else []
        return list(zip(headers, headers.values(), columns, strict=True))

    def _departure_rivals(self, only_own: bool) -> list[Rival]:
        headers = {
            position: header
            for position, header in self.file.layout.spare.items()
            if _is_own(header) or (not only_own and has_word(header, f"{_LEAVING}|{_STAYING}|{_MOVING}"))
        }
        rivals = []
        for position, header, column in self._columns(headers):
            if has_word(header, _STAYING) or is_name_for("stay", header):
                rivals.append(_stay_rival(position, header, column, self.stays))
            elif (stamps := self._times(header, column)) is not None:
                stays, is_whole = _stays(self.arrival, stamps, self.tz), st.CLOCK_ONLY not in stamps.state
                rivals.append(Rival("departure", header, position, np.where(stays >= 0, stays, np.nan), is_whole))
        return rivals

    def _arrival_rivals(self) -> list[Rival]:
        headers = {
            position: header
            for position, header in self.file.layout.spare.items()
            if (has_word(header, f"{_ARRIVING}|{_EARLY}") or is_name_for("arrival", header, tiers=2))
            and not has_word(header, f"{_ELSEWHERE}|hour|hr|mode|method|to|category|level|score|code")
        }
        rivals = []
        for position, header, column in self._columns(headers):
            if (stamps := self._times(header, column)) is None:
                continue
            is_whole = st.CLOCK_ONLY not in stamps.state
            lead = -_stays(self.arrival, stamps, self.tz)
            lead = lead if is_whole else (lead + DAY // 2) % DAY - DAY // 2
            known = lead[np.isfinite(lead)]
            if len(known) < len(lead) / 2 or np.mean(known < 0) > 0.1 or np.mean(known > DAY / 2) > 0.1:
                continue
            # The same moment on another clock, or cut to the hour, is no rival.
            is_hourly = not (stamps.wall % HOUR).any() and bool(np.nanmax(self.arrival % HOUR))
            if not is_hourly and not (known.min() >= HOUR and not (known % 1800).any()):
                lead[np.abs(lead) > DAY] = np.nan
                rivals.append(Rival("arrival", header, position, self.stays + lead, is_whole))
        return rivals

    def _times(self, header: str, column: pa.Array) -> st.Stamps | None:
        """A column's times, if it has times of day. Of two orders of day and month, the nearer to the arrivals."""
        if len(column.unique()) < min(len(column) / 4, 12):
            return None  # categories, as of triage
        if st.holds_clocks(column):
            clocks = st.parse_clocks(column)
            known = clocks.wall[clocks.state == st.CLOCK_ONLY]
            return clocks if has_word(header, "time|tm|zeit|heure|hora") and (known % HOUR).any() else None
        draft = st.draft_stamps(column)
        stamps = max(
            (on_stated_clock(draft.finish(order), header, self.tz) for order in ("dmy", "mdy", "ymd")),
            key=lambda stamps: np.count_nonzero(np.abs(stamps.wall - self.arrival) < 20 * DAY),
        )
        zoned = {bool((each.offset != st.NO_OFFSET).any()) for each in (stamps, self.sample.times["arrival"])}
        return stamps if st.has_clocks(stamps) and (self.tz or len(zoned) == 1) else None

    def _is_material(self, gap: np.ndarray, slack: float) -> bool:
        differs = np.abs(gap) > slack
        enough = np.count_nonzero(differs) >= max(2, 0.02 * len(gap))
        return bool(enough and abs(gap[differs].sum()) > _MATERIAL * np.nansum(self.stays))

    def _can_serve(self, rival: Rival) -> bool:
        return rival.is_whole and np.isfinite(rival.stays).sum() >= 0.98 * np.isfinite(self.stays).sum()

    def _both(self, ours: str, rival: Rival) -> str:
        both = np.isfinite(self.stays + rival.stays)
        scope = "" if both.mean() > 0.9 else "where both are given, "
        return (
            f"'{ours}' and '{rival.header}' disagree: {scope}the mean stay is about "
            f"{duration(self.stays[both].mean())} by the first and {duration(rival.stays[both].mean())} by the second."
        )

    def _choices(self, ours: str, rival: Rival) -> str:
        role = next(role for role, header in self.sample.headers.items() if header == ours)
        other = rival.role if rival.is_whole else f"{rival.role}_time"
        if np.isfinite(rival.stays).sum() < 0.75 * np.isfinite(self.stays).sum():
            return f"--column {role}='{ours}', or export one column that takes '{rival.header}' where it is filled"
        return f"--column {role}='{ours}' or --column {other}='{rival.header}'"

    def _take(self, ours: str, rival: Rival) -> Rival:
        why = "the first contact" if rival.role == "arrival" else "the department's own"
        text = f"{self._both(ours, rival)} The second was used, as {why}. Settle it with {self._choices(ours, rival)}."
        self.notebook.add("rival_column", 1, text, serious=True)
        return rival

    def _warn(self, ours: str, rival: Rival) -> Rival | None:
        text = f"{self._both(ours, rival)} The first was used. Settle it with {self._choices(ours, rival)}."
        self.notebook.add("rival_column", 1, text, serious=True)
        return None

    def _stop(self, ours: str, rival: Rival) -> Rival | None:
        raise InputError(
            f"{self.file.places.source}: {self._both(ours, rival)} A stay runs from the first contact to leaving "
            f"the department, not the hospital. Choose with {self._choices(ours, rival)}."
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


def _stay_rival(position: int, header: str, column: pa.Array, ours: np.ndarray) -> Rival:
    """Without a unit in its header, a stay is read in the one that brings it nearest to ours."""
    values, in_hours = written_stays(column, header)
    values = np.where(np.isfinite(values) & (values >= 0), values, np.nan)
    unit, both = stay_unit_in(header), (values > 0) & (ours > 0) & ~in_hours
    if unit is None and both.any():
        ratio = np.quantile(ours[both] / values[both], 0.25) / HOUR
        unit = min((1 / 3600, 1 / 60, 1, 24), key=lambda unit: abs(np.log(ratio / unit)))
    seconds = HOUR * np.where(in_hours, 1, unit or 1)
    step = next((step for step in (1, 0.5, 0.25, 0.1) if not (np.round(values / step, 6) % 1 > 0).any()), 0)
    return Rival("stay", header, position, values * seconds, slack=max(_SLACK, step * seconds.min()))
