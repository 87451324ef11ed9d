"""Columns that mark rows as no visits of this department: of other sites, of other kinds, or never made.

Most columns of labels part a department's own patients, so only plain evidence counts.
"""

import re

import numpy as np
import pyarrow as pa

from edbayes.data.headers import has_word, plain, words
from edbayes.data.labels import NO, YES, Labels, label_key
from edbayes.data.notes import Notes, counted
from edbayes.data.records import Records
from edbayes.data.visits.counting import DAY, HOUR

Groups = dict[str, np.ndarray]  # the rows of each common label, largest first

_MOST_LABELS = 40
_SMALLEST_SHARE = 0.02

# Headers of what differs within any one department: the patient, their coming and going, the staff, and time.
_ORDINARY = (
    r"sex|gender|geschlecht|sexe|sexo|age|race|ethnic\w*|language|payer|payor|insur\w*|financial|marital|religion"
    r"|region|district|county|borough|city|town|resid\w*|home|post ?code|zip|gp|practice|commissioner|ccg|icb"
    r"|mode|method|means|transport\w*|source|refer\w*|from|origin|prev\w*|incident|injury|by|via|arriv\w*"
    r"|triage|acuity|esi|ctas|ats|mts|priority|urgency|complaint|reason|diagnos\w*|dx|icd\w*"
    r"|dispo\w*|outcome|dest\w*|disch\w*|transfer\w*|to|admi\w*|follow\w*|breach\w*|receiving|next"
    r"|date|time|datetime|timestamp|dttm|dt|ts|hour|day|weekday|weekend|week|month|year|shift|los|duration|wait\w*"
    r"|bed|room|bay|cubicle|chair|doctor|physician|clinician|consultant|nurse|attending|seen|staff|user|clerk"
)
# Headers and labels of the parts of one department, or of where its patients go.
_PART_HEADER = r"zone|area|pod|stream|track|team|ward|special\w*|pathway|status"
_PART_LABEL = (
    r"maj\w*|min(?:ors?)?|res(?:us\w*)?|fast\w*|pod|zone|area|bed|room|bay|wait\w*|triage|pa?ed[si]\w*|adults?|child\w*"
    r"|trauma|acute|red|green|yellow|blue|hall\w*|obs\w*|cdu|utc|ucc|sdec|main|ward|icu|wing|side|floor|\w+ology"
    r"|internal|med|medic(?:ine|al$)|surg\w*|ortho\w*|psych\w*|dr|md|np|pa|nurse|physician|doctor|home|work|head|chest"
)
_COMPASS = r"north|south|east|west|central"
_SITE_HEADER = (
    r"site|hosp|hospital|hopital|facility|fac|campus|trust|org|organi[sz]ation|institution|standort|klinik|krankenhaus"
    r"|haus|centre|center|centro|branch|establishment|etablissement|ziekenhuis|installation|procode|sitecode|orgcode"
)
_PLACE_HEADER = r"location|loc|department|dept|entity"
_FILLER = r"\d+|id|code|cd|name|nom|no|nr|number|key|desc|of|ed|ec|ae|treating|treatment|care|visit|encounter|der"
_SITE_LABEL = r"hosp|hospital|hopital|infirmary|medical cent\w+|campus|site|memorial|klinik\w*|krankenhaus|regional"
_SITE_LABEL += r"|royal|university|^st|^saint|\w+ general$|^\w+ (?:ed|er|ae)$"
_CLASS_HEADER = r"(?:pat|patient|enc|encounter)class|(?:dept|department|encounter|enc|visit)type"
_EMERGENCY = r"e|em|(?:ed|er|ae|emer|emerg\w*|notfall|urgences?|urgencias?)(?: (?:dep\w+|room|visit|care|patient))?"
_OUTPATIENT = r"(?:.* )?(?:out ?p\w*|clinic)(?: .*)?"
_OTHER_KIND = rf"{_OUTPATIENT}|o|op|opd|amb|ambulatory|ambulan[tz]|wellness|day ?case|day surgery|office(?: visit)?"
_OTHER_KIND += r"|virtual|tele\w*|urgent ?care|recurring|elective|radiology|imaging|lab\w*|dialysis|infusion|physio\w*"
_NEVER_MADE = (
    r"cancel\w*|canx|no ?show\w*|dna|did not (?:attend|arrive|show)|(?:not|never) arrived|(?<!to )void\w*"
    r"|(?:entered)?in ?error|erroneous|deleted|duplicate|test (?:patient|record)|storn\w*|annul\w*|anulad\w"
)
_NEVER_MADE_STATUS = r"error|test|invalid|planned|booked|scheduled|pre ?(?:admit|register)\w*"
_TOOK_PLACE = r"(?:is|has|did|patient)?(?:valid|attend(?:ed)?|arrived|showed(?:up)?)(?:flag|yn)?"
_NOT_OF_THE_VISIT = r"order|lab|imaging|ct|bed|request|refer\w*|follow\w*|transport|consult\w*|prev\w*|prior"
_NOT_OF_THE_VISIT += r"|surgery|procedure|transfer|bill\w*|claim|invoice|payment|complaint|diagnos\w*|count|history"


