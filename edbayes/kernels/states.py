"""What the filter says of the states, and of each reading's surprise."""

import math

import numpy as np

from edbayes.kernels.arrays import (
    STATES,
    Hours,
    Rates,
    Readings,
)
from edbayes.kernels.gradient import backward, zero_gradient
from edbayes.kernels.jit import kernel
from edbayes.kernels.kalman import (
    BLOCK,
    NN,
    NZ,
    PACKED,
    READ_PRECISION,
    READ_SCORE,
    TAPED,
    ZZ,
    N,
    Z,
    first_state,
    forward,
    new_tape,
)


@kernel
def _at_origins(rates: Rates, hours: Hours, readings: Readings, origins: np.ndarray) -> np.ndarray:
    state, tape = first_state(rates, readings), new_tape(rates, BLOCK)
    states = np.empty((len(origins), PACKED))
    done = np.int64(0)
    for index, origin in enumerate(origins):
        while done < origin:
            stop = min(origin, done + BLOCK)
            forward(rates, hours, readings, state, done, stop, tape)
            done = stop
        # A forecast sees its origin's reading, but not the arrivals of the hour that then begins.
        now = Hours(
            hours.slot[origin:], hours.row[origin:], hours.arrival_loading, hours.exit_loading, hours.systematic
        )
        seen = Readings(readings.occupancy[origin:], np.full(1, np.nan))
        forward(rates, now, seen, state.copy(), np.int64(0), np.int64(1), tape)
        for k in range(PACKED):
            states[index, k] = tape[k]
    return states


@kernel
def _taped(rates: Rates, hours: Hours, readings: Readings, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    count = len(readings.occupancy)
    tape, smoothing = new_tape(rates, count), np.empty(count * PACKED if smooth else 0)
    start = np.int64(0)
    forward(rates, hours, readings, first_state(rates, readings), start, count, tape)
    if smooth:
        backward(rates, hours, readings, np.zeros(PACKED), start, count, tape, zero_gradient(rates), smoothing)
    return tape[: count * TAPED].reshape(count, TAPED), smoothing.reshape(-1, PACKED)


def _moments(packed: np.ndarray, cross_weight: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (n, z) from packed rows."""
    covariance = np.empty((len(packed), STATES + 1, STATES + 1))
    covariance[:, 0, 0] = packed[:, NN]
    covariance[:, 0, 1:] = covariance[:, 1:, 0] = cross_weight * packed[:, NZ:N]
    covariance[:, 1:, 1:] = packed[:, ZZ:Z].reshape(-1, STATES, STATES)
    return np.column_stack([packed[:, N], packed[:, Z:NZ]]), covariance


def states_at_origins(
    rates: Rates, hours: Hours, readings: Readings, origins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (n, z) at each ascending origin, given only what was known on that hour."""
    return _moments(_at_origins(rates, hours, readings, origins))


def states_in_every_hour(rates: Rates, hours: Hours, readings: Readings, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    """Mean and covariance of (n, z) in every hour, given the data to the end of that hour, or all of it."""
    tape, smoothing = _taped(rates, hours, readings, smooth)
    mean, covariance = _moments(tape)
    if not smooth:
        return mean, covariance
    # The likelihood's derivatives by a filtered state are the smoother's r and (r r' - N) / 2.
    d_mean, d_covariance = _moments(smoothing, cross_weight=0.5)
    correction = 2 * d_covariance - d_mean[:, :, None] * d_mean[:, None, :]
    return mean + (covariance @ d_mean[..., None])[..., 0], covariance + covariance @ correction @ covariance


def smoothed_mean(rates: Rates, hours: Hours, readings: Readings) -> np.ndarray:
    """The smoothed z alone, without the memory that its covariances take."""
    tape, smoothing = _taped(rates, hours, readings, True)
    pull = np.einsum("tij,tj->ti", tape[:, ZZ:Z].reshape(-1, STATES, STATES), smoothing[:, Z:NZ])
    return tape[:, Z:NZ] + pull + tape[:, NZ:N] * smoothing[:, N, None]


@kernel
def _reading_scores(rates: Rates, hours: Hours, readings: Readings) -> np.ndarray:
    count = len(readings.occupancy)
    state, tape, found = first_state(rates, readings), new_tape(rates, BLOCK), np.full((2, count), np.nan)
    for start in range(0, count, BLOCK):
        stop = min(count, start + BLOCK)
        forward(rates, hours, readings, state, start, stop, tape)
        for t in range(max(start, 1), stop):
            if not math.isnan(readings.occupancy[t]):
                at = (t - start) * TAPED
                found[0, t], found[1, t] = tape[at + READ_SCORE], tape[at + READ_PRECISION]
    return found


def innovations(rates: Rates, hours: Hours, readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's standardised surprise and its log-density, given all earlier hours. NaN where there is none."""
    score, precision = _reading_scores(rates, hours, readings)
    surprise = score / np.sqrt(precision)
    return surprise, 0.5 * (np.log(precision / (2 * math.pi)) - surprise**2)
