"""The patient model's two kernels: a gradient as the log grows, and the simulator against SimPy's.

python benchmarks/patients_speed.py FOLDER        It needs `pip install simpy`.
"""

import random
import resource
import time

import numpy as np
import simpy
from patients_shared import arguments
from threadpoolctl import threadpool_limits

import edbayes as eb
from edbayes.model.catalogue import prepare_model
from edbayes.sampling.whitened import StandardVector


def least_seconds(work, repeats: int) -> float:
    found = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        found.append(time.process_time() - started)
    return min(found)


def in_simpy(hours: int = 2000) -> int:
    """Ten patients an hour wait for a doctor, are treated, and may board. Gives their number."""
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


def main() -> None:
    arguments(__doc__, [])
    import pathways

    roles, usual = {role: role for role in ("stream", "admitted", "ready")}, pathways.PATHWAYS["one-team"]
    for times in (1, 10):
        log = pathways.log(usual._replace(majors=5.0 * times, minors=5.0 * times)).drop(columns="seen")
        model = prepare_model(eb.read(log, columns=roles), eb.spec("patients"))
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


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