def may_part_rows(header: str) -> bool:
    return not has_word(header, _ORDINARY)


def note_mixed_groups(records: Records, stay: np.ndarray, notes: Notes) -> None:
    """Warn of the first column that marks visits never made, and of the first that shows others' visits."""
    rows, columns = records.spare_sample
    wall = records.times["arrival"].wall[rows]
    for header, column in columns.items():
        may_mark = has_word(header, _NEVER_MADE) or len(column.unique()) <= 3 * _MOST_LABELS
        if may_mark and not has_word(header, _NOT_OF_THE_VISIT) and _never_made(header, column)[0].mean() >= 0.005:
            _note_never_made(records, header, notes)
            break
    for header, column in columns.items():
        if not may_part_rows(header) or not 1 < len(column.unique()) <= _MOST_LABELS:
            continue
        labels = Labels.of(column)
        common = [at for at, count in enumerate(labels.counts) if count >= max(10, _SMALLEST_SHARE * len(rows))]
        groups = {labels.names[at]: labels.index == at for at in common if labels.keys[at]}
        if len(groups) < 2 or all(re.fullmatch(f"{YES}|{NO}", key) for key in labels.keys if key):
            continue
        advice = f"Keep the department's rows with --where '{header}=VALUE', once for each value that belongs."
        advice = f"{advice} {labels.listing(header)}".strip()
        cause, others = _other_kinds(header, groups, wall, stay[rows])
        if others:
            advice = f"If those are not the department's patients, leave them out with {_without(header, others)}."
        if cause := cause or _other_sites(header, groups, wall):
            text = f"'{header}' {cause}, and all rows were counted as one department. {advice}"
            notes.add("mixed_rows", len(groups), text, serious=True)
            return


def _without(header: str, labels: list[str]) -> str:
    return " ".join(f"--where {f'{header}!={label}'!r}" for label in labels)


def _never_made(header: str, column: pa.Array) -> tuple[np.ndarray, str]:
    """The rows that a label marks, or a header over flags or dates, and the option that leaves them out."""
    labels = Labels.of(column)
    if has_word(header, _NEVER_MADE) and (marked := ~labels.rows(f"|{NO}")).mean() < 0.5:
        kept = column.filter(~marked).unique().to_pylist()
        return marked, " ".join(f"--where {f'{header}={label}'!r}" for label in kept)
    pattern = rf"(?!.*\b(?:not|non|un) ?(?:cancel|void|delet))(?:\w+\W+){{0,2}}(?:{_NEVER_MADE})\b\D{{0,30}}"
    if re.fullmatch(_TOOK_PLACE, plain(header)):
        pattern += f"|{NO}"
    elif has_word(header, "status|state"):
        pattern += f"|{_NEVER_MADE_STATUS}"
    marked = labels.rows(pattern)
    # A rare label with words of its own may name someone.
    keys, spellings = {*map(label_key, labels.common(pattern))}, column.filter(marked).unique().to_pylist()
    named = [name for name in spellings if label_key(name) in keys or re.fullmatch(_NEVER_MADE, label_key(name))]
    return marked, _without(header, named + ["VALUE"] * (len(named) < len(spellings)))


