"""One written date or time of day, and the order of day and month in a file. Text arrives in lower case."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from edbayes.data.notes import quoted
from edbayes.data.visits.counting import DAY, HOUR
from edbayes.errors import InputError

FIRST_REAL_DAY = 2  # 1970-01-01 and all before it are placeholders, in any zone
LAST_REAL_DAY = (date(2098, 12, 31) - date(1970, 1, 1)).days

_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_THREE_NUMBERS = re.compile(r"(?:[a-z]+\.?,? )?(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?")
_CLOCK = re.compile(
    r"(?P<hour>\d{1,2}?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?P<fraction>[.,:]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m?\.?|h|hrs|uhr)? ?"
    r"(?P<zone>z|utc|gmt|[a-z]{2,3}t)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
)


@dataclass(frozen=True)
class WrittenDate:
    """The day since 1970 that a text gives in each order of its parts. The key "" means that order plays no part."""

    text: str
    days: dict[str, int]

    def day(self, order: str) -> int | None:
        if not self.is_real:
            return min(self.days.values(), default=None)
        return self.days.get("", self.days.get(order))

    @property
    def is_real(self) -> bool:
        return any(FIRST_REAL_DAY <= day <= LAST_REAL_DAY for day in self.days.values())


def parse_date(text: str) -> WrittenDate:
    candidates: dict[str, tuple[str, str | int, str]] = {}
    if match := _THREE_NUMBERS.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        a, b, c = match.groups()
        if not int(a) and not int(b):  # a database's 0000-00-00, or Excel's day zero
            return WrittenDate(text, {"": 0})
        if len(a) == 4:
            candidates = {"": (a, b, c)}
        else:
            candidates = {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) <= 2 else {})
    else:
        numbers = re.findall(r"\d+", text)
        months = [_MONTHS[word] for word in re.findall(r"[a-z]+", text) if word in _MONTHS]
        if len(numbers) == 2 and months:  # the last, as a weekday before it may look like one: "mar. 5 nov."
            day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
            candidates = {"": (year, months[-1], day)}
    days = {order: _day_number(*parts) for order, parts in candidates.items()}
    return WrittenDate(text, {order: day for order, day in days.items() if day is not None})


def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Seconds since midnight, and the offset from UTC if one is written. A label such as "EST" is only a label."""
    match = _CLOCK.fullmatch(" ".join(text.split()))
    if match is None:
        return None
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    elif match["half"] == "a":
        return None
    seconds = hour * HOUR + minute * 60 + second
    if minute > 59 or second > 60 or seconds > DAY:
        return None
    seconds += (match["fraction"] or "")[1:].startswith("999")
    if match["sign"]:
        offset = int(match["hours"]) * HOUR + int(match["minutes"] or 0) * 60
        if offset > 14 * HOUR or offset % 900:
            return None
        return seconds, offset if match["sign"] == "+" else -offset
    return seconds, 0 if match["zone"] in ("z", "utc", "gmt") else None


def possible_orders(dates: Iterable[WrittenDate]) -> tuple[list[str], WrittenDate | None]:
    """The orders that all these dates allow. If none, the date that ruled out the last. If several, one they split."""
    open_dates = [written for written in dates if written.is_real and "" not in written.days]
    if not open_dates:
        return [""], None
    orders = ["dmy", "mdy", "ymd"]
    for written in open_dates:
        if set(written.days) != {"ymd"} or "ymd" in orders:
            orders = [order for order in orders if order in written.days]
        if not orders:
            return [], written
    span = {o: max(days := [w.days[o] for w in open_dates if o in w.days]) - min(days) for o in orders}
    # Nearly any 05/03/24 can be read year first, but that scatters consecutive days over the years.
    if "ymd" in orders and len(orders) > 1 and span["ymd"] > min(span.values()):
        orders.remove("ymd")
    split = next((w for w in open_dates if len({w.days.get(order) for order in orders}) > 1), None)
    return (orders, split) if split else (orders[:1], None)


def order_refusal(orders: list[str], written: WrittenDate, place: str) -> InputError:
    if not orders:
        return InputError(
            f"{place}: the date {quoted(written.text)} has day and month the other way round from the dates before it "
            "or from --date-order. One order must hold for the whole file: mend the option, or export ISO dates."
        )
    names = [{"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}[order] for order in orders]
    return InputError(
        f"{place}: the date {quoted(written.text)} could be {' or '.join(names)}, and no date in the file settles it. "
        f"Give {' or '.join(f'--date-order {name}' for name in names)}."
    )


def swapped_by_spreadsheet(dates: Iterable[WrittenDate], order: str) -> WrittenDate | None:
    """A spreadsheet that expects the other order converts days 1 to 12, wrongly, and leaves the rest as text."""
    real = [written for written in dates if written.is_real]
    left = [written for written in real if "" not in written.days]
    converted = {date.fromordinal(w.days[""] + date(1970, 1, 1).toordinal()): w for w in real if "" in w.days}
    if not left or any({"dmy", "mdy"} <= set(written.days) for written in left) or order == "ymd":
        return None
    if len({day.month for day in converted}) < 2 or any(day.day > 12 for day in converted):
        return None
    return next((written for day, written in converted.items() if day.day != day.month), None)


def _day_number(year: str, month: str | int, day: str) -> int | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return (date(century + int(year), int(month), int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
