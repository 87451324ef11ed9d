"""Does the model reproduce the data?

Years of data can expose a misfit far too small to change a decision, and a wild model makes any misfit look like
chance. So each check judges the size of a gap as well as its surprise, and one judges the histories' own spread.
"""

from collections.abc import Callable, Iterator

import numpy as np

from edbayes.analysis.diagnostics.statistics import LAGS, PERCENTILES, Statistics, Summariser
from edbayes.arrays import Tensor
from edbayes.model.interface import Posterior
from edbayes.model.verdicts import Verdict, judged, verdict

_TAIL_FACTORS = (1.3, 1.5)  # by which the frequency over each percentile may be off
_FEW_HOURS = 24  # a tail that is overstated by so few is a spell or two that the data happened to lack
_WIDEST = 2.0  # the most that one history in twenty may swing, over the data's sd


def predictive_checks(posterior: Posterior, remedy: str, seed: int) -> list[Verdict]:
    inputs, summariser = posterior.inputs, Summariser(posterior)
    data, fitted = summariser(inputs.occupancy, inputs.arrivals), summariser.of_histories(seed, "fitted")
    # Histories that follow the fitted period's slow path are bound to have its mean. Those of other periods are not.
    free = summariser.of_histories(seed, "free") if posterior.model.follows_fitted_drift(posterior) else fitted
    return [
        *_cycles(data, fitted, free, remedy),
        *_levels(data, fitted, free, remedy),
        *_tails(data, fitted, summariser.levels, int(np.isfinite(inputs.occupancy).sum()), remedy),
        *_dynamics(data, fitted, remedy, posterior.model.remedy("response to arrivals") or remedy),
    ]


def _cycles(data: Statistics, fitted: list[Statistics], free: list[Statistics], remedy: str) -> Iterator[Verdict]:
    found = [_compare(data, among, lambda one: one.weekly_mean - one.weekly_mean.mean()) for among in (fitted, free)]
    observed, expected, usual = min(found, key=lambda one: one[2])  # a slow path can make up for a wrong cycle
    gap = _rms(observed - expected) / data.sd
    advice = (
        f"The model misses the daily cycle: its mean is typically {gap * data.sd:.1f} patients off in an hour of the "
        f"week. Risks by hour or shift, and forecasts, will be wrong."
    )
    yield verdict(
        "hourly mean", gap, usual or gap < 0.15, "The model follows the daily and weekly cycle.", advice, remedy
    )
    observed, expected, usual = _compare(data, fitted, lambda one: one.hourly_sd / one.sd)
    gap = _rms(observed - expected)
    advice = f"The model's sd is typically {gap:.0%} off in an hour of the day. Risks by hour will be wrong."
    yield verdict("hourly sd", gap, usual or gap < 0.1, "Its swings follow the clock as the data's do.", advice, remedy)


def _levels(data: Statistics, fitted: list[Statistics], free: list[Statistics], remedy: str) -> Iterator[Verdict]:
    observed, expected, usual = _compare(data, free, lambda one: one.weekly_mean.mean())
    advice = (
        f"The model's mean occupancy is {expected:.1f}, and the data's {observed:.1f}. Risks and plans for any period "
        f"ahead will be too {'high' if expected > observed else 'low'}."
    )
    yield judged("overall mean", expected / observed, usual, 1.03, 1.2, advice, remedy)
    observed, expected, usual = _compare(data, fitted, lambda one: one.sd)
    advice = (
        f"The model's swings about the weekly mean are {expected / observed:.2f} times the observed ones. Its risks of "
        f"high occupancy will be too {'high, and what-ifs too mild' if expected > observed else 'low'}."
    )
    yield judged("overall sd", expected / observed, usual, 1.1, 1.3, advice, remedy)
    width = np.quantile([one.sd for one in free], 0.95) / data.sd
    advice = (
        f"One of the model's histories in twenty swings over {width:.1f} times as widely as the data. Such a model "
        f"passes other checks by being wide. Do not rely on its risks, what-ifs or plans."
    )
    yield verdict("spread of histories", width, width <= _WIDEST, "No history is implausibly wild.", advice, remedy)


def _tails(
    data: Statistics, fitted: list[Statistics], levels: np.ndarray, hours: int, remedy: str
) -> Iterator[Verdict]:
    for index, (percentile, factor) in enumerate(zip(PERCENTILES, _TAIL_FACTORS, strict=True)):
        seen, frequency, usual = _compare(data, fitted, lambda one, index=index: one.high[index])  # type: ignore[misc]
        advice = (
            f"The model is over {levels[index]:.0f} patients in {frequency:.2%} of hours, and the data in "
            f"{seen:.2%}. Its risks and plans at such thresholds are off by about as much."
        )
        gross = np.inf if 0 <= (frequency - seen) * hours < _FEW_HOURS else factor**3
        ratio = frequency / seen if seen else np.inf
        yield judged(f"high occupancy, {percentile}th percentile", ratio, usual, factor, gross, advice, remedy)
    observed, expected, usual = _compare(data, fitted, lambda one: one.empty)
    advice = (
        f"The unit is empty in {observed:.0%} of hours, and the model in {expected:.0%}. Normal noise describes "
        "an almost empty unit badly: do not rely on answers about its quiet hours, and prefer the observed shares."
    )
    gap = abs(observed - expected)
    yield verdict("empty hours", gap, gap < (0.15 if usual else 0.05), "It is as often empty as the data.", advice)


def _dynamics(data: Statistics, fitted: list[Statistics], remedy: str, for_response: str) -> Iterator[Verdict]:
    observed, expected, usual = _compare(data, fitted, lambda one: one.autocorrelation)
    worst = np.abs(observed - expected).argmax()
    gap = abs(observed - expected)[worst]
    advice = (
        f"Crowding lasts {'longer' if observed[worst] > expected[worst] else 'less long'} than the model thinks: after "
        f"{LAGS[worst]} h the correlation is {observed[worst]:.2f}, against {expected[worst]:.2f}. Forecasts, surges "
        f"and the range of a period's count will be wrong."
    )
    yield verdict("autocorrelation", gap, usual or gap < 0.1, "Crowding lasts as long as it should.", advice, remedy)
    if np.isnan(data.response):
        return
    observed, expected, usual = _compare(data, fitted, lambda one: one.response)
    finding = (
        f"On days with 1% more arrivals, occupancy is {observed:.2f}% higher in the data, and {expected:.2f}% in the "
        "model."
    )
    advice = f"{finding} What-ifs and plans will be too {'mild' if expected < observed else 'strong'}."
    gap = expected - observed
    yield verdict("response to arrivals", gap, usual or abs(gap) < 0.1, finding, advice, for_response)


def _compare(
    data: Statistics, histories: list[Statistics], statistic: Callable[[Statistics], Tensor]
) -> tuple[Tensor, Tensor, bool]:
    """The data's statistic, the model's mean, and whether the data lies among 99% of the histories."""
    observed, simulated = statistic(data), np.array([statistic(one) for one in histories])
    centre = simulated.mean(0)
    if simulated.ndim == 1:  # a few wild histories would stretch a distance from the mean on the tame side too
        return observed, centre, np.quantile(simulated, 0.005) <= observed <= np.quantile(simulated, 0.995)
    return observed, centre, _rms(observed - centre) <= np.quantile(_rms(simulated - centre), 0.99)


def _rms(values: np.ndarray) -> Tensor:
    return np.sqrt((values**2).mean(-1))
