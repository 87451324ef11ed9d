"""The patient model's speed: its two kernels, and whole commands against the baseline of speed.py.

    python benchmarks/patients_speed.py FOLDER [kernels commands growth]

Run it with nothing else on the machine. The kernels need `pip install simpy`. The logs are a simulated year with two
streams and boarding, of 87,000 visits and of ten times as many.
"""

import contextlib
import random
import resource
import tempfile
import time

import numpy as np
from patients_shared import arguments
from speed import fit_baseline, measured, report
from threadpoolctl import threadpool_limits

import edbayes as eb
from edbayes.model.catalogue import prepare_model
from edbayes.sampling.density import StandardVector

ROLES = {role: role for role in ("stream", "admitted", "ready")}


def least_seconds(work, repeats: int) -> float:
    found = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        found.append(time.process_time() - started)
    return min(found)


def in_simpy(hours: int = 2000) -> int:
    """Ten patients an hour wait for a doctor, are treated, and may board. Gives their number."""
    import simpy

    world, rng, stays = simpy.Environment(), random.Random(0), []
    doctors = simpy.PriorityResource(world, 7)

    def patient(major: bool):
        came = world.now
        with doctors.request(priority=not major) as turn:
            yield turn
            yield world.timeout((0.6 if major else 0.3) * rng.lognormvariate(-0.18, 0.6))
        yield world.timeout((2.2 if major else 0.9) * rng.lognormvariate(-0.18, 0.6))
        if major and rng.random() < 0.45:
            yield world.timeout(1.5 * rng.lognormvariate(-0.18, 0.6))
        stays.append(world.now - came)

    def arrivals():
        while True:
            yield world.timeout(rng.expovariate(10))
            world.process(patient(rng.random() < 0.5))

    world.process(arrivals())
    world.run(hours)
    return len(stays)


def visit_log(times: int):
    import pathways

    usual = pathways.PATHWAYS["one-team"]
    return pathways.log(usual._replace(majors=5.0 * times, minors=5.0 * times)).drop(columns="seen")


@threadpool_limits.wrap(1)
def kernels() -> None:
    for times in (1, 10):
        model = prepare_model(eb.read(log := visit_log(times), columns=ROLES), eb.spec("patients"))
        free, waves = StandardVector(model), np.zeros((len(model.parameters.series), model.days))
        point = free.logs(free.guess), waves
        seconds = least_seconds(lambda model=model, point=point: model.likelihood(*point), 30)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{len(log):,} visits: a gradient takes {1000 * seconds:.1f} ms, and the process peaks at {peak:.0f} MB")
        histories = free.posterior(free.guess[None, None]).histories(model.inputs.census.time, 1, 0)
        patients = histories.paths(0, with_arrivals=True).arrivals.sum()
        ours = patients / least_seconds(lambda histories=histories: histories.paths(0), 10)
        theirs = in_simpy() / least_seconds(in_simpy, 3)
        print(f"  {ours:,.0f} patients a second, which is {ours / theirs:.0f} times SimPy's {theirs:,.0f}")


def timed_fit(times: int, *options) -> tuple[float, float]:
    visit_log(times).to_csv("log.csv", index=False)
    roles = [f"--column={role}={role}" for role in ROLES]
    return measured("fit", "log.csv", "--model", "patients", *roles, "--out", "fit.nc", "--seed", 1, *options)


def commands() -> None:
    baseline = fit_baseline()
    timed_fit(1, "--quick")  # to compile
    seconds, peak = timed_fit(1)
    r_hat, ess, divergences = eb.load("fit.nc").check()["value"][:3]
    note = f"{peak:.1f} GB, R-hat {r_hat:.3f}, ESS {ess:.0f}, {divergences:.0f} divergences"
    report("`fit`", seconds, baseline, "s", note)
    seconds = min(measured("what-if", "fit.nc", "--threshold", "95%", "--arrivals", "+10%")[0] for _ in range(2))
    report("`what-if`", seconds, baseline, "s")


def growth() -> None:
    """The same short run of the sampler at each size, so that only the number of visits differs."""
    for times in (1, 10):
        seconds, peak = timed_fit(times, "--chains", 2, "--draws", 100, "--tune", 60)
        steps = eb.load("fit.nc").idata.sample_stats["n_steps"].mean()
        answer, _ = measured("what-if", "fit.nc", "--threshold", "95%", "--arrivals", "+10%")
        print(f"{times} x: `fit` {seconds:.0f} s, {peak:.2f} GB, {steps:.0f} steps a draw; `what-if` {answer:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kernels, commands, growth)}
    given = arguments(__doc__, list(parts))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in given.names:
            parts[name]()
