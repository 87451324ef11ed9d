"""Plain, slow implementations that share no code with the package."""

import numpy as np


def floored(variance):
    least = 1 / (2 * np.pi)
    return np.where(variance >= 2 * least, variance, least + variance**2 / (4 * least))


def usual_occupancy(rates, hours):
    """Found by running the mean for many weeks."""
    cycle = np.zeros(168)
    for step in range(168 * 6):
        slot = step % 168
        cycle[(slot + 1) % 168] = cycle[slot] * (1 - rates.exit_rate[slot]) + rates.arrival_rate[slot]
    return cycle[hours.slot] * (rates.arrival_factor / rates.exit_factor)[hours.row]


def response(rates, usual, n):
    slope, bend = rates.noise[4:6]
    excess = (n - usual).clip(0)
    return (slope - 1) * (n - usual) + bend * excess**2 / (1 + usual / 2 + excess)


def step_variance(rates, slot, f, out):
    sigma1, sigma2, _, link, _, _, exit_weight = rates.noise
    shaped = sigma1**2 * ((1 - link**2) * f + exit_weight * out) + sigma2**2 * out**2
    return sigma1**2 * link**2 * f + rates.noise_shape[slot] * shaped


def simulate(rates, hours, n, z, rng):
    """Occupancy as hours x paths, from the equations, with NumPy's own random numbers."""
    record = []
    usual = usual_occupancy(rates, hours)
    for t, (slot, row) in enumerate(zip(hours.slot, hours.row, strict=True)):
        record.append(np.rint(n.clip(0)))
        f = rates.arrival_rate[slot] * rates.arrival_factor[row]
        beta = rates.exit_rate[slot] * rates.exit_factor[row]
        out = beta * n.clip(0)
        variance = step_variance(rates, slot, f, out)
        n = n - beta * (n + response(rates, usual[t], n))
        n = n + f * (1 + z @ hours.arrival_loading[slot]) - out * (z @ hours.exit_loading[slot])
        n = n + np.sqrt(variance) * rng.standard_normal(len(n))
        z = z * rates.decay + rates.size * np.sqrt(1 - rates.decay**2) * rng.standard_normal(z.shape)
    return np.array(record)


def statsmodels_smoother(rates, hours, readings):
    """statsmodels' filter on the state (n, z, u), with the arrival noise u as a state so that n can share it.

    Each pass linearises about the last one's estimates of n, which settles one more missing hour each time.
    """
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    count = len(hours.slot)
    sigma1, _, arrival_noise, link, exit_slope = rates.noise[:5]
    usual = usual_occupancy(rates, hours)
    f = rates.arrival_rate[hours.slot] * rates.arrival_factor[hours.row]
    beta = rates.exit_rate[hours.slot] * rates.exit_factor[hours.row]
    demand = f[:, None] * hours.arrival_loading[hours.slot]
    counted, slope = ~np.isnan(readings.arrivals), link * sigma1 / arrival_noise
    u_variance = floored(arrival_noise**2 * f)
    observed = np.column_stack(readings)
    observed[0, 0] = np.nan
    anchor = np.nan_to_num(readings.occupancy)
    for _ in range(count):
        out = beta * anchor
        variance = step_variance(rates, hours.slot, f, out)
        design, transition, shocks = np.zeros((count, 2, 10)), np.zeros((count, 10, 10)), np.zeros((count, 10, 10))
        design[:, 0, 0], design[:, 1, 1:9], design[:, 1, 9] = 1, demand, 1
        transition[:, 0, 0], transition[:, 0, 9] = 1 - beta * exit_slope, slope * counted
        transition[:, 0, 1:9] = demand - out[:, None] * hours.exit_loading[hours.slot]
        transition[:, 1:9, 1:9] = np.diag(rates.decay)
        shocks[:, 0, 0] = floored(variance - counted * link**2 * sigma1**2 * f)
        shocks[:, 1:9, 1:9] = np.diag(rates.size**2 * (1 - rates.decay**2))
        shocks[:, 9, 9] = np.roll(u_variance, -1)
        smoother = KalmanSmoother(2, 10, tolerance=0)
        smoother.bind(observed)
        for name, matrix in {"design": design, "transition": transition, "state_cov": shocks}.items():
            smoother[name] = np.moveaxis(matrix, 0, -1)
        smoother["selection"] = np.eye(10)
        smoother["obs_intercept"] = np.array([0 * f, f])
        smoother["state_intercept"] = np.vstack(
            [f - beta * (response(rates, usual, anchor) - (exit_slope - 1) * anchor), np.zeros((9, count))]
        )
        first = np.r_[readings.occupancy[0], np.zeros(9)]
        smoother.initialize_known(first, np.diag(np.r_[0, rates.size**2, u_variance[0]]))
        result = smoother.smooth()
        settled = np.where(np.isnan(readings.occupancy), result.predicted_state[0, :-1].clip(0), readings.occupancy)
        if np.allclose(settled, anchor, rtol=1e-13, atol=0):
            return result
        anchor = settled
    raise AssertionError("the linearisation did not settle")
