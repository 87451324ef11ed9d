"""How far the headline answers depend on the priors, by power scaling (Kallioinen et al., 2023).

Raise a density p in the posterior to the power a. Then, for any function q of the parameters,

    d E[q] / d log a = Cov(q, log p)    at a = 1,

so the draws already made give the slope, with no importance weights to degenerate. Slopes are reported for a
doubling of a. Priors are scaled where they are stated, so doubling a halves a normal prior's variance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise
from edbayes.analysis.risk import answers
from edbayes.analysis.risk.longrun import DRAWS, Estimate
from edbayes.errors import InputError
from edbayes.model import densities
from edbayes.model.interface import Posterior
from edbayes.scenario import Scenario, levers_of

_WHAT_IFS = {
    "arrivals +10%": Scenario(arrivals="+10%"),
    "stay -10%": Scenario(stay="-10%"),
    "noise -15%": Scenario(noise="-15%"),
}
_MOST_DRAWS = 4000
_LEAST_DRAWS = 200
_LEAST_ESS = 100
_BATCHES = 40
_TOLERABLE_NOISE = 0.3  # simulation's share of an answer's variance, which `response` allows for
_SHIFT_LIMIT = 0.3  # posterior standard deviations
_WIDTH_LIMIT = math.log(2) / 4  # the log of the narrowing when a prior supplies half of an answer's precision
_MARGIN = 2.5  # standard errors by which an effect must show, since the largest of many is picked
_ALL = "all"
_COLUMNS = ["answer", "threshold", "mean", "lower", "upper", "prior", "shift", "width", "mcse", "ess"]
_COLUMNS += ["likelihood_shift", "likelihood_mcse", "passed", "advice"]


@dataclass(frozen=True)
class Response:
    """What doubling one density's power does to one answer."""

    shift: float  # of the mean, in standard deviations
    log_width: float
    shift_mcse: float
    width_mcse: float
    ess: float

    @property
    def sure_shift(self) -> float:
        """As a multiple of its limit, and less what chance could explain."""
        return (abs(self.shift) - _MARGIN * self.shift_mcse) / _SHIFT_LIMIT

    @property
    def sure_width(self) -> float:
        return (abs(self.log_width) - _MARGIN * self.width_mcse) / _WIDTH_LIMIT

    @property
    def strength(self) -> float:
        return max(self.sure_shift, self.sure_width)


def response(answer: np.ndarray, log_density: np.ndarray, noise_share: float = 0.0) -> Response:
    """From draws in chain order. `noise_share` of the answer's variance is simulation's, which no prior moves."""
    standard = (answer - answer.mean()) / (answer.std() * math.sqrt(1 - noise_share))
    change = (log_density - log_density.mean()) * math.log(2)
    terms = np.array([standard * change, (standard**2 - np.mean(standard**2)) * change / 2])
    batches = np.array([part.mean(1) for part in np.array_split(terms, _BATCHES, axis=1)])
    mcse = batches.std(0, ddof=1) / math.sqrt(_BATCHES)
    return Response(*terms.mean(1), *mcse, (terms.var(1) / mcse**2).min())  # type: ignore[call-arg]


def log_priors(posterior: Posterior, most: int | None = None) -> dict[str, np.ndarray]:
    chosen = posterior.spread_draws(most)
    each = {name: density.ravel()[chosen] for name, density in densities.log_priors(posterior, jacobian=True).items()}
    return each | {_ALL: np.sum(list(each.values()), axis=0)}