def _note_never_made(records: Records, header: str, notes: Notes) -> None:
    marked, option = _never_made(header, records.spare_columns(header.__eq__)[header])
    if count := np.count_nonzero(marked):
        text = (
            f"'{header}' marks {counted(count, 'row')} ({count / len(marked):.1%}) as visits that never took place, "
            f"and they were read like the others. Leave them out with {option}."
        )
        notes.add("never_made", count, text, serious=True)


def _other_kinds(header: str, groups: Groups, wall: np.ndarray, stay: np.ndarray) -> tuple[str, list[str]]:
    """The evidence, and the labels that it points at. A department's own patients may well end as inpatients."""
    names, are_parts = [words(label) for label in groups], _are_parts(header, groups)
    is_scale = sum(len(name) == 1 for name in names) > 4 or "urgent" in names  # as of triage
    is_ward = _median(stay) > 0.75 * DAY  # which admits emergencies and others alike
    other_kind = _OUTPATIENT if are_parts or is_ward else _OTHER_KIND  # a department may have an ambulatory area
    others = [label for label in groups if re.fullmatch(other_kind, words(label))]
    if others and not is_scale and any(re.fullmatch(_EMERGENCY, name) for name in names):
        return "names both emergency visits and other kinds", others
    if are_parts:
        return "", []
    hour, weekday = wall // HOUR % 24, (wall // DAY + 3) % 7
    office, night = (weekday < 5) & (hour >= 7) & (hour < 19), (hour < 6) | (hour >= 23)
    for label, rows in groups.items():
        if not 30 <= np.count_nonzero(rows) <= len(rows) - 30:
            continue
        if _median(stay[rows]) > DAY and 0 < _median(stay[~rows]) < min(DAY / 2, _median(stay[rows]) / 6):
            return "parts stays of hours from stays of days, as of inpatients", [label]
        # The rest must come by day too, or the column may only be the time of day in other words.
        if office[rows].mean() > 0.97 and night[~rows].mean() > 0.08 and office[~rows].mean() > 0.2:
            return "has a value that is seen only in office hours, as of a clinic", [label]
    if all(name.isdigit() for name in names) and re.search(_CLASS_HEADER, plain(header)):
        usual, *rest = (_median(stay[rows]) for rows in groups.values())
        is_closed_at_night = any(night[rows].mean() < 0.01 < night.mean() / 4 for rows in groups.values())
        if is_closed_at_night or (
            "visit" not in plain(header) and min(rest) < 1.15 * usual
        ):  # the admitted stay longer
            return "has codes that may stand for different kinds of visit", []
    return "", []


def _other_sites(header: str, groups: Groups, wall: np.ndarray) -> str:
    times = [np.sort(wall[rows]) for rows in list(groups.values())[:2]]
    if max(each[len(each) // 10] for each in times) >= min(each[-len(each) // 10] for each in times):
        return ""  # one follows the other, as when a code is changed
    if sum(rows.mean() for rows in groups.values()) < 0.6:
        return ""  # as of where some patients were sent
    are_named = sum(has_word(label, _SITE_LABEL) for label in groups) > 1
    are_places = _is_only(header, _PLACE_HEADER) and len(groups) <= 8
    are_places &= not any(len(label) < 3 or has_word(label, f"{_COMPASS}|{_EMERGENCY}") for label in groups)
    if _is_only(header, _SITE_HEADER) or ((are_named or are_places) and not _are_parts(header, groups)):
        return "seems to name several sites"
    return ""


def _are_parts(header: str, groups: Groups) -> bool:
    labels = [label for label in groups if not has_word(label, "hospital|infirmary|radiology")]
    return has_word(header, _PART_HEADER) or any(has_word(label, _PART_LABEL) for label in labels)


def _is_only(header: str, pattern: str) -> bool:
    """So "Hospital code", but not "Hospital service" or "Pain location"."""
    known = f"{_SITE_HEADER}|{_PLACE_HEADER}|{_FILLER}"
    return all(re.fullmatch(known, word) for word in words(header).split()) and has_word(header, pattern)


def _median(stays: np.ndarray) -> float:
    return float(np.median(stays[stays >= 0])) if (stays >= 0).any() else 0.0
