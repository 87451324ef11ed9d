"""Which column is which, from the headers alone."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from edbayes.data.headers import plain, positions_of, says_percentage
from edbayes.errors import InputError
from edbayes.units import HOURS_PER_UNIT

TABLE_ROLES = ("time", "date", "occupancy", "arrivals", "departures")
VISIT_ROLES = ("arrival", "arrival_date", "arrival_time", "departure", "departure_date", "departure_time", "stay", "id")
PATIENT_ROLES = ("stream", "admitted", "ready")  # of a visit log, and used only when named
ROLES = TABLE_ROLES + VISIT_ROLES + PATIENT_ROLES
TIME_ROLES = {"time", "date", "ready", *VISIT_ROLES} - {"stay", "id"}
AS_COUNTS = "The model needs counts: multiply by the number of beds and divide by 100, or export the counts."

_SCOPE = "(?:ed|er|ae|ec|adt|patient|pt|visit|pv14[45]|(?:(?:entry)?resource)?(?:encounter)?(?:(?:actual)?period)?)?"
_STAMP = "datetime|dateandtime|timestamp|dateheure|dttm|dtm|dts|ts|at"
_DATE = "date|dt|datum|fecha"
_CLOCK = "time|tm|hour|heure|zeit|uhrzeit|hora"
_COUNT = "(?:n|no|noof|num|number|numberof|total|hourly|current)?(?:ed|er)?(?:{})(?:count|total|perhour)?"
_ID = "(?:id|identifier|no|nr|num|number|key)"
_STAY = "(?:total)?(?:ed|er|visit)?(?:los|lengthofstay|stay|staylength|duration|timeined|timeindepartment)(?:in)?"

# Each tuple runs from the surest names to the least sure. "Admission" and "discharge" may be the ward's, not the ED's.
_EVENTS = {
    "arrival": (
        "arrival|arrive|arrived|arr|in|inroom|checkin|checkedin|entry|presentation|arrivee|ankunft|llegada",
        "registration|registered|reg|attendance",
        "admission|admit|admitted|start|aufnahme|entree|ingreso|pv144",
    ),
    "departure": (
        "departure|depart|departed|dep|out|outroom|checkout|checkedout|exit|left|leave|sortie|salida",
        "discharge|discharged|disch|entlassung",
        "end|stop|pv145",
    ),
}
_NAMES: dict[str, tuple[str, ...]] = {
    "time": (
        f"(?:census|snapshot|reading)?(?:{_STAMP}|time)",
        f"(?:census|snapshot)?(?:{_CLOCK}|hr|datehour|hourofday|timeofday|(?:hour|period|interval)(?:start|beginning))",
        "hourending|ds|t|asof|recordedat",
    ),
    "date": (f"(?:census|snapshot|reading|visit|service)?(?:{_DATE})", "day"),
    "occupancy": (
        _COUNT.format("occupancy|census"),
        _COUNT.format("occ|occupied|occupiedbeds|present|patients(?:present|ined|indepartment)|belegung|ocupacion"),
        _COUNT.format("patients"),
    ),
    "arrivals": (_COUNT.format("arrivals|arrivees"), _COUNT.format("arrival|arrived|attendances|inflow")),
    "departures": (_COUNT.format("departures|departs"), _COUNT.format("departure|departed|discharges|exits|outflow")),
    "stay": (f"{_STAY}(?:{'|'.join(HOURS_PER_UNIT)}|hhmm|hhmmss)?",),
    "id": (
        f"(?:ed)?(?:visit|encounter|enc|attendance|stay|episode|case){_ID}|csn|patenccsnid|encounter",
        f"case|visit|caseconceptname|trace{_ID}?",
        f"(?:patient|pat|pt|subject|person){_ID}|mrn|nhsnumber|patient",
        "id",
    ),
    "activity": tuple(
        f"(?:ed|adt)?(?:{names})(?:name|type|code|label|desc|description)?"
        for names in ("conceptname|activity|activiteit|aktivitat|task|step|milestone", "event|action|status|state")
    ),
    "event_time": (
        f"(?:begin|began|started)(?:{_STAMP}|time)?",
        f"(?:time|event|activity|action|step|status|complete|end|recorded)?(?:{_STAMP}|time)",
        "(?:event)?date",
    ),
    "step_end": (f"(?:complete|completed|finish|finished|ended)(?:{_STAMP}|time)?|timetimestamp",),
    "site": (f"(?:site|hospital|facility|campus|installation|etablissement)(?:{_ID}|name|code)?",),
}
for _event, _tiers in _EVENTS.items():
    _NAMES[_event] = tuple(f"{_SCOPE}(?:(?:{n})(?:{_STAMP})?|(?:{_STAMP})(?:of)?(?:{n}))" for n in _tiers)
    for _part, _words in (("date", _DATE), ("time", _CLOCK)):
        _NAMES[f"{_event}_{_part}"] = tuple(
            f"{_SCOPE}(?:(?:{n})s?(?:{_words})|(?:{_words})(?:of|de|d)?(?:{n}))" for n in _tiers
        )

_ZONE_OR_FORMAT = re.compile(r"(?<=.)(?:utc|gmt|local|localtime)$|^(?:utc|local)(?=.)")
_UNNAMED = ("", "unnamed0", "index", "indexlevel0")


@dataclass(frozen=True)
class Layout:
    """The position of each role's column. `named` has the roles that were not left to recognition."""

    is_visit_log: bool
    positions: dict[str, int]
    all_headers: tuple[str, ...]
    named: frozenset[str]
    doubt: str = ""
    title_says_utc: bool = False

    @property
    def headers(self) -> dict[str, str]:
        return {role: self.all_headers[position] for role, position in self.positions.items()}

    @property
    def has_no_end(self) -> bool:
        """As an event log has none, whose rows each have one time."""
        return self.is_visit_log and not has_end(self.positions)

    @property
    def spare(self) -> dict[int, str]:
        """The headers of the columns with no role, by position."""
        used = set(self.positions.values())
        return {i: header for i, header in enumerate(self.all_headers) if header and i not in used}


