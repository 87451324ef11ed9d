"""The keys of a model file, each with its parser and the value it takes when left out.

Saved fits and model files leave keys out too, so those values are part of their formats, and can never change.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, TypeVar

from edbayes import values
from edbayes.data.calendar import DAYS, day_numbers
from edbayes.errors import InputError, suggest
from edbayes.model.states import STATES
from edbayes.units import parse_hours

Toml: TypeAlias = Any  # whatever tomllib read, or `spec` was given
Parsed = TypeVar("Parsed")
Parser = Callable[[Toml], Parsed]


class Required:
    """Marks a key that has no default."""


class Range(NamedTuple):
    """A prior's central 90%. Equal ends fix the value."""

    low: float
    high: float


def _number(value: Toml) -> float:
    """A number from zero up, or a percentage such as '15%'."""
    try:
        number = (
            float(value.strip()[:-1]) / 100 if isinstance(value, str) and value.strip()[-1:] == "%" else float(value)
        )
    except (ValueError, TypeError):
        number = math.nan
    if isinstance(value, bool) or not 0 <= number < math.inf:
        raise ValueError("give a number that is not negative, or a percentage such as '15%'.")
    return number


def _positive(value: Toml) -> float:
    if (number := _number(value)) == 0:
        raise ValueError("give a number above zero.")
    return number


def _hours(value: Toml) -> float:
    return _positive(parse_hours(value, "it"))


def _share(value: Toml) -> float:
    if (number := _number(value)) >= 1:
        raise ValueError("give a number under 1.")
    return number


def _relative(parse: Parser[float]) -> Parser[float]:
    def parse_relative(value: Toml) -> float:
        if (number := parse(value)) > 1 and "%" not in str(value):
            raise ValueError(f'this is a share, so {number:g} would be {100 * number:g}%. Write it as "{number:g}%".')
        return number

    return parse_relative


def _range(parse: Parser[float]) -> Parser[Range]:
    def parse_range(value: Toml) -> Range:
        if not isinstance(value, list | tuple):
            return Range(parse(value), parse(value))
        if len(value) != 2 or not 0 < parse(value[0]) < parse(value[1]):
            raise ValueError("give [low, high] with 0 < low < high for a prior's central 90%, or one value to fix it.")
        return Range(parse(value[0]), parse(value[1]))

    return parse_range


def _slowing(value: Toml) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -10 <= float(value) < 1:
        raise ValueError("give a number under 1: the percent by which stays lengthen with 1% more patients present.")
    return float(value)


def _crowding(value: Toml) -> Range:
    if not isinstance(value, list | tuple):
        return Range(_slowing(value), _slowing(value))
    if len(value) != 2 or not _slowing(value[0]) < _slowing(value[1]):
        raise ValueError("give [low, high] with low < high < 1 for a prior's central 90%, or one value to fix it.")
    return Range(*map(_slowing, value))


def _switch(value: Toml) -> bool:
    if not isinstance(value, bool):
        raise ValueError("give true or false.")
    return value


def _one_of(*choices: str) -> Parser[str]:
    def parse(value: Toml) -> str:
        if value not in choices:
            raise ValueError(suggest(value, choices))
        return value

    return parse


def _day_groups(value: Toml) -> dict[str, list[int]]:
    if isinstance(value, Mapping):
        named = {name: [days] if isinstance(days, str) else days for name, days in value.items()}
    else:
        named = {days: [days] for days in value}
    groups = {name: [k for text in texts for k in day_numbers(str(text))] for name, texts in named.items()}
    if sorted(day for days in groups.values() for day in days) != list(range(7)) or not all(groups.values()):
        raise ValueError('put every day in exactly one group, as in ["Mon-Fri", "Sat", "Sun"].')
    return groups


def _shifts(value: Toml) -> dict[str, int]:
    hours = list(value.values()) if isinstance(value, Mapping) else []
    if not hours or len(set(hours)) < len(hours) or any(hour not in range(24) for hour in hours):
        raise ValueError("give each shift its own starting hour from 0 to 23, as in { day = 8, night = 20 }.")
    return {name: int(hour) for name, hour in value.items()}


