"""The levers. Each is declared once, as a field of `Scenario`: keywords, options, sweeps and plans follow from that.

The command line reads this, so it imports little.
"""

import datetime
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from edbayes.errors import InputError
from edbayes.units import parse_hours


class Amount(NamedTuple):
    """How far a lever is moved, and for which patients: a stream, `admitted`, or with no name, all."""

    share: float = 0.0
    hours: float = 0.0
    of: str = ""


_One = str | datetime.timedelta | Amount
Change = _One | Mapping[str, _One] | Sequence[_One] | None  # several are for different patients


@dataclass(frozen=True)
class Lever:
    meaning: str  # for help and docstrings
    cut: str  # how a plan's advice begins if the lever must fall
    slack: str  # and if it may rise
    step: float = 1.02  # the factor by which an elasticity moves it
    sweep: tuple[str, str] = ("-20%", "+20%")
    span: tuple[float, float] | None = (-90, 200)  # the percentages that a plan searches, or None for minutes of stay
    decimals: int = 1  # in a plan's small changes
    takes_time: bool = False  # as well as a percentage
    needs: str = "edbayes fit DATA"  # the command that fits a model which has it
    moves_load: bool = True  # whether it changes the mean number present
    if_short: str = ""  # what a plan adds if it cannot reach the target


def _field(lever: Lever) -> Any:
    return field(default=None, metadata={"lever": lever})


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Changes that are made together. Every answer that takes levers also takes one of these, as ``scenario=``.

    Its keywords are the levers of ``Fit.what_if``, and ``during``.

    Examples
    --------
    >>> winter = eb.Scenario(arrivals="+10%", stay="-20min", during="Mon-Fri")
    >>> table = fit.what_if(80, scenario=winter)

    A fit of the patient model also takes changes by stream. They act together with any change for all.

    >>> eb.Scenario(arrivals={"minors": "-20%"}, boarding="-30%")
    Scenario(arrivals={'minors': '-20%'}, boarding='-30%')
    """

    arrivals: Change = _field(
        Lever(
            "A change in arrivals, such as +10%, or minors=-20% for one stream.",
            "Cut arrivals by",
            "The department can absorb arrivals that grow by",
        )
    )
    stay: Change = _field(
        Lever(
            "A change in every stay at a given level of crowding, such as -20min or -10%. It can be for a stream, "
            "as in majors=-10%, or be admitted=-60min.",
            "Shorten stays by",
            "Stays could lengthen by",
            sweep=("-15%", "+15%"),
            span=None,
            takes_time=True,
        )
    )
    noise: Change = _field(
        Lever(
            "A change in the systematic noise of exits, such as -15%. It leaves the mean stay as it is, so it is not a "
            "change in the wait for a ward bed.",
            "Cut systematic noise by",
            "Noise could grow by",
            step=1.05,
            sweep=("-50%", "+50%"),
            span=(-100, 200),
            decimals=0,
            moves_load=False,
            if_short="It only steadies the pace of exits, and says nothing about ward beds. For those, fit --model "
            "patients.",
        )
    )
    boarding: Change = _field(
        Lever(
            "A change in admitted patients' wait for a ward, such as -30% or -60min.",
            "Shorten boarding by",
            "Boarding could lengthen by",
            step=1.05,
            sweep=("-50%", "+50%"),
            decimals=0,
            takes_time=True,
            needs="edbayes fit LOG --model patients --column ready=HEADER",
        )
    )
    during: str | tuple[bool, ...] | None = None  # days and hours, or else each hour of the week
    _undone: tuple[str, ...] = ()  # the dates of a fit's lasting changes that are taken back
    _keeps_arrivals: bool = False  # for a model with `stays`: whether their steps in arrivals are left as they came
    _growth: float = 0.0  # the share by which all arrivals have grown, in every hour, before any lever acts

    def __post_init__(self) -> None:
        amounts(self)  # a change that cannot be read is refused at once

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{name}={value!r}' for name, value in vars(self).items() if value)})"


LEVERS: dict[str, Lever] = {one.name: one.metadata["lever"] for one in fields(Scenario) if one.metadata}


def scenario_of(scenario: Scenario | None, **keywords: Any) -> Scenario:
    """From an answer's `scenario=`, or else from its keywords."""
    if scenario is None:
        if [name for name, value in keywords.items() if value is not None] == ["during"] and keywords.keys() & LEVERS:
            raise InputError("--during says when a change applies, and there is none. Give one, or leave it out.")
        return Scenario(**keywords)
    if not isinstance(scenario, Scenario):
        raise InputError(f"The scenario is a {type(scenario).__name__}. Give one such as eb.Scenario(arrivals='+10%').")
    if given := [name for name, value in keywords.items() if value is not None]:
        raise InputError(f"Both scenario= and {given[0]}= were given. Put every change in the scenario.")
    return scenario


def amounts(scenario: Scenario) -> list[tuple[str, Amount]]:
    """Each lever that it moves, once for each name that it moves it for."""
    found: dict[tuple[str, str], Amount] = {}
    for lever in LEVERS:
        given = getattr(scenario, lever)
        if isinstance(given, Mapping):
            given = [amount_of(lever, change)._replace(of=str(name)) for name, change in given.items()]
        for change in [given] if isinstance(given, Amount) or not isinstance(given, list | tuple) else given:
            amount = amount_of(lever, change)
            if found.setdefault((lever, amount.of.casefold()), amount) != amount:
                whose = f" for {amount.of}" if amount.of else ""
                raise InputError(f"There are two changes in {lever}{whose}. Give one, which is the whole change.")
    return [(lever, amount) for (lever, _), amount in found.items() if amount.share or amount.hours]


def levers_of(scenario: Scenario) -> set[str]:
    return {lever for lever, _ in amounts(scenario)}


def amount_of(lever: str, change: Change) -> Amount:
    """From one change, such as "-20min" or "minors=-20%"."""
    if isinstance(change, Amount):
        return change
    if isinstance(change, str) and (name := change.rpartition("=")[0].strip()):
        return amount_of(lever, change.rpartition("=")[2])._replace(of=name)
    if change is None or str(change) == "0":
        return Amount()
    text = str(change).strip().replace("\N{MINUS SIGN}", "-")
    if LEVERS[lever].takes_time and not text.endswith("%"):
        hours = parse_hours(change, f"the change in {lever}")
        if hours and not isinstance(change, datetime.timedelta) and not any(map(str.isalpha, text)):
            raise InputError(f"The change in {lever} is '{change}', with no unit. Write it as -20min, -0.5h or -10%.")
        return Amount(hours=hours)
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else math.nan
    except ValueError:
        share = math.nan
    if not -1 <= share <= 100:
        raise InputError(f"The change in {lever} is '{change}'. Give a percentage from -100% up, such as +10% or -15%.")
    return Amount(share)


def growth_of(growth: str | None) -> float:
    """As a share."""
    with suppress(InputError):
        if (amount := amount_of("arrivals", growth)).share > -1 and not amount.of:
            return amount.share
    raise InputError(f"The growth is '{growth}'. Give one percentage for all arrivals, above -100%, such as +5%.")


def moved(scenario: Scenario, lever: str, change: Change) -> Scenario:
    return replace(scenario, **{lever: change})  # type: ignore[arg-type]
