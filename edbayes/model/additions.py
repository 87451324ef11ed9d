"""What a fit keeps of a user's own PyMC model. The code is not kept, so these are its results."""

from dataclasses import dataclass

from edbayes.arrays import Draws, Json

GROUPS = ("posterior", "prior", "log_prior", "unconstrained_log_prior")


@dataclass(frozen=True, eq=False)
class Additions:
    """`groups` has arrays by chain and draw, under the names in GROUPS.

    `posterior` holds only the user's own variables. `prior` also has the model's parameters, and is empty if it cannot
    be drawn from. The last two have each free variable's prior density, as stated and on the sampler's scale.
    """

    groups: dict[str, Draws]
    dims: dict[str, list[str]]  # of the user's own variables
    coords: dict[str, list[Json]]  # times as ISO text
    time_dims: list[str]
    statements: list[str]  # each addition, as PyMC prints it
    informs_stay: bool  # by a narrow prior or by more data
