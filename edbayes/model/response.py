"""Doubt about the model's form, as it bears on a change.

A fit learns how a department answers its own passing swings. A lasting change may act more or less strongly, in ways
that no parameter describes. `response` is that factor, on the logarithm of the change in load. The data says nothing
of it, so it keeps its prior. It acts through the speed of stays, so a scenario's arrivals are exactly those asked for.
"""

import numpy as np

from edbayes.model.priors import Prior
from edbayes.model.profile import Profile
from edbayes.model.spec import Spec

RESPONSE = "response"
MEANING = {RESPONSE: "a change's real effect over the model's (from the prior)"}
# The factor on the load from which the doubt stops growing. Beyond it, a deep cut in arrivals could slow stays by half.
_FURTHEST = 2.0


def response_prior(spec: Spec, factor: float = 1.0) -> dict[str, Prior]:
    return {RESPONSE: Prior("positive", 0, factor * size)} if (size := spec["effects"]["model_error"]) else {}


def doubted_speed(load: np.ndarray, response: float | np.ndarray, profile: Profile) -> np.ndarray:
    """The factor on speed that raises the factor `load` to the power `response`.

    The doubt doubles by the change that would make the usual peak higher than any reading.
    """
    change, reach = (
        np.log(load.clip(1 / _FURTHEST, _FURTHEST)),
        np.log((profile.seen[1] + 2) / (max(profile.weekly) + 1)),
    )
    return np.exp(change * (1 - response ** (1 + np.minimum(np.abs(change) / reach, 1))))
