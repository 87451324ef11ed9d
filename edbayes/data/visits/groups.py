"""Columns that part a log into other sites or other kinds of visit, as against triage, sex, zone and the like."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from edbayes.data.formats.cells import NO_VALUE, to_numpy
from edbayes.data.headers import has_word, plain, words
from edbayes.data.notes import Notes, quoted
from edbayes.data.records import Records, spread_rows
from edbayes.data.visits.counting import DAY, HOUR

_SAMPLE = 1200
_MOST_LABELS = 40
_SMALLEST_SHARE = 0.02

# Headers of what differs within any one department: the patient, their coming and going, and time.
_ORDINARY = (
    r"sex|gender|geschlecht|sexe|sexo|age|race|ethnic\w*|language|payer|payor|insur\w*|financial|marital|religion"
    r"|region|district|county|borough|city|town|resid\w*|home|post ?code|zip|gp|practice|commissioner|ccg|icb"
    r"|mode|method|means|transport\w*|source|refer\w*|from|origin|prev\w*|incident|injury"
    r"|triage|acuity|esi|ctas|ats|mts|priority|urgency|complaint|reason|diagnos\w*|dx|icd\w*"
    r"|dispo\w*|outcome|dest\w*|disch\w*|transfer\w*|to|admit\w*|follow\w*|breach\w*"
    r"|date|time|datetime|timestamp|dttm|dt|ts|hour|day|weekday|weekend|week|month|year|shift|los|duration|wait\w*"
    r"|bed|room|bay|cubicle|chair|doctor|physician|clinician|nurse|attending|seen"
)
# Headers that usually name parts of one department. Only their labels can show otherwise.
_PART_HEADER = r"zone|area|pod|stream|track|team|admission"
_SITE_HEADER = r"site|hosp|hospital|hopital|facility|fac|campus|trust|org|organi[sz]ation|institution|standort|klinik"
_SITE_HEADER += r"|krankenhaus|haus|centre|center|centro|building|branch|establishment|etablissement|ziekenhuis"
_SITE_HEADER += r"|installation|procode|sitecode|orgcode"
_PLACE_HEADER = r"location|loc|department|dept|provider|place|entity"
_FILLER = r"\d+|id|code|cd|name|nom|no|nr|number|key|desc|of|ed|ec|ae|treating|treatment|care|visit|encounter|der"
_CLASS_HEADER = r"class|encounterclass|setting|(?:encounter|enc|visit|attendance|service|case) (?:type|kind)|fallart"
_HOSPITAL_LABEL = r"hosp|hospital|hopital|infirmary|medical cent\w+|campus|site|memorial|klinik\w*|krankenhaus"
_SITE_LABEL = r"general|regional|royal|university|st|saint|mercy|community|county|north\w*|south\w*|east\w*|west\w*"
_SITE_LABEL += rf"|downtown|ed|er|ae|{_HOSPITAL_LABEL}"
_PART_LABEL = r"majors?|minors?|resus\w*|fast\w*|pod|zone|bed|room|bay|wait\w*|triage|pa?ed[si]\w*|adults?|trauma"
_PART_LABEL += r"|acute|red|green|yellow|blue|hall\w*|obs\w*|cdu|internal|medic(?:ine|al$)|surg\w*|ortho\w*|psych\w*"
_PART_LABEL += r"|dr|md|np|pa|nurse|physician|doctor|wing|side"
_OWN_CLASS_LABEL = r"i|ip|imp|in ?pat\w*|stationar|urgent|semi|non|immediate|standard|routine|other|not|no|walk ?in"
_CODED_CLASS_HEADER = r"(?:pat|patient|enc|encounter)class|(?:dept|department|encounter|enc)type"
_OUTCOME_LABEL = r"admit\w*|disch\w*|left|home|transfer\w*|refer\w*|died"
_EMERGENCY = re.compile(r"e|ed|er|ae|em|(?:.* )?(?:emer|emerg\w*|notfall|urgences?|urgencias?|ed|ae)(?: .*)?")
_OUTPATIENT = re.compile(
    r"o|op|opd|amb|(?:.* )?(?:out ?p\w*|ambulatory|ambulan[tz]|clinic|wellness|day ?case|day surgery|office|virtual"
    r"|tele\w*|urgent ?care|consult\w*|recurring)(?: .*)?"
)


@dataclass(frozen=True)
class _Sample:
    """Times are on the wall clock. `orders` sorts the visits by row, and by id if there is one."""

    arrival: np.ndarray
    stay: np.ndarray
    in_office_hours: np.ndarray
    at_night: np.ndarray
    orders: list[np.ndarray]


def may_part_rows(header: str) -> bool:
    return not has_word(header, _ORDINARY)


def note_mixed_groups(records: Records, arrival: np.ndarray, departure: np.ndarray, notes: Notes) -> None:
    """Warn of the first column that shows the rows not to be one department's."""

    if not any(may_part_rows(header) for origin in records.origins for header in origin.spare.values()):
        return
    rows = spread_rows(len(records), _SAMPLE)
    records = records[rows]
    orders = [np.arange(len(rows))]
    if "id" in records.labels and pc.all(pc.not_equal(records.labels["id"], "")).as_py():
        orders.append(to_numpy(pc.sort_indices(records.labels["id"])))
    wall = records.times["arrival"].wall
    hour, weekday = wall // HOUR % 24, (wall // DAY + 3) % 7
    office, night = (weekday < 5) & (hour >= 7) & (hour < 19), (hour < 6) | (hour >= 23)
    sample = _Sample(wall, departure[rows] - arrival[rows], office, night, orders)
    for header, column in records.spare_columns(may_part_rows).items():
        groups = _groups(column)
        if len(groups) < 2 or any(has_word(label, _OUTCOME_LABEL) for label in groups):
            continue
        if cause := _other_kinds(header, groups, sample) or _other_sites(header, groups, sample):
            text = (
                f"'{header}' {cause}, and all rows were counted as one department. "
                f"Keep the department's rows with --where '{header}=VALUE', once for each value that belongs."
            )
            notes.add("mixed_rows", len(groups), text, serious=True)
            # Notes are saved with a fit and quote no cell, so the labels are only logged.
            shares = (f"{quoted(label)} ({rows.mean():.0%})" for label, rows in list(groups.items())[:6])
            logging.getLogger("edbayes").info(f"The commonest values under '{header}' are {', '.join(shares)}.")
            return