def _rush_hours(value: Toml) -> tuple[int, int]:
    if len(value) != 2 or any(hour not in range(25) for hour in value) or not 1 < value[1] - value[0] < 24:
        raise ValueError("give the first hour and the closing hour, as in [9, 23].")
    return int(value[0]), int(value[1])


def _holidays(value: Toml) -> str | list[str]:
    if value is False:
        return "none"
    if isinstance(value, str) and not value[:1].isdigit():
        return value.lower() if value.lower() in ("auto", "none") else value
    try:
        return _dates(value)
    except ValueError:
        raise ValueError("give 'auto', 'none', a region such as 'CA-QC', or dates such as 2026-12-25.") from None


def _dates(value: Toml) -> list[str]:
    given = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    try:
        return sorted({str(datetime.date.fromisoformat(str(day).strip()[:10])) for day in given})
    except ValueError:
        raise ValueError("give dates such as 2026-03-02.") from None


def _threshold(value: Toml) -> float | str:
    if isinstance(value, str) and value.strip().endswith("%"):
        _share(value)
        return value.strip()
    return _number(value)


def _by_day_group(value: Toml) -> float | dict[str, float]:
    return {name: _positive(v) for name, v in value.items()} if isinstance(value, Mapping) else _positive(value)


def _profile(value: Toml) -> list[float]:
    if not isinstance(value, list | tuple) or len(value) not in (24, 168):
        raise ValueError("give a list of 24 numbers from 00:00, or 168 from Monday 00:00.")
    return [_number(v) for v in value]


def as_written(settings: Mapping[str, Toml], source: str) -> dict[str, Toml]:
    """Newly written settings, held to the rule of `values.py`. A saved fit's skip this, so that it always opens."""
    return {
        section: {key: _written(section, key, value, source) for key, value in keys.items()}
        if isinstance(keys, Mapping)
        else keys
        for section, keys in settings.items()
    }


def _written(section: str, key: str, value: Toml, source: str) -> Toml:
    what = f"{source}: [{section}] {key}"
    parts = list(value.values()) if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else []
    if any(isinstance(part, bool) for part in parts):
        raise InputError(f"{what} = {value!r}: true and false are no numbers.")
    match section, key:
        case "calendar", "holidays" if value is not None:
            return values.holidays(value, what)
        case "calendar", "changes" if value is not None:
            return values.dates(value, what)
        case "calendar", "day_groups":
            texts = [text for part in parts for text in (part if isinstance(part, list | tuple) else [part])]
            if unknown := [text for text in texts if not day_numbers(str(text))]:
                raise InputError(f"{what}: '{unknown[0]}' names no days. Write them as Sat or Mon-Fri.")
        case "calendar", "shifts" if isinstance(value, Mapping):
            names = [str(name).lower() for name in value]
            if unclear := [name for name in names if names.count(name) > 1]:
                raise InputError(f"{what} names '{unclear[0]}' twice, and case does not tell shifts apart. Rename one.")
        case "exits", "mean_stay":
            with suppress(InputError):  # the key's own parser says what is wrong
                values.length_of_time(parts[0] if parts else value, f"in {what}", values.USUAL_STAYS)
        case "thresholds", _:
            values.threshold_name(key, value)
    return value


def _stream(value: object) -> dict[str, float]:
    if not isinstance(value, Mapping) or not {"share", "care"} <= set(value) <= {
        "share",
        "care",
        "admitted",
        "boarding",
    }:
        raise ValueError(
            'give its share and care, and any admitted and boarding, as in { share = "50%", care = "3h" }.'
        )
    if (admitted := _size(value.get("admitted", 0))) > 1:
        raise ValueError("at most 100% can be admitted.")
    times = {"care": _hours(value["care"]), "boarding": _hours(value["boarding"]) if "boarding" in value else 0.0}
    return {"share": _positive_size(value["share"]), "admitted": admitted, **times}


