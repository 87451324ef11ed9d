"""A whole model, outside the package: steady arrivals, exponential stays, and no crowding."""

import numpy as np
from scipy.signal import lfilter

from edbayes.model.histories import Histories, Paths
from edbayes.model.interface import Model
from edbayes.model.priors import Prior
from edbayes.scenario import amount_of


def rates_under(scenario, values):
    """Each draw's arrivals an hour and mean stay."""
    arrivals, stay = amount_of("arrivals", scenario.arrivals), amount_of("stay", scenario.stay)
    per_hour = values["per_hour"] * (1 + scenario._growth)
    return per_hour * (1 + arrivals.share), values["mean_stay"] * (1 + stay.share) + stay.hours


def walk(per_hour, stay, first, normals):
    """Occupancy from `first` on, as an AR(1) whose variance is its mean, like an M/M/infinity queue's."""
    load, kept = per_hour * stay, np.exp(-1 / stay)
    shocks = normals * np.sqrt(load * (1 - kept**2))
    shocks[..., 0, :] = first - load
    occupancy = np.rint(load + lfilter([1], [1, -kept], shocks, axis=-2)).clip(0).astype(int)
    return Paths(occupancy, np.full(occupancy.shape, per_hour))


class ToyHistories(Histories):
    lanes, cost = 8, 100

    def __init__(self, values, hours, scenarios, seed):
        self.hours, self._seed = hours, seed
        self._per_hour, self._stay = np.stack([rates_under(one, values) for one in scenarios], axis=1)
        self.arrival_rate = self._per_hour[..., None] * np.ones(168)
        self.usual = self.arrival_rate * self._stay[..., None]

    def paths(self, draw, scenario=0, count=1, block=0, with_arrivals=False):
        normals = np.random.default_rng([self._seed, draw, block]).standard_normal((self.hours, count))
        load = self.usual[scenario, draw, 0]
        return walk(self._per_hour[scenario, draw], self._stay[scenario, draw], load + normals[0] * load**0.5, normals)


class Toy(Model):
    @property
    def declared(self):
        return {"per_hour": Prior("positive", np.log(10), 1.0), "mean_stay": Prior("positive", np.log(4), 1.0)}

    def likelihood_data(self, by_reading=False):
        n = self.inputs.occupancy
        return {"before": n[:-1], "after": n[1:]} | ({"scored": np.arange(1, len(n))} if by_reading else {})

    def log_likelihood(self, free, data):
        import pymc as pm

        load, kept = free["per_hour"] * free["mean_stay"], pm.math.exp(-1 / free["mean_stay"])
        step = pm.Normal.dist(load + kept * (data["before"] - load), pm.math.sqrt(load * (1 - kept**2)))
        terms = pm.logp(step, data["after"])
        return terms if "scored" in data else terms.sum()

    def pymc_model(self, priors=None, terms=None):
        from edbayes.model.build import pymc_model

        return pymc_model(self, priors, terms)

    def weekly_rates(self, values):
        week = np.ones(168)
        return {
            "arrival_rate": values["per_hour"][..., None] * week,
            "exit_rate": week / values["mean_stay"][..., None],
        }

    def histories(self, posterior, time, scenarios, draws, seed, drift="fitted"):
        return ToyHistories(posterior.values(draws), len(time), scenarios, seed)

    def continuation(self, posterior, horizon):
        per_hour, stay = rates_under(horizon.scenario, posterior.values(horizon.draws))
        present, keys = horizon.latest.occupancy[horizon.origins, None], horizon.keys

        def paths(draw):
            normals = np.random.default_rng(keys[draw]).standard_normal(
                (len(present), horizon.hours + 1, horizon.paths)
            )
            return walk(per_hour[draw], stay[draw], present, normals)

        return paths
