"""The rule for what a user writes, in a flag, a keyword or a model file: it is understood whole, or refused.

Each reader here matches all of its text, so no part can be dropped. A value that could be meant in two ways keeps the
reading that it always had, with a warning. `what` names the option or key for the message.
"""

import datetime
import functools
import inspect
import re
from collections.abc import Callable, Iterable
from typing import TypeVar, cast

from edbayes.errors import InputError, warn
from edbayes.units import hours_in_text, parse_hours

Function = TypeVar("Function", bound=Callable)

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
DOUBTFUL = "doubtful value"  # the kind of its caveats
USUAL_STAYS = (0, 24)  # hours
USUAL_TARGET = 4  # hours of stay, for a fit that names no target
_NOT_TEXT = {"bool": "True or False", "int": "a whole number", "float": "a number"}
_DATE = re.compile(r"\d{4}(-?)\d\d\1\d\d([T ]\d\d(:.*)?)?")
_LONGEST_RANGE = 366  # days
_DECIMAL_COMMA = re.compile(r"(?<![\d.,])\d+,\d[%x]|(?<![\d.,])[01],\d+x")
_DOUBTFUL_COMMA = re.compile(r"(?<![\d.,])(?:\d\d,\d+%|\d{2,},\d|\d,\d{3}|\d+,0\d+)(?![\d.%])")


def listed(value: object) -> list:
    """One value or several, in which text may also be joined by commas."""
    given = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [part for one in given for part in (map(str.strip, one.split(",")) if isinstance(one, str) else [one])]


def thresholds(texts: Iterable[str]) -> list[str]:
    """A comma parts two thresholds, though many people write one for a decimal mark, or between thousands."""
    for text in texts:
        if found := _DECIMAL_COMMA.search(text):
            raise InputError(
                f"The threshold '{found[0]}' has a comma. For a decimal mark, write {found[0].replace(',', '.')}. "
                "For two thresholds, give --threshold twice."
            )
        if found := _DOUBTFUL_COMMA.search(text):
            warn(
                f"'{found[0]}' is read as two thresholds, {found[0].replace(',', ' and ')}. If it is one, write it "
                "with no comma. If it is two, give --threshold twice.",
                DOUBTFUL,
            )
    return listed(texts)


def named(texts: Iterable[str], what: str, example: str) -> dict[str, str]:
    """From texts such as NAME=VALUE. A name has one value."""
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = map(str.strip, text.partition("="))
        if not name or "=" not in text:
            raise InputError(f"{what} is '{text}'. Write it as a name and a value, such as {example}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{what} gives '{name}' two values, '{found[name]}' and '{value}'. Keep one.")
    return found


def threshold_name(name: object, level: object) -> None:
    """A kept name is looked up first, so one that is itself a threshold would take that one's place."""
    if re.fullmatch(rf"\s*({NUMBER}[%x]?)?\s*", str(name)) and str(name) != str(level):
        raise InputError(f"'{name}' cannot name the threshold {level}. Choose a word, as in severe=120.")


def length_of_time(value: object, what: str, usual: tuple[float, float]) -> float:
    """As `parse_hours`. A bare number is hours, but outside the `usual` ones another unit may have been meant."""
    hours = parse_hours(value, what)
    is_bare = hours_in_text(f"{value} h") is not None and not re.search(r"[a-z:]", str(value).lower())
    if is_bare and hours > 0 and not usual[0] <= hours <= usual[1]:
        other = "min" if hours > usual[1] else " weeks"
        warn(
            f"{what[0].upper()}{what[1:]} has no unit, so it is read as {hours:g} hours. If you meant that, "
            f"write {hours:g}h. If not, write {hours:g}{other} or the like.",
            DOUBTFUL,
        )
    return hours