def sensitivity(question: answers.Question) -> pd.DataFrame:
    """One row for each answer, with the prior that moves it most."""
    posterior = question.posterior
    if not posterior.stats:
        raise InputError("A stated model has no priors to be sensitive to. Fit the model to a census first.")
    if posterior.model.can("own coordinates"):  # its log-density is not the sum of its priors and its likelihood
        raise InputError("This model gives no sensitivity to its priors. Fit it again with others, and compare.")
    if posterior.size < _LEAST_DRAWS:
        raise InputError(f"Sensitivity needs {_LEAST_DRAWS} draws, and this fit has {posterior.size}. Fit with more.")
    priors = log_priors(posterior, _MOST_DRAWS)
    # The sampler's log-density is on the priors' own scale, so what they leave is the likelihood that was fitted.
    sampled = replace(posterior, draws=posterior.draws | {"lp": posterior.stats["lp"]}).values(_MOST_DRAWS)
    likelihood = sampled["lp"] - priors[_ALL]

    labels, estimate = _long_run_answers(question, len(likelihood))
    found = estimate.summary(question.interval)
    answers = [
        (
            label | {key: found[key][k] for key in ("mean", "lower", "upper")},
            estimate.draws[:, k],
            estimate.noise_share[k],
        )
        for k, label in enumerate(labels)
    ]
    answers += [
        ({"answer": name} | summarise(sampled[name], question.interval), sampled[name], 0.0)
        for name in ("mean_stay", "sigma1", "sigma2")
        if name in priors
    ]
    rows = [row | _judged(draws, noise, priors, likelihood) for row, draws, noise in answers]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return table.assign(threshold=table["threshold"].convert_dtypes())


def _long_run_answers(question: answers.Question, draws: int) -> tuple[list[dict[str, object]], Estimate]:
    """The risk and the what-if ratios at each threshold. Many draws matter more here than precision in each."""
    levers = set(question.posterior.model.levers)
    what_ifs = {name: one for name, one in _WHAT_IFS.items() if levers_of(one) <= levers}
    run = replace(question, effort=question.effort * DRAWS / draws).simulate(
        Scenario(), *what_ifs.values(), draws=draws
    )
    answers.require_baseline(run, question)
    names = ["risk", *(f"ratio for {name}" for name in what_ifs)]
    labels = [{"answer": name, "threshold": level} for level in question.thresholds.values for name in names]
    estimate = run.estimate(_risk_and_ratios)
    return labels, estimate if estimate.noise_share.max() <= _TOLERABLE_NOISE else run.refine(_risk_and_ratios)


def _risk_and_ratios(chances: np.ndarray) -> np.ndarray:
    return np.concatenate([chances[0], answers.risk_ratios(chances)[..., 0]], axis=-1)


def _judged(
    draws: np.ndarray, noise: float, priors: dict[str, np.ndarray], likelihood: np.ndarray
) -> dict[str, object]:
    if np.ptp(draws) == 0:
        return {"passed": True, "advice": "The model's fixed values settle this answer."}
    logs, share = np.log(draws.clip(draws[draws > 0].min())), min(noise, 0.5)
    responses = {name: response(logs, density, share) for name, density in priors.items()}
    single = max((name for name in priors if name != _ALL), key=lambda name: responses[name].strength)
    name = _ALL if responses[single].strength <= 1 < responses[_ALL].strength else single
    found, data = responses[name], response(logs, likelihood, share)
    ess = found.ess * (1 - min(noise, 1))
    return {
        "prior": name,
        "shift": found.shift,
        "width": math.exp(found.log_width),
        "mcse": found.shift_mcse,
        "ess": ess,
        "likelihood_shift": data.shift,
        "likelihood_mcse": data.shift_mcse,
        "passed": bool(found.strength <= 1 and ess >= _LEAST_ESS),
        "advice": _advice(name, found, ess, math.expm1(found.shift * logs.std() * math.sqrt(1 - share))),
    }


def _advice(name: str, found: Response, ess: float, move: float) -> str:
    subject = "The set of priors" if name == _ALL else f"The prior on {name}"
    if found.strength > 1 and found.log_width < -_WIDTH_LIMIT:
        return f"{subject} says more about this than the data does. Make sure that it states what you know."
    if found.strength > 1:
        effect = f"move this by {move:+.1%}" if found.sure_shift > 1 else "widen this interval"
        return f"{subject}, if twice as strong, would {effect}. If that matters, fit again with another and compare."
    if ess < _LEAST_ESS:
        return "The draws are too few, or the event too rare, to tell. Fit with more draws, or lower the threshold."
    return "No prior is seen to matter much."