_size, _positive_size = _relative(_number), _relative(_positive)
_STATE = {"enabled": (_switch, False), "size": (_range(_size), Required), "time": (_range(_hours), Required)}

SCHEMA: dict[str, dict[str, tuple[Parser[object], object]]] = {
    "calendar": {
        "day_groups": (_day_groups, list(DAYS)),
        "shifts": (_shifts, {"morning": 7, "afternoon": 15, "night": 23}),
        "holidays": (_holidays, "none"),
        "changes": (_dates, []),
    },
    "data": {"screen": (_switch, True)},
    "thresholds": {"*": (_threshold, None)},
    "arrivals": {
        "shape": (_one_of("smooth", "hourly", "trapezoid", "rectangular"), Required),
        "per_hour": (_range(_positive), Required),
        "daily_swing": (_positive_size, 1.0),
        "weekday_swing": (_size, 0),
        "rush_hours": (_rush_hours, [9, 23]),
        "noise": (_range(_positive), [0.7, 1.4]),
        "turning_away": (_number, 0),
        "quick_exits": (_range(_positive), [0.06, 1.5]),
    },
    "exits": {
        "mean_stay": (_range(_hours), Required),
        "weekday_swing": (_positive_size, Required),
        "crowding": (_crowding, 0),
        "crowding_bend": (_size, 0),
        "hourly_bend": (_size, 0),
        "clearance": (_range(_positive), None),
        "stay_shape": (_number, 0),
        "slope": (_range(_positive), 1),
        "bend": (_range(_positive), 1),
        "pooled": (_switch, False),
        "daily_swing": (_size, 0),
    },
    "noise": {
        "sigma1": (_range(_positive), Required),
        "sigma2": (_range(_number), Required),
        "exit_weight": (_range(_positive), 1),
        "daily_swing": (_size, 0),
    },
    **dict.fromkeys(STATES, _STATE),
    "effects": {
        **dict.fromkeys(("holiday", "annual", "winter", "trend", "past_change", "yearly_change"), (_size, 0)),
        "model_error": (_size, 0),
        "covariate": (_positive_size, 0.1),
        "change": (_positive_size, 0.3),
        "change_is_season": (_relative(_share), 0),
    },
    "patients": {
        "enabled": (_switch, False),
        "target": (_hours, None),
        "median_work": (_range(_hours), Required),
        **dict.fromkeys(("work_spread", "full_elasticity"), (_range(_positive), Required)),
        **dict.fromkeys(("burst_size", "odd_days"), (_range(_positive_size), Required)),
        **dict.fromkeys(("haste", "stream_swing", "work_shape", "crowding", "crowding_bend"), (_number, 0)),
    },
    "streams": {"*": (_stream, None)},
    "levels": {
        **dict.fromkeys(("day_size", "drift_size"), (_range(_positive_size), Required)),
        **dict.fromkeys(("day_time", "drift_time"), (_range(_hours), Required)),
    },
    "values": {
        "beta": (_by_day_group, None),
        "sigma1": (_number, None),
        "sigma2": (_number, None),
        "off_peak": (_positive, None),
        "rush_start": (_by_day_group, None),
        "rush_end": (_by_day_group, None),
        "arrival_rate": (_profile, None),
        "exit_shape": (_profile, None),
        "crowding": (_slowing, None),
        "clearance": (_positive, None),
        "arrival_noise": (_positive, None),
        "quick_exits": (_number, None),
        **dict.fromkeys(("exit_slope", "exit_bend", "exit_weight"), (_positive, None)),
        **{f"{name}_size": (_size, None) for name in STATES},
        **{f"{name}_time": (_hours, None) for name in STATES},
    },
}
# What the patient model reads of the sections that it shares, where None is every key.
PATIENT_KEYS: dict[str, tuple[str, ...] | None] = {
    **dict.fromkeys(("calendar", "data", "thresholds", "effects")),
    "arrivals": ("per_hour", "daily_swing", "weekday_swing"),
    "exits": ("daily_swing", "weekday_swing"),
    "values": ("arrival_rate", "crowding"),
}
