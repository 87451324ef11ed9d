"""What speed.py compares against. Each runs as its own process: python speed_baselines.py NAME [FILE]."""

import sys
import time

import numpy as np


def best_time(work, repeats=5):
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def plain_pymc(path):
    """The paper's six parameters, with f fixed at the weekly means, written plainly."""
    import pandas as pd
    import pymc as pm

    table = pd.read_csv(path, parse_dates=["time"])
    day, n = table["time"].dt.day_of_week, table["occupancy"].to_numpy(float)
    f = table["arrivals"].groupby(day * 24 + table["time"].dt.hour).transform("mean").to_numpy()[:-1]
    group = np.array([1, 1, 1, 1, 2, 3, 0])[day][:-1]
    with pm.Model():
        beta = pm.LogNormal("beta", np.log(0.25), 0.5, shape=4)
        sigma1, sigma2 = pm.LogNormal("sigma1", 0, 0.5), pm.LogNormal("sigma2", np.log(0.3), 0.5)
        out = beta[group] * n[:-1]
        pm.Normal("n", n[:-1] + f - out, pm.math.sqrt(sigma1**2 * (f + out) + sigma2**2 * out**2), observed=n[1:])
        pm.sample(1000, tune=1000, chains=4, nuts_sampler="nutpie", random_seed=1, progressbar=False)


def extras_filter(hours=8760):
    """Prints the seconds an hour that pymc-extras' filter takes for a log-density and gradient with 4 states."""
    import pytensor
    import pytensor.tensor as pt
    from pymc_extras.statespace.filters import StandardFilter

    theta, data = pt.vector("theta", shape=(8,)), np.random.default_rng(0).normal(size=(hours, 1))
    transition = pt.set_subtensor(pt.diag(theta[:4])[0, 1:], 1.0)
    given = (
        data,
        np.zeros(4),
        np.eye(4),
        np.zeros(4),
        np.zeros(1),
        transition,
        np.eye(4)[:1],
        np.eye(4),
        0.01 * np.eye(1),
    )
    logp = StandardFilter().build_graph(*map(pt.as_tensor, given), pt.diag(theta[4:]))[-1].sum()
    function = pytensor.function([theta], [logp, pytensor.grad(logp, theta)], mode="NUMBA")
    print(best_time(lambda: function(np.array([0.75, 0.7, 0.95, 0.99, 1, 0.1, 0.01, 0.001]))) / hours)


def numpy_simulator(paths=10_000, hours=500):
    """Prints the seconds a path-hour that vectorised NumPy takes to count the paper's model's hours over 120."""
    rng = np.random.default_rng(0)

    def run():
        n, over = np.full(paths, 55.0), 0
        for _ in range(hours):
            out = 0.25 * n
            n = np.maximum(n + 14 - out + np.sqrt(1.25 * (14 + out) + 0.12 * out**2) * rng.standard_normal(paths), 0)
            over += np.count_nonzero(n > 120.5)
        return over

    print(best_time(run) / (paths * hours))


def numpy_crowded(paths=10_000, hours=200):
    """The same for the default model's step: eight states, a crowding curve, four stages and skewed noise."""
    rng = np.random.default_rng(0)
    curve, weights = ((np.arange(600) + 1) / 55) ** -0.25, np.full(4, 0.1)
    decay = np.exp(-1 / np.array([3, 18, 336, 2016, 840, 840, 840, 840]))[:, None]
    shock = np.array([0.12, 0.12, 0.05, 0.04, 0.04, 0.04, 0.04, 0.04])[:, None] * np.sqrt(1 - decay**2)
    loading = np.array([[1, 0, 1, 0, 0.5, 0.5, 0.4, 0.4], [0, 1, 0, 1, 0, 0, 0, 0]])

    def skewed(sd):
        normal = rng.standard_normal(paths)
        return (normal + np.minimum(1 / (6 * sd), 0.25) * (normal**2 - 1)) * sd

    def run():
        n, z, held, over = np.full(paths, 55.0), np.zeros((8, paths)), np.full((4, paths), 18.0), 0
        for _ in range(hours):
            (demand, service), z = loading @ z, decay * z + shock * rng.standard_normal((8, paths))
            present = np.maximum(n, 0)
            speed = 0.22 * curve[np.minimum(present + 0.5, 599).astype(int)]
            inflow = flow = arrivals = 12 * (1 + demand) + skewed(np.sqrt(12))
            share = 3 * speed / (1 + 1.5 * speed)
            for stage in range(4):
                out = (held[stage] + flow / 2) * share
                held[stage] += flow - out
                inflow, flow = inflow + weights[stage] * out, out
            kept = np.exp(-(rate := 1.4 * speed))
            entered, leaving = (1 - kept) / rate, np.maximum(present + arrivals / 2, 0.1) * speed
            n = kept * n + entered * inflow - (rate * kept * present + (entered - kept) * inflow) * service
            n -= skewed(np.sqrt(leaving * (0.85 + 0.01 * leaving) * entered * (1 + kept) / 2))
            over += np.count_nonzero(n > 100.5)
        return over

    print(best_time(run, 3) / (paths * hours))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
