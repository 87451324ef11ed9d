"""R-hat and the effective sample sizes, of every parameter and hourly rate."""

from dataclasses import replace

import numpy as np

from edbayes.model import compat
from edbayes.model.interface import Posterior


def diagnosed(posterior: Posterior, stats: dict[str, np.ndarray]) -> Posterior:
    own = posterior.additions
    free = own.groups["log_prior"] if own else posterior.model.priors
    ideal = {"ess_bulk": posterior.size, "ess_tail": posterior.size, "r_hat": 1.0}
    found: dict[str, dict[str, np.ndarray]] = {measure: {} for measure in ideal}
    for name, draws in (posterior.draws | (own.groups["posterior"] if own else {})).items():
        columns = draws.reshape(*draws.shape[:2], -1).astype(float)
        # An entry that fixed values determine has nothing to converge to.
        judged = (np.ptp(columns, axis=(0, 1)) > 0) | (name in free)
        for measure, values in compat.convergence(columns).items() if judged.any() else ():
            found[measure][name] = np.where(judged, values, ideal[measure]).reshape(draws.shape[2:])
    return replace(
        posterior,
        stats=stats | posterior.stats,
        ess_bulk=found["ess_bulk"],
        ess_tail=found["ess_tail"],
        r_hat=found["r_hat"],
    )
