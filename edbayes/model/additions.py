"""What a fit keeps of a user's own PyMC model. The code is not kept, so these are its results."""

from dataclasses import dataclass, field

from edbayes.arrays import Draws, Json


@dataclass(frozen=True, eq=False)
class Additions:
    """`groups` has arrays by chain and draw, under ArviZ's names.

    `posterior` holds only the user's own variables. `prior` also has the model's parameters, and is empty if it cannot
    be drawn from. `log_prior` and `unconstrained_log_prior` have each free variable's prior density, as stated and on
    the sampler's scale. `posterior_predictive` and `prior_predictive`, if there, have draws of the `observed`.
    """

    groups: dict[str, Draws]
    dims: dict[str, list[str]]  # of the user's own variables
    coords: dict[str, list[Json]]  # times as ISO text
    time_dims: list[str]
    statements: list[str]  # each addition, in a line
    informs_stay: bool  # by a narrow prior or by more data
    observed: Draws = field(default_factory=dict)  # the user's own data, with no axes of draws
