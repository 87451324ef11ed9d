"""The patient model on real visit logs. Each cell is data -> model.

python benchmarks/patients_real.py FOLDER [rambam rambam-ahead short-stay acute-unit] [--keep FITS] [--quick]
"""

import numpy as np
import pandas as pd
from patients_shared import against, arguments, fitted, long_share, measured, simulated

import edbayes as eb
from edbayes.data.calendar import WEEK

ROLES = {"rambam": {"columns": {"stream": "unit", "admitted": "disposition"}, "admitted": "admitted"}}


def in_sample(name, census, given) -> None:
    fit = fitted(census, name, given)
    found = simulated(fit, [eb.Scenario(), eb.Scenario(arrivals="+5%")], draws=80)
    model, present = fit._posterior.model, census.occupancy
    print(name, "| mean present", against(measured(found, lambda one: one.occupancy.mean())[0], np.nanmean(present)))
    for level in np.nanquantile(present, [0.95, 0.99]):
        risks = measured(found, lambda one, level=level: (one.occupancy > level).mean())
        print(name, f"| hours over {level:.0f}", against(100 * risks[0], 100 * np.nanmean(present > level)))
    seen = model.observed.over("kind", 4)
    print(name, "| over 4 h", against(measured(found, long_share)[0], seen[..., 2].sum() / seen[..., 0].sum()))
    by_kind = measured(found, lambda one: one.over[0, ..., 0] / one.visits[0].clip(1))[0]
    for stream, outcome in zip(*np.nonzero(seen[:, :2, 0] >= 0.03 * seen[..., 0].sum()), strict=True):
        cell = against(by_kind[:, stream, outcome], seen[stream, outcome, 2] / seen[stream, outcome, 0])
        print(name, f"| over 4 h, {model.kinds.streams[stream]}{', admitted' * outcome}", cell)
    if name == "rambam":
        from observed_elasticity import elasticities

        observed = elasticities(pd.read_csv(given.folder / "data/rambam-hourly.csv"))
        level = observed["threshold"].iloc[0]
        for what, measure in (("risk", lambda n: (n > level).mean()), ("occupancy", np.mean)):
            today, more = measured(found, lambda one, measure=measure: measure(one.occupancy))
            cell = against(np.log(more / today) / np.log(1.05), observed["elasticity"][what])
            print(name, f"| elasticity of {what}, observed with an se of {observed['se'][what]:.2f}", cell)


def ahead(name, census, given) -> None:
    """Fitted on the first 70%: do the 90% ranges hold each later week's share over 4 hours?"""
    cut = int(0.7 * len(census))
    posterior, weeks = fitted(census[:cut], name, given)._posterior, (len(census) - cut) // WEEK
    time, week = census.time[cut : cut + weeks * WEEK], np.arange(weeks * WEEK) // WEEK
    histories = posterior.model.histories(posterior, time, [eb.Scenario()], 200, 0, "ahead")
    stays = [histories.stays(draw % len(histories), [4], week, block=draw) for draw in range(200)]
    shares = [one.over.sum((1, 2, 3)) / one.visits.sum((1, 2)) for one in stays]
    low, high = np.nanquantile(shares, [0.05, 0.95], axis=0)
    visits = census.visits
    came = (visits.arrival - time[:1].as_unit("s").asi8[0]) // (3600 * WEEK)
    seen = pd.Series(visits.departure - visits.arrival > 4 * 3600).groupby(came).mean()[np.arange(weeks) * 1.0]
    print(name, f"| {seen.between(low, high).sum()} of {weeks} weeks are held")
    print(pd.DataFrame({"lower": low, "seen": seen.to_numpy(), "upper": high}).round(3).T.to_string())


if __name__ == "__main__":
    given = arguments(__doc__, ["rambam", "rambam-ahead", "short-stay", "acute-unit"])
    for name in given.names:
        site = name.removesuffix("-ahead")
        census = eb.read(given.folder / f"data/{site}-visits.csv.gz", **ROLES.get(site, {}))
        (in_sample if site == name else ahead)(name, census, given)
