"""The paper's exact results in continuous time. `arrivals` and `exit_rate` (1 / mean stay) are per hour.

Where a rate may change, give one value for each hour. The list repeats, so 24 values describe every day.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from edbayes import limits
from edbayes.errors import InputError
from edbayes.paper import exact

__all__ = ["fokker_planck", "master_equation", "mean_field"]

Rate = float | Sequence[float] | np.ndarray
_MOST_PATIENTS = 100_000


def mean_field(arrivals: Rate, exit_rate: Rate, *, hours: int, initial: float = 0) -> pd.DataFrame:
    """The mean occupancy, hour by hour.

    Parameters
    ----------
    arrivals : float or sequence of float
        Patients an hour. A list has one value for each hour, and repeats.
    exit_rate : float or sequence of float
        1 over the mean stay in hours, likewise.
    hours : int
        How long to follow it.
    initial : float
        The patients present at first.

    Returns
    -------
    pandas.DataFrame
        ``hour, occupancy``.

    Examples
    --------
    >>> eb.theory.mean_field(14, 0.25, hours=2).round(1)
       hour  occupancy
    0     0        0.0
    1     1       12.4
    2     2       22.0
    """
    occupancy = exact.mean_field(*_hourly(arrivals, exit_rate, hours), _amount(initial, "initial"))
    return pd.DataFrame({"hour": np.arange(hours + 1), "occupancy": occupancy})


def master_equation(
    arrivals: Rate, exit_rate: Rate, *, hours: int | None = None, initial: int | None = None
) -> pd.DataFrame:
    """The exact law of the occupancy, for patients who come and go independently.

    Parameters
    ----------
    arrivals : float or sequence of float
        Patients an hour. A list has one value for each hour, and repeats.
    exit_rate : float or sequence of float
        1 over the mean stay in hours, likewise.
    hours : int, optional
        How long after the start. By default in the long run, which needs constant rates.
    initial : int, optional
        The patients present at the start. By default none.

    Returns
    -------
    pandas.DataFrame
        ``occupancy, probability``.

    Examples
    --------
    >>> eb.theory.master_equation(14, 0.25).query("occupancy > 70")["probability"].sum().round(3).item()
    0.03
    """
    if hours is None:
        if initial is not None:
            raise InputError("The long run forgets the initial occupancy. Give hours= as well, or leave initial= out.")
        f, beta = _constant(arrivals, exit_rate)
        chances = exact.poisson_law(f / beta)
    else:
        if (start := _amount(initial or 0, "initial")) % 1:
            raise InputError(f"initial is {initial}. Give a whole number of patients.")
        rates = _hourly(arrivals, exit_rate, hours)
        _amount(exact.mean_field(*rates, 0)[-1], "The mean occupancy at these rates")
        chances = exact.master_solution(*rates, int(start))
    return pd.DataFrame({"occupancy": np.arange(len(chances)), "probability": chances})


def fokker_planck(arrivals: float, exit_rate: float, *, sigma1: float = 1, sigma2: float = 0) -> pd.DataFrame:
    """The long-run density of the occupancy. The default noise approximates the master equation.

    Parameters
    ----------
    arrivals : float
        Patients an hour.
    exit_rate : float
        1 over the mean stay in hours.
    sigma1 : float
        Individual noise, where 1 is Poisson.
    sigma2 : float
        Systematic noise in exits.

    Returns
    -------
    pandas.DataFrame
        ``occupancy, density``, at each whole occupancy.

    Examples
    --------
    >>> eb.theory.fokker_planck(14, 0.25, sigma2=0.3).query("occupancy > 70")["density"].sum().round(3).item()
    0.073
    """
    f, beta = _constant(arrivals, exit_rate)
    if not _amount(sigma1, "sigma1") or not _amount(sigma2, "sigma2") ** 2 * beta < 2:
        raise InputError("Give a sigma1 above 0, and a sigma2 under sqrt(2 / exit_rate), or the variance is infinite.")
    density = exact.fokker_planck_density(f, beta, sigma1, sigma2)
    return pd.DataFrame({"occupancy": np.arange(len(density)), "density": density})


def _amount(value: float, name: str) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= value <= _MOST_PATIENTS:
        raise InputError(f"{name} is {value}. It must be a number from 0 to {_MOST_PATIENTS:,}.")
    return float(value)


def _rate(value: Rate, name: str) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim > 1 or not values.size or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} must be a rate per hour from 0 up, or a list of them.")
    return values


def _hourly(arrivals: Rate, exit_rate: Rate, hours: int) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(hours, int | np.integer) or not 0 <= hours <= limits.MAX_HORIZON_HOURS:
        raise InputError(f"hours is {hours}. Give a whole number from 0 to {limits.MAX_HORIZON_HOURS}.")
    return np.resize(_rate(arrivals, "arrivals"), hours), np.resize(_rate(exit_rate, "exit_rate"), hours)


def _constant(arrivals: Rate, exit_rate: Rate) -> tuple[float, float]:
    f, beta = _rate(arrivals, "arrivals"), _rate(exit_rate, "exit_rate")
    if f.size > 1 or beta.size > 1 or not (f[0] and beta[0]):
        raise InputError("A long-run law needs constant rates above 0. Give one number for each.")
    _amount(f[0] / beta[0], "The mean occupancy at these rates")
    return f[0], beta[0]
