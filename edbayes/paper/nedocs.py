"""Occupancy thresholds from the National Emergency Department Overcrowding Scale. docs/paper.md gives the sources.

score = -20 + 85.8 patients / beds + 600 boarders / hospital beds + 13.4 ventilated
        + 0.93 hours of the longest boarding + 5.64 hours in the waiting room
"""

import math
from numbers import Real

import pandas as pd

from edbayes.errors import InputError, warn
from edbayes.units import Duration
from edbayes.values import length_of_time

# Each level begins above its score. The first of the six, "not busy", has no threshold.
_LEVELS = {"busy": 20, "extremely-busy": 60, "overcrowded": 100, "severe": 140, "dangerous": 180}


def nedocs(
    *,
    beds: float,
    hospital_beds: float,
    boarders: float,
    boarding_time: Duration,
    waiting_time: Duration,
    ventilated: float = 0,
) -> pd.DataFrame:
    """The occupancy at which each level of the National Emergency Department Overcrowding Scale begins.

    The scale's other terms stay as given, so give the values that are typical of a crowded hour.

    Parameters
    ----------
    beds : float
        Treatment places in the department.
    hospital_beds : float
        Inpatient beds in the hospital.
    boarders : float
        Admitted patients who are still in the department.
    boarding_time : str, float or timedelta
        The longest that one of those has waited, such as "6h". A bare number is hours.
    waiting_time : str, float or timedelta
        The waiting-room time of the patient last given a bed, such as "90min".
    ventilated : float
        Patients on ventilators.

    Returns
    -------
    pandas.DataFrame
        ``name, score, threshold``. With more patients than the threshold, the scale is over that score.

    Examples
    --------
    >>> levels = eb.nedocs(beds=60, hospital_beds=800, boarders=8, boarding_time="6h", waiting_time="90min")
    >>> dict(zip(levels["name"], levels["threshold"]))  # for eb.fit(data, thresholds=...)
    {'busy': 13, 'extremely-busy': 41, 'overcrowded': 69, 'severe': 97, 'dangerous': 125}
    """
    boarding = length_of_time(boarding_time, "The boarding time", usual=(0, 48))
    waiting = length_of_time(waiting_time, "The waiting time", usual=(0, 12))
    amounts = {"beds": beds, "hospital beds": hospital_beds, "boarders": boarders, "ventilated patients": ventilated}
    for name, value in (amounts | {"hours of boarding": boarding, "hours of waiting": waiting}).items():
        least = 1 if name.endswith("beds") else 0
        if not isinstance(value, Real) or not least <= float(value) < 1e6:
            raise InputError(f"The number of {name} is {value!r}. Give one from {least} up, under a million.")
    rest = -20 + 600 * boarders / hospital_beds + 13.4 * ventilated + 0.93 * boarding + 5.64 * waiting
    limits = {name: math.floor((score - rest) * beds / 85.8 + 1e-9) for name, score in _LEVELS.items()}
    if passed := [name for name, limit in limits.items() if limit < max(boarders, ventilated)]:
        warn(
            f"Boarding, waits and ventilators alone put the department at the level '{passed[-1]}', "
            "so the thresholds up to that one say nothing about occupancy."
        )
    thresholds = [max(limit, 0) for limit in limits.values()]
    return pd.DataFrame({"name": list(_LEVELS), "score": list(_LEVELS.values()), "threshold": thresholds})