def _groups(column: pa.Array) -> dict[str, np.ndarray]:
    """The rows of each common label, largest first. None if the column is not one of a few labels."""
    encoded = column.dictionary_encode()
    if not 1 < len(encoded.dictionary) <= _MOST_LABELS:
        return {}
    labels, index = encoded.dictionary.to_pylist(), to_numpy(encoded.indices)
    counts = np.bincount(index)
    common = [i for i in np.argsort(-counts, kind="stable") if counts[i] >= max(10, _SMALLEST_SHARE * len(index))]
    return {labels[i]: index == i for i in common if labels[i].lower() not in NO_VALUE}


def _other_kinds(header: str, groups: dict[str, np.ndarray], sample: _Sample) -> str | None:
    names = [words(label) for label in groups]
    outpatients = [name for name in names if _OUTPATIENT.fullmatch(name)]
    emergencies = [name for name in names if _EMERGENCY.fullmatch(name) and name not in outpatients]
    is_scale = sum(len(name) == 1 for name in names) > 4 or "urgent" in names  # as of triage
    are_parts = _are_parts(header, groups)
    if are_parts:  # a department may have an ambulatory area of its own
        outpatients = [name for name in outpatients if has_word(name, r"out ?p\w*|clinic")]
    if emergencies and outpatients and not is_scale:
        return "names both emergency visits and other kinds"
    if are_parts and not emergencies:
        return None
    # A ward admits emergencies and others alike. A department's own patients may end as inpatients.
    strangers = [name for name in names if name not in emergencies and not has_word(name, _OWN_CLASS_LABEL)]
    are_kinds = strangers and any(len(name) > 1 for name in emergencies) and not are_parts and not is_scale
    if are_kinds and _median(sample.stay) < DAY / 2:
        return "names both emergency visits and other kinds"
    office, night = sample.in_office_hours, sample.at_night
    for rows in groups.values():
        if not 30 <= np.count_nonzero(rows) <= len(rows) - 30:
            continue
        last_days = 2 * np.count_nonzero(sample.stay[rows] > DAY) > np.count_nonzero(sample.stay[rows] >= 0)
        if last_days and 0 < _median(sample.stay[~rows]) < min(DAY / 2, _median(sample.stay[rows]) / 6):
            return "parts stays of hours from stays of days, as of inpatients"
        # The rest must come by day too, or the column may only be the time of day in other words.
        by_day = np.count_nonzero(night[rows]) < 0.03 * np.count_nonzero(rows)
        if by_day and not are_parts and night[~rows].mean() > 0.08 and office[~rows].mean() > 0.2:
            if office[rows].mean() > 0.97:
                return "has a value that is seen only in office hours, as of a clinic"
            if night[rows].mean() < 0.01 and has_word(header, f"{_CLASS_HEADER}|{_PLACE_HEADER}"):
                return "has a value that is never seen at night, as of another unit"
    if all(name.isdigit() for name in names) and re.search(_CODED_CLASS_HEADER, plain(header)):
        return "has codes that may stand for different kinds of visit"
    return None


def _other_sites(header: str, groups: dict[str, np.ndarray], sample: _Sample) -> str | None:
    masks = list(groups.values())
    times = [np.sort(sample.arrival[rows]) for rows in masks[:2]]
    if max(each[len(each) // 10] for each in times) >= min(each[-len(each) // 10] for each in times):
        return None  # one follows the other, as when a code is changed
    if _is_only(header, _SITE_HEADER) or all(has_word(label, _HOSPITAL_LABEL) for label in groups):
        return "seems to name several sites"
    if _are_parts(header, groups):
        return None
    named = [rows for label, rows in groups.items() if has_word(label, _SITE_LABEL)]
    if len(named) > 1 and sum(rows.mean() for rows in named) > 0.6:
        return "seems to name several sites"
    # A provider may be a doctor, but no department has so few.
    is_place = _is_only(header, _PLACE_HEADER) and len(groups) <= 8 and sum(rows.mean() for rows in masks) > 0.9
    if is_place and (not has_word(header, "provider") or len(groups) <= 4):
        return "seems to name several sites"
    label = np.select(masks, list(range(1, len(masks) + 1)))
    for order in sample.orders:
        ordered = label[order][label[order] > 0]
        if np.count_nonzero(np.diff(ordered)) < len(masks):
            return "parts the log into runs of rows or ids that cover the same dates, as of several sites"
    return None


def _are_parts(header: str, labels: Iterable[str]) -> bool:
    return has_word(header, _PART_HEADER) or any(has_word(label, _PART_LABEL) for label in labels)


def _is_only(header: str, pattern: str) -> bool:
    """So "Hospital code", but not "Hospital service" or "Pain location"."""
    known = f"{_SITE_HEADER}|{_PLACE_HEADER}|{_FILLER}"
    is_whole = all(re.fullmatch(known, word) for word in words(header).split())
    return is_whole and has_word(header, pattern)


def _median(stays: np.ndarray) -> float:
    return float(np.median(stays[stays >= 0])) if (stays >= 0).any() else 0.0
