"""Plain, slow implementations that share no code with the package."""

import numpy as np


def floored(variance):
    least = 1 / (2 * np.pi)
    return np.where(variance >= 2 * least, variance, least + variance**2 / (4 * least))


def simulate_euler(rates, hours, n, rng):
    """Occupancy as hours x paths, from the paper's step with states and format 1's response, and NumPy's own noise."""
    record, z, cycle = [], np.zeros((len(n), len(rates.size))), np.zeros(168)
    for step in range(168 * 6):
        cycle[(step + 1) % 168] = cycle[step % 168] * (1 - rates.exit_rate[step % 168]) + rates.arrival_rate[step % 168]
    for slot, row in zip(hours.slot, hours.row, strict=True):
        record.append(np.rint(n.clip(0)))
        f, beta = rates.arrival_rate[slot] * rates.arrival_factor[row], rates.exit_rate[slot] * rates.exit_factor[row]
        out, usual = beta * n.clip(0), cycle[slot] * rates.arrival_factor[row] / rates.exit_factor[row]
        excess = (n - usual).clip(0)
        response = (rates.stays.slope - 1) * (n - usual) + rates.stays.bend * excess**2 / (1 + usual / 2 + excess)
        variance = rates.arrival_variance[slot] * f + rates.exit_variance[slot] * out
        variance += rates.systematic_variance[slot] * out**2
        n = n - beta * (n + response) + f * (1 + z @ hours.arrival_loading[slot]) - out * (z @ hours.exit_loading[slot])
        n = n + np.sqrt(variance) * rng.standard_normal(len(n))
        z = z * rates.decay + rates.size * np.sqrt(1 - rates.decay**2) * rng.standard_normal(z.shape)
    return np.array(record)


def statsmodels_smoother(system, series):
    """statsmodels' filter and smoother on the state (y, z)."""
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    count, size = len(series.y), len(system.decay) + 1
    a, b = series.loading_a[series.phase], series.loading_b[series.phase]
    side, side_mean, side_variance = (
        (series.side, system.side_mean, system.side_variance)
        if len(series.side)
        else (np.full(count, np.nan), *np.ones((2, count)))
    )
    design, noise = np.zeros((count, 2, size)), np.zeros((count, 2, 2))
    transition, shocks = np.zeros((2, count, size, size))
    design[:, 0, 0], design[:, 1, 1:], noise[:, 1, 1] = 1, side_mean[:, None] * a, floored(side_variance)
    transition[:, 0, 0], transition[:, 0, 1:] = system.slope, system.scale_a[:, None] * a + system.scale_b[:, None] * b
    transition[:, 1:, 1:] = np.diag(system.decay)
    shocks[:, 0, 0], shocks[:, 1:, 1:] = floored(system.variance), np.diag(system.size**2 * (1 - system.decay**2))
    smoother = KalmanSmoother(2, size, tolerance=0)
    smoother.bind(np.column_stack([np.r_[np.nan, series.y[1:]], side]))
    for name, matrix in {"design": design, "obs_cov": noise, "transition": transition, "state_cov": shocks}.items():
        smoother[name] = np.moveaxis(matrix, 0, -1)
    smoother["selection"] = np.eye(size)
    smoother["obs_intercept"] = np.array([0 * side_mean, side_mean])
    smoother["state_intercept"] = np.vstack([system.mean - system.slope * series.anchor, np.zeros((size - 1, count))])
    smoother.initialize_known(np.r_[series.y[0], np.zeros(size - 1)], np.diag(np.r_[0, system.size**2]))
    return smoother.smooth()
