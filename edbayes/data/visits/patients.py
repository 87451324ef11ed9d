"""What a log says of each patient beyond the stay: the stream, the outcome, and when they were ready to leave."""

import re

import numpy as np

from edbayes.data.headers import has_word, may_identify
from edbayes.data.labels import NO, YES, Labels, label_key
from edbayes.data.notes import Notes, quoted
from edbayes.data.records import Records
from edbayes.data.times import stamps as st
from edbayes.data.visits.rules import SIZEABLE_SHARE, CleanRows, with_dates
from edbayes.data.visits.table import UNKNOWN
from edbayes.errors import InputError

MOST_STREAMS = 30
NO_STREAM, OTHER_STREAMS = "(blank)", "(other)"

_YES = f"{YES}|admit(?:ted)?"
_NO = f"{NO}|(?:not|non) ?admit(?:ted)?|discharged?|home"
_ADMISSION = r"(?!.*\b(?:not?|non|refus\w*|declin\w*)\b).*\b(?:adm\w*|in ?patient|hospitali\w*|ward|icu|stationar).*"
_OTHER_OUTCOME = r".*\b(?:home|disch\w*|left|lwbs|ama|died|dead|deceased|expired|transfer\w*|refer\w*)\b.*"
_HEADERS = {
    "ready": r"ready|dta|crtp|deci\w* (?:to )?admi\w*|admi\w* (?:decision|order\w*)|bed request\w*|board\w*",
    "admitted": r"admitted|admit|admission (?:flag|status)|dispo\w*|outcome|destination|discharge (?:status|method)",
    "stream": r"stream|unit|track|area|zone|pod|pathway|acuity|triage|esi|ctas|ats|category|(?:pat|patient) type",
}
_GAINS = {"ready": "model boarding", "admitted": "tell the admitted from the others", "stream": "tell streams apart"}


def streams(records: Records, notes: Notes) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """Each row's stream, and their names."""
    if "stream" not in records.labels:
        return None, ()
    labels, header, places = Labels.of(records.labels["stream"]), records.headers["stream"], records.places
    names = [name if key else NO_STREAM for name, key in zip(labels.names, labels.keys, strict=True)]
    stream, blank = labels.index, labels.rows("")
    if may_identify(header):
        raise InputError(f"'{header}' seems to identify patients, and a fit keeps its streams' names. Name another.")
    if len(names) > MOST_STREAMS:
        kept = min(MOST_STREAMS - 1, len(labels.common(".*")))
        if (rare := stream >= kept).mean() > 0.1:
            raise InputError(
                f"{places.source}: '{header}' has {len(names):,} different values, and a stream is one of at most "
                f"{MOST_STREAMS} kinds of patient. Group them, or name another column with --column stream=HEADER."
            )
        fault = f"had one of the {len(names) - kept:,} rarest values of '{header}'"
        notes.rows("rare_streams", rare, places, fault, f"They make one stream, {OTHER_STREAMS}.", serious=True)
        stream, names = np.minimum(stream, kept), [*names[:kept], OTHER_STREAMS]
    fault, rule = f"had another case or spacing under '{header}'", "Each joins the stream's commonest spelling."
    notes.rows("stream_spellings", labels.respelt & ~blank, places, fault, rule)
    rule = f"They make a stream of their own, {NO_STREAM}."
    notes.rows("blank_stream", blank, places, f"had no value under '{header}'", rule, serious=blank.mean() > 0.5)
    return stream, tuple(names)


def ready_times(rows: CleanRows, notes: Notes) -> tuple[np.ndarray | None, np.ndarray]:
    """Each row's ready time if it lies within the stay, and which rows have one written at all."""
    records = rows.records
    if "ready" not in records.times:
        return None, np.zeros(len(records), bool)
    header, places, stamps = records.headers["ready"], records.places, with_dates(records, "ready", notes)
    before, after = stamps.instants(records.tz)
    ready, timed = np.where(before < rows.arrival, after, before), stamps.state == st.KNOWN
    written = ~np.isin(stamps.state, (st.BLANK, st.PLACEHOLDER))
    outside = timed & ((ready < rows.arrival) | (rows.ended & (ready > rows.departure)))
    usable = timed & ~outside
    if written.sum() > max(2 * usable.sum(), 10):
        raise InputError(
            f"{places.first(written & ~usable)}: '{header}' is not a time within the stay, here and in most rows that "
            "have one. Name the time at which the patient was ready to leave, with --column ready=HEADER."
        )
    for kind, wrong, fault in (
        ("ready_outside_stay", outside, f"had a time under '{header}' before the arrival or after the departure"),
        ("unreadable_ready", written & ~timed, f"had no time of day that could be read under '{header}'"),
    ):
        serious = wrong.sum() > SIZEABLE_SHARE * written.sum()
        notes.rows(kind, wrong, places, fault, "Each counts as a visit with no ready time.", serious=serious)
    if not written.any():
        notes.add("no_ready", len(records), f"'{header}' holds no time, so nobody is known to board.", serious=True)
    return np.where(usable, ready, np.nan), written


