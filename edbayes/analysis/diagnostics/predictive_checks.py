"""Does the model reproduce the data?

Years of data can expose a misfit far too small to change a decision, and a wild model makes any misfit look like
chance. So each check judges the size of a gap as well as its surprise, and one judges the histories' own spread.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from edbayes.analysis.diagnostics.statistics import LAGS, PERCENTILES, Statistics, Summariser
from edbayes.arrays import Tensor
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import AT_LIMIT, Miss, Verdict, judged, upper_quantile

_HISTORIES, _CLOSER_LOOK = 200, 1000
_TAIL_FACTORS = (1.3, 1.5)  # by which the frequency over each percentile may be off
_FEW_HOURS = 24  # a tail that is overstated by so few is a spell or two that the data happened to lack
_WIDEST = 2.0  # the most that one history in twenty may swing, over the data's sd


class _Compared(NamedTuple):
    observed: Tensor
    expected: Tensor  # the mean of the histories
    error: float  # that simulation leaves in that mean
    surprise: Miss

    def ratio(self, factor: float) -> tuple[float, Miss]:
        ratio = self.expected / self.observed if self.observed else np.inf
        return ratio, Miss.of_ratio(ratio, factor, self.error / max(self.expected, 1e-12))


def predictive_checks(posterior: Posterior, remedy: str, seed: int) -> list[Verdict]:
    """A result at a limit is settled with more histories, where the model can afford them."""
    found, more = _checks(posterior, remedy, seed, _HISTORIES), min(posterior.affordable(_CLOSER_LOOK), posterior.size)
    if more > _HISTORIES and any(row["advice"] == AT_LIMIT for row in found):
        return _checks(posterior, remedy, seed, more)
    return found


def _checks(posterior: Posterior, remedy: str, seed: int, count: int) -> list[Verdict]:
    inputs, summariser = posterior.inputs, Summariser(posterior)
    data, fitted = summariser(inputs.occupancy, inputs.arrivals), summariser.of_histories(count, seed, "fitted")
    # Histories that follow the fitted period's slow path are bound to have its mean. Those of other periods are not.
    free = summariser.of_histories(count, seed, "free") if posterior.model.follows_fitted_drift(posterior) else fitted
    return [
        *_cycles(data, fitted, free, remedy),
        *_levels(data, fitted, free, remedy),
        *_tails(data, fitted, summariser.levels, int(np.isfinite(inputs.occupancy).sum()), remedy),
        *_dynamics(data, fitted, remedy, posterior.model.remedy("response to arrivals") or remedy),
    ]


def _cycles(data: Statistics, fitted: list[Statistics], free: list[Statistics], remedy: str) -> Iterator[Verdict]:
    both = [_compare(data, among, lambda one: one.weekly_mean - one.weekly_mean.mean()) for among in (fitted, free)]
    found = max(both, key=lambda one: one.surprise.standing)  # a slow path can make up for a wrong cycle
    size = Miss(_rms(found.observed - found.expected) / data.sd, 0.15, found.error / data.sd)
    advice = (
        f"The model misses the daily cycle: its mean is typically {size.gap * data.sd:.1f} patients off in an hour of "
        f"the week. Risks by hour or shift, and forecasts, will be {size.degree}off."
    )
    fine = "The model follows the daily and weekly cycle."
    yield judged("hourly mean", size.gap, size, advice, remedy, surprise=found.surprise, fine=fine)
    found = _compare(data, fitted, lambda one: one.hourly_sd / one.sd)
    size = Miss(_rms(found.observed - found.expected), 0.1, found.error)
    advice = (
        f"The model's sd is typically {size.gap:.0%} off in an hour of the day. Risks by hour will be {size.degree}off."
    )
    fine = "Its swings follow the clock as the data's do."
    yield judged("hourly sd", size.gap, size, advice, remedy, surprise=found.surprise, fine=fine)


def _levels(data: Statistics, fitted: list[Statistics], free: list[Statistics], remedy: str) -> Iterator[Verdict]:
    found = _compare(data, free, lambda one: one.weekly_mean.mean())
    ratio, size = found.ratio(1.03)
    advice = (
        f"The model's mean occupancy is {found.expected:.1f}, and the data's {found.observed:.1f}. Risks and plans for "
        f"any period ahead will be {size.degree}too {'high' if ratio > 1 else 'low'}."
    )
    yield judged("overall mean", ratio, size, advice, remedy, surprise=found.surprise, gross=np.log(1.2))
    found = _compare(data, fitted, lambda one: one.sd)
    ratio, size = found.ratio(1.1)
    advice = (
        f"The model's swings about the weekly mean are {ratio:.2f} times the observed ones. Its risks of high "
        f"occupancy will be {size.degree}too {'high, and what-ifs too mild' if ratio > 1 else 'low'}."
    )
    yield judged("overall sd", ratio, size, advice, remedy, surprise=found.surprise, gross=np.log(1.3))
    width, error = upper_quantile(np.array([one.sd for one in free]) / data.sd, 0.05)
    size = Miss(width - 1, _WIDEST - 1, error)
    advice = (
        f"One of the model's histories in twenty swings over {width:.1f} times as widely as the data. Such a model "
        f"passes other checks by being wide. Its risks, what-ifs and plans may be {size.degree}off."
    )
    yield judged("spread of histories", width, size, advice, remedy, fine="No history is implausibly wild.")


def _tails(
    data: Statistics, fitted: list[Statistics], levels: np.ndarray, hours: int, remedy: str
) -> Iterator[Verdict]:
    for index, (percentile, factor) in enumerate(zip(PERCENTILES, _TAIL_FACTORS, strict=True)):
        found = _compare(data, fitted, lambda one, index=index: one.high[index])  # type: ignore[misc]
        advice = (
            f"The model is over {levels[index]:.0f} patients in {found.expected:.2%} of hours, and the data in "
            f"{found.observed:.2%}. Its risks and plans at such thresholds are off by about as much."
        )
        gross = np.inf if 0 <= (found.expected - found.observed) * hours < _FEW_HOURS else 3 * np.log(factor)
        name = f"high occupancy, {percentile}th percentile"
        yield judged(name, *found.ratio(factor), advice, remedy, surprise=found.surprise, gross=gross)
    found = _compare(data, fitted, lambda one: one.empty)
    size = Miss(abs(found.observed - found.expected), 0.05, found.error)
    advice = (
        f"The unit is empty in {found.observed:.0%} of hours, and the model in {found.expected:.0%}. The model "
        f"describes an almost empty unit badly: answers about its quiet hours will be {size.degree}off. Prefer the "
        "observed shares."
    )
    fine = "It is as often empty as the data."
    yield judged("empty hours", size.gap, size, advice, surprise=found.surprise, gross=0.15, fine=fine)


def _dynamics(data: Statistics, fitted: list[Statistics], remedy: str, for_response: str) -> Iterator[Verdict]:
    observed, expected, error, surprise = _compare(data, fitted, lambda one: one.autocorrelation)
    worst = np.abs(observed - expected).argmax()
    size = Miss(abs(observed - expected)[worst], 0.1, error)
    advice = (
        f"Crowding lasts {'longer' if observed[worst] > expected[worst] else 'less long'} than the model thinks: after "
        f"{LAGS[worst]} h the correlation is {observed[worst]:.2f}, against {expected[worst]:.2f}. Forecasts, surges "
        f"and the range of a period's count will be {size.degree}off."
    )
    fine = "Crowding lasts as long as it should."
    yield judged("autocorrelation", size.gap, size, advice, remedy, surprise=surprise, fine=fine)
    if np.isnan(data.response):
        return
    observed, expected, error, surprise = _compare(data, fitted, lambda one: one.response)
    finding = (
        f"On days with 1% more arrivals, occupancy is {observed:.2f}% higher in the data, and {expected:.2f}% in the "
        "model."
    )
    size = Miss(abs(gap := expected - observed), 0.1, error)
    advice = f"{finding} What-ifs and plans will be {size.degree}too {'mild' if gap < 0 else 'strong'}."
    yield judged("response to arrivals", gap, size, advice, for_response, surprise=surprise, fine=finding)


def _compare(data: Statistics, histories: list[Statistics], statistic: Callable[[Statistics], Tensor]) -> _Compared:
    observed, simulated = statistic(data), np.array([statistic(one) for one in histories])
    centre, error = simulated.mean(0), float(np.sqrt(simulated.var(0).mean() / len(simulated)))
    if simulated.ndim == 1:
        return _Compared(observed, centre, error, Miss.among(observed, simulated))
    surprise = Miss.among(_rms(observed - centre), _rms(simulated - centre), two_sided=False)
    return _Compared(observed, centre, error, surprise)


def _rms(values: np.ndarray) -> Tensor:
    return np.sqrt((values**2).mean(-1))
