"""What the kernels' use of numba's internals saves. Run it with nothing else on the machine.

    python benchmarks/kernels.py

The fairest plain rival is `plain_filter`: loops over arrays that are made once, with fast maths. It has no adjoint,
so it is held against the vector code's filter alone.
"""

import os
import subprocess
import sys
import tempfile

import numba
import numpy as np
from speed_baselines import best_time

HOURS, STATES = 8760, 8


@numba.njit(fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def plain_filter(system, series, z_by_hour, yz_by_hour, zz_by_hour):
    """The log-likelihood of complete readings with no side series. It records what an adjoint would need."""
    z, yz, zz = np.zeros(STATES), np.zeros(STATES), np.diag(system.size**2)
    loading, with_z, shocks = np.empty(STATES), np.empty(STATES), system.size**2 * (1 - system.decay**2)
    y, yy, deviance = series.y[0], 1 / (2 * np.pi), 0.0
    for t in range(len(series.y)):
        score, phase = (series.y[t] - y) / yy, series.phase[t]
        deviance += score * score * yy + np.log(2 * np.pi * yy)
        for i in range(STATES):
            z[i] += yz[i] * score
            z_by_hour[t, i], yz_by_hour[t, i] = z[i], yz[i]
            loading[i] = series.loading_a[phase, i] * system.scale_a[t] + series.loading_b[phase, i] * system.scale_b[t]
        for i in range(STATES):
            gain, total = yz[i] / yy, 0.0
            for j in range(STATES):
                zz[i, j] -= gain * yz[j]
                zz_by_hour[t, i, j] = zz[i, j]
                total += zz[i, j] * loading[j]
            with_z[i] = total
        y, yy = system.mean[t] + system.slope[t] * (series.y[t] - series.anchor[t]), system.variance[t]
        for i in range(STATES):
            y, yy = y + loading[i] * z[i], yy + loading[i] * with_z[i]
            z[i], yz[i] = z[i] * system.decay[i], with_z[i] * system.decay[i]
            for j in range(STATES):
                zz[i, j] *= system.decay[i] * system.decay[j]
            zz[i, i] += shocks[i]
    return -deviance / 2


def timings() -> None:
    """Prints nanoseconds an hour: the filter, the filter with its adjoint, and the plain loops."""
    from edbayes.kernels import adjoint, kalman

    rng, none = np.random.default_rng(1), np.empty(0)
    by_hour = rng.uniform(*np.array([[45, 0.5, 5, 5, -15], [55, 0.9, 20, 15, -5]])[..., None], (5, HOURS))
    system = kalman.System(*by_hour, none, none, rng.uniform(0.6, 0.99, STATES), rng.uniform(0.02, 0.1, STATES))
    (y, anchor), loadings = rng.normal(50, 3, (2, HOURS)), rng.uniform(-1, 1, (2, 168, STATES))
    series, shape = kalman.Series(y, none, anchor, np.arange(HOURS) % 168, *loadings), kalman.shape_of(system)
    ends, record = kalman.new_record(2, STATES), kalman.new_record(HOURS, STATES)
    kalman.write_first_belief(system, series, shape, ends)
    room = np.empty((HOURS, STATES)), np.empty((HOURS, STATES)), np.empty((HOURS, STATES, STATES))
    work = (
        lambda: kalman.forward(system, series, shape, ends, 0, record),
        lambda: adjoint.log_likelihood_and_gradient(system, series, shape)[0],
        lambda: plain_filter(system, series, *room),
    )
    assert np.ptp([one() for one in work]) < 1e-6
    print(*(1e9 * best_time(one, 100) / HOURS for one in work))


def timed(setup: str = "", **environment: str) -> list[float]:
    command = [sys.executable, "-c", f"{setup}\nimport kernels; kernels.timings()"]
    printed = subprocess.check_output(command, env=os.environ | environment, cwd=sys.path[0], text=True)
    return list(map(float, printed.split()))


if __name__ == "__main__":
    forward, both, loops = timed()
    print(f"Filter: {forward:.0f} ns an hour. Plain loops take {loops / forward:.1f} times as long.")
    print(f"With its adjoint: {both:.0f} ns an hour.")
    with tempfile.TemporaryDirectory() as cache:
        counting = "from edbayes.kernels import vectors; vectors.UNCOUNTED.clear(); del vectors.INLINED['_nrt']"
        print(f"  Counting references, it takes {timed(counting, NUMBA_CACHE_DIR=cache)[1] / both:.1f} times as long.")
    print(f"  The fallback takes {timed(EDBAYES_PLAIN_KERNELS='1')[1] / both:.0f} times as long.")
