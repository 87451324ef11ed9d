"""The work that a leg needs. A rising curve turns its logarithm, less its median's, into a standard normal score.

The curve's slope runs straight from knot to knot, and is level outside them. Equal slopes make work log-normal.
"""

import math

import numpy as np

from edbayes.kernels.jit import inline

_ROOT_2, _LOG_ROOT_2_PI = math.sqrt(2), math.log(2 * math.pi) / 2
KNOTS, MEDIAN_KNOT = 9, 3
ANCHOR, SCORE, SLOPE, BEND = range(4)  # a piece of a curve: where it begins, and its value and two derivatives there


@inline
def piece_at(pieces: np.ndarray, form: int, column: int, value: float) -> int:
    """The piece that holds a logarithm of work, by ANCHOR, or a score, by SCORE."""
    piece = 0
    for later in range(1, KNOTS + 1):
        piece += value >= pieces[form, later, column]
    return piece


@inline
def score_of(pieces: np.ndarray, form: int, log_work: float) -> float:
    piece = piece_at(pieces, form, ANCHOR, log_work)
    past = log_work - pieces[form, piece, ANCHOR]
    return pieces[form, piece, SCORE] + past * (pieces[form, piece, SLOPE] + past * pieces[form, piece, BEND] / 2)


@inline
def log_work_of(pieces: np.ndarray, form: int, score: float) -> float:
    piece = piece_at(pieces, form, SCORE, score)
    rise, slope = score - pieces[form, piece, SCORE], pieces[form, piece, SLOPE]
    root = math.sqrt(max(slope * slope + 2 * pieces[form, piece, BEND] * rise, 0.0))
    return pieces[form, piece, ANCHOR] + 2 * rise / (slope + root)


@inline
def log_normal_density(score: float) -> float:
    return -score * score / 2 - _LOG_ROOT_2_PI


@inline
def log_normal_tail(score: float) -> float:
    """The logarithm of the chance of a higher score."""
    if score < 30:
        return math.log(math.erfc(score / _ROOT_2) / 2)
    return log_normal_density(score) - math.log(score + 1 / score)


@inline
def normal_quantile(chance: float) -> float:
    """Acklam's approximation, good to nine figures."""
    q = chance - 0.5
    if abs(q) < 0.47575:
        r = q * q
        top = ((-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687) * r + 138.357751867269
        bottom = ((-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866) * r + 66.80131188771972
        return q * ((top * r - 30.66479806614716) * r + 2.506628277459239) / ((bottom * r - 13.28068155288572) * r + 1)
    r = math.sqrt(-2 * math.log(max(min(chance, 1 - chance), 1e-300)))
    top = ((-0.007784894002430293 * r - 0.3223964580411365) * r - 2.400758277161838) * r - 2.549732539343734
    bottom = ((0.007784695709041462 * r + 0.3224671290700398) * r + 2.445134137142996) * r + 3.754408661907416
    return math.copysign(((top * r + 4.374664141464968) * r + 2.938163982698783) / (bottom * r + 1), q)