def outcomes(rows: CleanRows, values: list[str], has_ready: np.ndarray, notes: Notes) -> np.ndarray | None:
    """Who was admitted. `values` are those that mean so, if the user gave any."""
    records = rows.records
    if "admitted" not in records.labels:
        if "ready" not in records.times:
            return None
        text = (
            f"The {has_ready.mean():.0%} of visits with a time under '{records.headers['ready']}' count as admitted. "
            "If others have one too, name the outcome with --column admitted=HEADER."
        )
        notes.add("admitted_by_ready", has_ready.sum(), text, serious=has_ready[rows.ended].mean() > 0.9)
        return has_ready.astype(np.int8)
    labels, header, places = Labels.of(records.labels["admitted"]), records.headers["admitted"], records.places
    yes, no = _named_outcomes(labels, values, header, notes) if values else _plain_outcomes(labels, rows)
    blank = labels.rows("")
    if not no.any() and yes.any():
        no = blank & ~has_ready
        text = f"'{header}' is filled only for the admitted, {yes.mean():.0%} of visits. A blank means not admitted."
        notes.add("admitted_where_filled", yes.sum(), text, serious=not no.any())
    admitted = np.select([yes | (blank & has_ready), no], [1, 0], UNKNOWN).astype(np.int8)
    unknown, fault = rows.ended & (admitted == UNKNOWN), f"had a blank, or neither yes nor no, under '{header}'"
    rule = "Each counts as a visit whose outcome is unknown."
    notes.rows("unknown_outcome", unknown, places, fault, rule, serious=unknown.mean() > SIZEABLE_SHARE)
    return admitted


def _named_outcomes(labels: Labels, values: list[str], header: str, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    named = "|".join(re.escape(label_key(value)) for value in values)
    yes = labels.rows(named)
    if missed := labels.common(f"(?!(?:{named})$){_ADMISSION}"):
        text = f"{quoted(missed[0])} under '{header}' counts as not admitted. If it is an admission, add it"
        notes.add("admitted_near_miss", len(missed), f"{text} with --admitted {quoted(missed[0])}.", serious=True)
    return yes, ~yes & ~labels.rows("")


def _plain_outcomes(labels: Labels, rows: CleanRows) -> tuple[np.ndarray, np.ndarray]:
    """Yes and no, or anything at all for the admitted alone, such as their ward."""
    yes, no, filled = labels.rows(_YES), labels.rows(_NO), labels.rows(".+")
    other = filled & ~yes & ~no
    if other.sum() <= SIZEABLE_SHARE * filled.sum() and not labels.common(f"(?!(?:{_YES}|{_NO})$).+"):
        return yes, no
    if filled[rows.ended].mean() < 0.8 and not no.any() and not labels.common(f"{_YES}|{_OTHER_OUTCOME}"):
        return filled, no
    header = rows.records.headers["admitted"]
    raise InputError(
        f"{rows.records.places.first(other)}: '{header}' holds other values than yes and no. "
        f"Name each that means admitted with --admitted VALUE. {labels.listing(header)}".strip()
    )


def require_admitted_values(records: Records, values: list[str]) -> None:
    """A value that no row has is a slip. One that is recalled from a fit, or that one site lacks, is not."""
    if "admitted" not in records.labels:
        raise InputError("--admitted names values of a column. Name that column too, with --column admitted=HEADER.")
    labels, header = Labels.of(records.labels["admitted"]), records.headers["admitted"]
    if absent := [value for value in values if label_key(value) not in labels.keys]:
        raise InputError(
            f"{records.places.source}: --admitted finds no row with {quoted(absent[0])} under "
            f"'{header}'. {labels.listing(header) or 'Check the spelling.'}"
        )


def role_hints(records: Records) -> tuple[str, ...]:
    """How to use the columns that look like a role that was not named."""
    patterns = {role: pattern for role, pattern in _HEADERS.items() if role not in records.headers}
    hints = {}
    for header, column in records.spare_sample[1].items():
        for role, pattern in patterns.items():
            if (
                role not in hints
                and has_word(header, pattern)
                and (more := _options(role, Labels.of(column))) is not None
            ):
                hints[role] = f"To {_GAINS[role]}, give --column {role}='{header}'{more}."
                break
    return tuple(hints.values())


def _options(role: str, labels: Labels) -> str | None:
    """What else the role needs for these cells, or None if they cannot be its own."""
    are_times = labels.rows(r".*\d:\d\d.*|\d{5}\.\d+|\d{10,}").sum() > labels.rows(".+").sum() / 2
    if role == "ready" or are_times:
        return "" if role == "ready" and are_times else None
    if role == "stream":
        return "" if len(labels.common()) > 1 and len(labels.names) <= MOST_STREAMS else None
    if not labels.common(f"(?!(?:{_YES}|{_NO})$).+"):
        return "" if labels.common(_YES) else None
    admissions = "".join(f" --admitted {quoted(name)}" for name in labels.common(_ADMISSION))
    return admissions or ", and --admitted VALUE for each value that means admitted"
