"""How the speed of every stay depends on the number present.

The curve is set by the elasticity of exits: the percent by which they rise with 1% more patients. At 1, patients don't
slow each other. Under 1 they do, and near 0 the department is at its ceiling. Over 1, it pushes them out as it fills.
The elasticity has its own value at each knot, and is always positive, so more patients never mean fewer exits.
Above the last knot it stays as it is. Below the first it goes to 1, as a quiet department's must.

Staff follow the clock, so a queue can form at night with fewer present than on a calm afternoon. With counted arrivals,
the elasticity therefore also bends with the count over what is usual at that hour. Those bends average zero.

Another curve on the first one's knots lets arrivals fall as the department fills, as at a ward with no free bed.
All of this is measured against the fitted data's own occupancy, which no scenario moves.

The mean elasticity needs counted arrivals. From occupancy alone, slowing looks just like arrivals that are fewer and
stay longer, and a fit would settle it by the small print of the noise, narrowly and wrongly. So there the curve's mean
is 1, and the slowing is a `lasting_elasticity` that acts only on a change from the fitted load. It keeps its prior.
"""

from types import ModuleType

import numpy as np

from edbayes.arrays import Tensor, Values
from edbayes.model.profile import KNOT_LEVELS, Reference

_QUIET_LOAD = 0.25  # the share of the fitted load below which patients no longer slow each other


def speeds(values: Values, reference: Reference, basis: Tensor, xp: ModuleType = np) -> Tensor:
    """The factor on the speed of stays at the rows of `basis`. Over a usual week's patients, its mean is 1."""
    return _curve(_elasticities(values, reference, xp) - 1, reference, basis, xp)


def speeds_for_hour(values: Values, reference: Reference, xp: ModuleType = np) -> Tensor:
    """The further factor, by fullness for the hour. At the usual occupancy it is 1."""
    return xp.exp(xp.dot(_slopes_for_hour(values, reference, xp), reference.by_fullness.T))


def joint_speeds(values: Values, reference: Reference, basis: np.ndarray) -> np.ndarray:
    """Both curves as one, for a department that is as full for the hour as it is outright."""
    slopes = _elasticities(values, reference, np) - 1 + _slopes_for_hour(values, reference, np)
    return _curve(slopes, reference, basis, np)


def _elasticities(values: Values, reference: Reference, xp: ModuleType) -> Tensor:
    found = values.get("exit_elasticity", 0 * values["mean_stay"] + 1)[..., None] * xp.ones(len(KNOT_LEVELS))
    return found * xp.exp(xp.dot(values["crowding_bend"], reference.bends)) if "crowding_bend" in values else found


def _slopes_for_hour(values: Values, reference: Reference, xp: ModuleType) -> Tensor:
    """Each is a share of the other curve's elasticity, so that past both last knots their sum is positive."""
    bends = xp.expm1(xp.dot(values["hourly_bend"], reference.bends)) if "hourly_bend" in values else 0
    return _elasticities(values, reference, xp) * bends


def admitting(values: Values, reference: Reference, xp: ModuleType = np) -> Tensor:
    """The factor on arrivals, by count. A ward that is out of beds turns patients away."""
    none = 0 * values["mean_stay"][..., None] + np.zeros(len(KNOT_LEVELS))
    return _curve(-values.get("turning_away", none), reference, reference.by_count, xp)


def _curve(slopes: Tensor, reference: Reference, basis: Tensor, xp: ModuleType) -> Tensor:
    usual = xp.dot(xp.exp(xp.dot(slopes, reference.by_slot.T)), reference.presence)
    return xp.exp(xp.dot(slopes, basis.T)) / usual[..., None]


def lasting_speed(load_ratio: np.ndarray, elasticity: np.ndarray) -> np.ndarray:
    """The factor on speed that makes occupancy settle at `load_ratio` to the power 1 / `elasticity`."""
    return load_ratio.clip(_QUIET_LOAD) ** (1 - 1 / elasticity)
