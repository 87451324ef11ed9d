"""Find and date a lasting step in a daily series, and tell it from drift and from seasons.

    series = fast noise + drift over weeks + drift over months + smooth seasons + size * (day >= date)

The first four are stationary, so the series' cosine transform makes them nearly independent normals, with their
spectrum as the variance (Whittle's likelihood). The step's size is integrated out exactly, and the others' sizes over
draws from wide priors. A fit's own slow states would not do, because they grow to swallow a step.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, fft, idct
from scipy.special import logsumexp

_STEP_SIZE = 0.25  # the prior's sd, on the logarithm
_EDGE = 14  # a step must have this many days on each side
_NEARBY = 28  # days around the likeliest date over which it is summarised
_DRAWS, _CHUNK = 1024, 64


class Step(NamedTuple):
    day: int  # the position of the first day after it
    earliest: int  # and a 90% interval for that
    latest: int
    size: float
    log_odds: float  # the Bayes factor for a step, against none


def likeliest_step(series: np.ndarray, seasons: float) -> Step | None:
    """`seasons` is their typical sd. None if the series is too short to say."""
    days = len(series)
    if days <= 2 * _EDGE or not np.ptp(series):
        return None
    rng, noise = np.random.default_rng(0), np.mean(np.diff(series) ** 2) / 2
    chunks = [_evidence(series, _spectra(days, noise, seasons, rng)) for _ in range(_DRAWS // _CHUNK)]
    without, by_day, sizes = map(np.array, zip(*chunks, strict=True))
    sizes = (sizes * np.exp(by_day - logsumexp(by_day, 0))).sum(0)
    candidates = np.arange(_EDGE, days - _EDGE + 1)
    log_odds = logsumexp(by_day, 0)[candidates] - logsumexp(without)
    chance = np.exp(log_odds - logsumexp(log_odds))
    best = np.convolve(chance, np.bartlett(2 * _EDGE + 1))[_EDGE:-_EDGE].argmax()  # a broad peak beats a lone spike
    near = np.abs(candidates - candidates[best]) <= _NEARBY
    share = np.cumsum(chance[near]) / chance[near].sum()
    day, earliest, latest = candidates[near][np.searchsorted(share, [0.5, 0.05, 0.95])].tolist()
    return Step(day, earliest, latest, float(sizes[day]), float(logsumexp(log_odds) - np.log(len(candidates))))


def _spectra(days: int, noise: float, seasons: float, rng: np.random.Generator) -> np.ndarray:
    """Draws x frequencies, from the slowest wave up. Sizes are shares, and times are in days."""
    frequency = np.pi * np.arange(1, days) / days

    def about(centre: float, spread: float) -> np.ndarray:
        return centre * np.exp(spread * rng.standard_normal((_CHUNK, 1)))

    def fading(variance: np.ndarray, kept: np.ndarray) -> np.ndarray:
        return variance * (1 - kept**2) / (1 - 2 * kept * np.cos(frequency) + kept**2)

    kept, season = rng.uniform(0, 0.6, (_CHUNK, 1)), about(40, 0.2)
    return (
        fading(noise / (1 - kept), kept)
        + fading(about(0.025, 0.8) ** 2, np.exp(-1 / about(10, 0.5)))
        + fading(about(0.03, 0.5) ** 2, np.exp(-1 / about(84, 0.3)))
        + about(seasons, 0.7) ** 2 * np.sqrt(2 * np.pi) * season * np.exp(-((season * frequency) ** 2) / 2)
    )


def _evidence(series: np.ndarray, spectra: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood summed over the spectra: with no step, and with one on each day. Then that step's size."""
    days, waves = len(series), dct(series, norm="ortho")[1:]
    spectra = spectra * np.mean(waves**2 / spectra, axis=1, keepdims=True)  # the data fixes the overall scale
    without = -np.log(spectra).sum(1, keepdims=True) / 2

    def padded(values: np.ndarray) -> np.ndarray:  # the mean is free, so the constant wave has no weight
        return np.pad(values, ((0, 0), (1, 0)))

    # A step on day t has the transform -sqrt(2 / days) sin(t w) / (2 sin(w / 2)) at the frequency w.
    score = idct(padded(waves / spectra), norm="ortho")[:, ::-1].cumsum(1)[:, ::-1]
    weights = padded(1 / (4 * days * spectra * np.sin(np.pi * np.arange(1, days) / (2 * days)) ** 2))
    precision = weights.sum(1, keepdims=True) - fft(weights).real + _STEP_SIZE**-2
    by_day = without + score**2 / (2 * precision) - np.log(precision * _STEP_SIZE**2) / 2
    total = logsumexp(by_day, 0)
    return float(logsumexp(without)), total, (score / precision * np.exp(by_day - total)).sum(0)
