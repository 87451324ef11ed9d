"""Two simple forecasters for a backtest to beat. Each gives origins x hours ahead x sorted samples."""

import numpy as np

from edbayes.data.calendar import WEEK, weekly_mean

_LEVELS = (np.arange(200) + 0.5) / 200


def _ensemble(values: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    known = values[~np.isnan(values)]
    return np.quantile(known, _LEVELS, method="inverted_cdf") if len(known) else fallback


class Baselines:
    """Both are learnt from the first `cut` hours."""

    def __init__(self, occupancy: np.ndarray, slot: np.ndarray, cut: int, span: int) -> None:
        past, self._slot = occupancy[:cut], slot
        overall = _ensemble(past, 0 * _LEVELS)
        self._history = np.array([_ensemble(past[slot[:cut] == hour], overall) for hour in range(WEEK)])
        self._usual = np.nan_to_num(weekly_mean(slot[:cut], past), nan=overall.mean())
        excess = occupancy - self._usual[slot]
        last_known = np.maximum.accumulate(np.where(np.isnan(excess), 0, np.arange(len(excess))))
        self._excess = np.nan_to_num(excess[last_known])
        self._carry, self._errors = np.zeros(span), np.zeros((span, len(_LEVELS)))
        for ahead in range(1, span + 1):
            now, later = self._excess[: max(0, cut - ahead)], excess[ahead:cut]
            self._carry[ahead - 1] = np.nansum(now * later) / (1e-9 + (now[~np.isnan(later)] ** 2).sum())
            self._errors[ahead - 1] = _ensemble(later - self._carry[ahead - 1] * now, overall - overall.mean())

    def climatology(self, targets: np.ndarray) -> np.ndarray:
        """What each hour of the week has brought before."""
        return self._history[self._slot[targets]]

    def persistence(self, targets: np.ndarray) -> np.ndarray:
        """The weekly mean, plus the fitted share of the origin's excess over it, plus past errors."""
        centre = self._usual[self._slot[targets]] + self._excess[targets[:, :1] - 1] * self._carry
        return np.rint(centre[..., None] + self._errors).clip(0)