def share(value: object, what: str) -> float:
    """From a percentage such as 5%, or a fraction such as 0.05."""
    given = re.fullmatch(rf"\s*({NUMBER})\s*(%?)\s*", str(value))
    found = float(given[1]) / (100 if given[2] else 1) if given else 0.0
    if not 0 < found < 1:
        raise InputError(f"{what} is '{value}'. Give a percentage above 0 and under 100, such as 5%.")
    if found > 0.5:
        warn(
            f"{what} is read as letting {100 * found:g}% of stays be longer. If that many must be shorter, write "
            f"{100 - 100 * found:g}%.",
            DOUBTFUL,
        )
    return found


def dates(value: object, what: str) -> list[str]:
    """ISO dates, in order and each once."""
    return sorted({str(_date(one, what)) for one in listed(value)})


def holidays(value: object, what: str) -> str | list[str]:
    """A word or a region's code, or else dates, among which FIRST..LAST stands for every day of that range."""
    if value is False:
        return "none"
    if isinstance(value, str) and value.strip()[:1].isalpha():
        if (word := value.strip()) in ("no", "No", "na"):
            warn(
                f"{what}: '{word}' is read as the country {word.upper()}. For no holidays, write none.",
                DOUBTFUL,
            )
        return word
    days: list[datetime.date] = []
    for one in listed(value):
        first, *others = (_date(end, what) for end in str(one).split("..", 1))
        if not 0 <= (length := (others[0] - first).days if others else 0) <= _LONGEST_RANGE:
            raise InputError(f"{what}: the range {one} must run forwards, for a year at most. Check its dates.")
        days += [first + datetime.timedelta(days=step) for step in range(length + 1)]
    return dates(days, what)


def _date(value: object, what: str) -> datetime.date:
    text = str(value).strip()
    try:
        moment = datetime.datetime.fromisoformat(text if _DATE.fullmatch(text) else "")
    except ValueError:
        raise InputError(f"{what}: '{text}' is not a date. Write dates such as 2026-03-02, joined by commas.") from None
    if moment.time() != datetime.time():
        warn(f"{what} takes whole days, so {text} counts from the start of {moment.date()}.", DOUBTFUL)
    return moment.date()


def conditions(texts: Iterable[str]) -> dict[str, list[str]]:
    """From texts such as Class=ED and Age>=18. Each key is a header, followed by its comparison unless that is `=`."""
    found: dict[str, list[str]] = {}
    for text in texts:
        # A header may hold < or >, and so may a value, as in 'Age band=<18'. So the first = counts before either.
        parts = re.fullmatch(r"([^=]*[!<>]=)(.*)|([^=]+)=(.*)|(.+?[<>])(.*)", str(text), re.DOTALL)
        if parts is None:
            raise InputError(f"--where is '{text}'. Write a header, a comparison and a value, such as Class=ED.")
        key, value = (part for part in parts.groups() if part is not None)
        found.setdefault(key, []).append(value)
    return found


def refusing_text(function: Function) -> Function:
    """Refuse text for a keyword that takes a number or a switch. Python would take "no" for true."""
    signature = inspect.signature(function)
    kinds = {name: inspect.formatannotation(one.annotation).strip("'") for name, one in signature.parameters.items()}

    @functools.wraps(function)
    def checked(*arguments: object, **keywords: object) -> object:
        for name, value in (*zip(kinds, arguments, strict=False), *keywords.items()):
            if isinstance(value, str) and (wanted := _NOT_TEXT.get(kinds.get(name, "").removesuffix(" | None"))):
                usual = signature.parameters[name].default
                example = f", such as {usual}" if type(usual) in (int, float) else ""
                raise InputError(f"{name} is the text {value!r}. Give {wanted}{example}.")
        return function(*arguments, **keywords)

    return cast(Function, checked)


def refuse_unused(reason: str, **options: object) -> None:
    """Refuse any of these options that was given, since it would have no effect."""
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-').replace('columns', 'column')} {reason}")


def refuse_idle_over(of: str, over: object) -> None:
    """Of all that can be forecast, only breaches depend on a length of stay."""
    if of != "breaches":
        refuse_unused("is the stay at which a patient breaches. Add --of breaches, or leave it out.", over=over)
