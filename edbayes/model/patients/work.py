"""From the slopes at a form's knots to the pieces of its curve, which `work_kernel` reads."""

import numpy as np

from edbayes.model.patients.work_kernel import ANCHOR, BEND, MEDIAN_KNOT, SCORE, SLOPE


class Curves:
    """A piece's score, slope and bend are each a weighted sum of the slopes at the knots."""

    def __init__(self, knots: list[list[float]]) -> None:
        self.knots = at = np.array(knots)
        forms, count = at.shape
        gaps, slope = np.diff(at)[:, :, None], np.eye(count)
        rises = gaps * (slope[1:] + slope[:-1]) / 2
        scores = np.concatenate([np.zeros((forms, 1, count)), rises.cumsum(1)], axis=1)
        begins = np.r_[0, np.arange(count)]  # the first piece runs down from the first knot
        self._anchors, self._weights = at[:, begins], np.zeros((forms, count + 1, 4, count))
        self._weights[:, :, SCORE] = (scores - scores[:, [MEDIAN_KNOT]])[:, begins]
        self._weights[:, :, SLOPE] = slope[begins]
        self._weights[:, 1:-1, BEND] = np.diff(slope, axis=0) / gaps
        first = self._weights[:, :1]
        line = first[:, :, SCORE] - at[:, :1, None] * first[:, :, SLOPE], first[:, :, SLOPE]
        self._hinges = np.concatenate([np.diff(self._weights[:, :, BEND], axis=1), *line], axis=1)

    def pieces(self, slopes: np.ndarray) -> np.ndarray:
        """Forms x pieces x 4, from forms x knots."""
        found = np.einsum("fpck,fk->fpc", self._weights, slopes)
        found[:, :, ANCHOR] = self._anchors
        return found

    def hinges(self, slopes: np.ndarray) -> np.ndarray:
        """The same curve as the likelihood takes it: the change of bend at each knot, and the line below them all."""
        return np.einsum("fhk,fk->fh", self._hinges, slopes)

    def pull_back(self, by_hinges: np.ndarray) -> np.ndarray:
        return np.einsum("fhk,fh->fk", self._hinges, by_hinges)