def is_name_for(role: str, header: str, tiers: int | None = None) -> bool:
    """Whether the header is a recognised name for the role or its time of day, among the surest `tiers`."""
    patterns = (*_NAMES[role][:tiers], *_NAMES.get(f"{role}_time", ())[:tiers])
    key = _key(header)
    if role in _EVENTS and not re.search("|".join(_EVENTS[role][:tiers]), key):
        return False  # the full patterns are slow to compile
    return any(re.fullmatch(pattern, key) for pattern in patterns)


def stay_unit_in(header: str) -> float | None:
    """Hours per unit, for a header such as "LOS (min)" or "StayHours"."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    units = {HOURS_PER_UNIT[word] for word in words if word in HOURS_PER_UNIT and len(word) > 1}
    if not units and (match := re.fullmatch(f"{_STAY}({'|'.join(HOURS_PER_UNIT)})", plain(header))):
        return None if plain(header).endswith(("stays", "durations")) else HOURS_PER_UNIT[match[1]]
    return units.pop() if len(units) == 1 else None


def match(headers: Sequence[str], named: Mapping[str, str], name: str, wordy: Collection[int] = ()) -> Layout | None:
    """The layout that these headers give, or None if they lack what a census needs.

    The `wordy` columns hold no times or numbers, whatever their headers say.
    """
    if "id" in named and "time" in named:  # an event log's
        named = {"arrival" if role == "time" else role: header for role, header in named.items()}
    chosen = {role: positions_of(header, headers) for role, header in named.items()}
    if not all(chosen.values()):
        return None
    taken = {position for positions in chosen.values() for position in positions}
    keys = {i: _key(header) for i, header in enumerate(headers) if i not in taken}
    labels = {i for found in _surest(("id", "site", "activity"), keys, {}).values() for i in found}
    keys = {i: key for i, key in keys.items() if i not in wordy or i in labels}
    table, visits = _table_columns(keys, chosen), _visit_columns(keys, chosen)
    if not table and not has_end(visits or ()):  # only now, as "Arrival UTC time" may stand beside "Arrival time"
        keys = {i: key.replace("utc", "").replace("gmt", "") for i, key in keys.items()}
        table, visits = _table_columns(keys, chosen), _visit_columns(keys, chosen)
    if set(named) & set(VISIT_ROLES) or (visits and set(named) & set(PATIENT_ROLES)):
        table = None
    elif set(named) & set(TABLE_ROLES) - {"date"}:
        visits = None
    if table and visits and (visits.get("arrival") == table.get("time", ()) or not has_end(visits)):
        visits = None  # as with "Period start" and "Period end"
    if table and visits:
        raise InputError(
            f"{name} could be a census table or a visit log. Say which, with --column "
            f"occupancy='{headers[table['occupancy'][0]]}' or --column arrival=HEADER."
        )
    found = table or visits
    if not found:
        return None
    if unused := set(named) - set(found) - {"date", *PATIENT_ROLES}:
        raise InputError(f"{name}: --column {min(unused)} does not go with the other columns named. Leave it out.")
    for role, positions in found.items():
        if len(positions) > 1 and (role not in ("id", "site") or role in named):
            both = " and ".join(f"'{headers[i]}'" for i in positions)
            remedy = f"Choose with --column {role}=HEADER"
            if len({headers[i] for i in positions}) == 1:
                remedy = "Rename one of them"
            raise InputError(f"{name}: the columns {both} could each be the {role}. {remedy}.")
    first = {role: positions[0] for role, positions in found.items()}
    trimmed = tuple(header.strip() for header in headers)
    given = frozenset("arrival_date" if role == "date" and found is visits else role for role in named)
    return Layout(found is visits, first, trimmed, given, _doubt(first, keys, headers))


def match_covariates(headers: Sequence[str], name: str) -> Layout | None:
    """A date or a time, or both, and every other column under its own number."""
    keys = {i: _key(header) for i, header in enumerate(headers)}
    times = _surest(("time", "date"), keys, {}) or ({"time": [0]} if keys.get(0) in _UNNAMED else {})
    positions = {role: found[0] for role, found in times.items()}
    positions |= {str(i): i for i, header in enumerate(headers) if header.strip() and i not in positions.values()}
    if not 0 < len(times) < len(positions):
        return None
    if len({headers[i].strip() for i in positions.values()}) < len(positions):
        raise InputError(f"{name} has two columns with the same header. Rename one of them.")
    return Layout(False, positions, tuple(header.strip() for header in headers), frozenset())


def _doubt(positions: dict[str, int], keys: dict[int, str], headers: Sequence[str]) -> str:
    """A warning about a column chosen by a name that often means something else. `keys` lacks those the user named."""
    for role, i in positions.items():
        key = keys.get(i, "")
        if role == "occupancy" and says_percentage(headers[i]):
            return f"'{headers[i]}' was read as a count of patients, though its header says a percentage. {AS_COUNTS}"
        if role == "occupancy" and "arrivals" not in positions and re.fullmatch(_NAMES[role][-1], key):
            return f"'{headers[i]}' was read as those present, not arrivals. Confirm it with --column {role}=HEADER."
    return ""


def has_end(roles: Collection[str]) -> bool:
    return any(role.startswith(("departure", "stay")) for role in roles)


def _key(header: str) -> str:
    """The header without a remark in brackets, such as a format, or a word for its zone."""
    if says_percentage(header):
        return plain(header) + "percent"
    return _ZONE_OR_FORMAT.sub("", plain(re.sub(r"(?<=.)[(\[].*?[)\]]", "", header)))


def _candidates(role: str, tier: int, keys: dict[int, str]) -> list[int]:
    return [i for i, key in keys.items() if re.fullmatch(_NAMES[role][tier], key)]


def _surest(roles: Sequence[str], keys: dict[int, str], chosen: dict[str, list[int]]) -> dict[str, list[int]]:
    found = {}
    for role in roles:
        tiers = (_candidates(role, tier, keys) for tier in range(len(_NAMES[role])))
        if positions := chosen.get(role) or next(filter(None, tiers), None):
            found[role] = positions
    return found


def _table_columns(keys: dict[int, str], chosen: dict[str, list[int]]) -> dict[str, list[int]] | None:
    found = _surest((*TABLE_ROLES, "site"), keys, chosen)
    if "time" not in found and "date" not in found and keys.get(0) in _UNNAMED:
        found["time"] = [0]
    return found if "occupancy" in found and ("time" in found or "date" in found) else None


def _visit_columns(keys: dict[int, str], chosen: dict[str, list[int]]) -> dict[str, list[int]] | None:
    arrival, departure = (_event_columns(event, keys, chosen) for event in _EVENTS)
    found, stay = _surest(("id", "site"), keys, chosen), _surest(["stay"], keys, chosen)
    has_activities = "id" in found and bool(_surest(["activity"], keys, {}))
    has_cases = "id" in chosen or any(is_name_for("id", keys[at], tiers=2) for at in found.get("id", ()))
    if may_be_events := has_activities or (has_cases and not departure and not stay):
        steps = _surest(("event_time", "step_end"), keys, {})
        arrival = arrival or ({"arrival": steps["event_time"]} if "event_time" in steps else {})
        departure = departure or ({"departure": steps["step_end"]} if "step_end" in steps and not stay else {})
        departure = {role: at for role, at in departure.items() if at not in arrival.values()}
    found = arrival | found
    found |= {role: chosen[role] for role in PATIENT_ROLES if role in chosen}
    if arrival and "arrival_date" not in arrival and (date := _surest(["date"], keys, chosen).get("date")):
        found |= {} if date[:1] == arrival.get("arrival") else {"arrival_date": date[:1]}
    if "stay" in chosen or (stay and not departure):
        found |= stay
    elif set(departure) in ({"departure_time"}, {"departure_date"}) and len(stay.get("stay", ())) == 1:
        found |= departure | stay  # the cells will show whether the departure is whole without the stay
    else:
        found |= departure
    return found if arrival and (departure or stay or may_be_events) else None


def _event_columns(event: str, keys: dict[int, str], chosen: dict[str, list[int]]) -> dict[str, list[int]]:
    """The columns of one event. A date and a time are only paired when they are named alike."""
    parts = (event, f"{event}_date", f"{event}_time")
    if event in chosen:
        return {part: chosen[part] for part in parts if part in chosen}
    if any(part in chosen for part in parts):
        return _surest(parts[1:], keys, chosen)
    for tier, words in enumerate(_EVENTS[event]):
        if not re.search(words, " ".join(keys.values())):
            continue  # the full patterns are slow to compile
        found = {part: positions for part in parts if (positions := _candidates(part, tier, keys))}
        # Reports often add "Arrival hour" beside the time that it comes from.
        if exact := [i for i in found.get(f"{event}_time", ()) if "hour" not in keys[i]]:
            found[f"{event}_time"] = exact
            if len(found) == len(parts):
                del found[event]
        if found:
            return found
    return {}
