"""The paper's published results, beside the same quantities at its published parameters."""

import numpy as np
import pandas as pd

from edbayes.analysis.replicates import simulate_census
from edbayes.analysis.risk.answers import Question, risk, what_if
from edbayes.analysis.risk.exposure import exposure_of
from edbayes.analysis.thresholds import Threshold, resolve_thresholds
from edbayes.model.interface import Posterior
from edbayes.paper.shift_loads import ShiftLoads
from edbayes.scenario import Scenario

BASIS = "the published parameters, not the hospital's data"
_BUSIEST = "Sun-Thu morning, Sun-Thu afternoon"  # the paper's ten busiest shifts


def published_table(posterior: Posterior, seed: int) -> pd.DataFrame:
    """`posterior` is the trapezoid model as stated, over many years. Each row names the paper's `source`."""

    def question(threshold: Threshold, shifts: str | None = None) -> Question:
        thresholds = resolve_thresholds(posterior.inputs, threshold)
        return Question(posterior, thresholds, exposure_of(posterior, None, None, shifts), seed=seed, effort=0.3)

    def over(threshold: Threshold, shifts: str | None = None) -> np.ndarray:
        return risk(question(threshold, shifts))["mean"].to_numpy()

    def ratio(**change: str) -> float:
        return what_if(question(120), Scenario(**change))["mean"].item()  # type: ignore[arg-type]

    census = simulate_census(posterior, seed)
    hourly = census.table.drop(columns="time").astype(float)
    loads = ShiftLoads(posterior.inputs, np.ones(len(census), bool)).loads(census.occupancy[:, None])
    busy, relative = over([79, 87], _BUSIEST), over(["1x", "1.1x", "1.2x", "1.4x"], _BUSIEST)
    rows = [
        ("Arrivals an hour, mean", "data", 14, hourly["arrivals"].mean()),
        ("Arrivals an hour, sd", "data", 8, hourly["arrivals"].std()),
        ("Exits an hour, mean", "data", 14, hourly["departures"].mean()),
        ("Exits an hour, sd", "data", 7, hourly["departures"].std()),
        ("Occupancy, mean", "data", 55, hourly["occupancy"].mean()),
        ("Occupancy, sd", "data", 27, hourly["occupancy"].std()),
        ("Patient-hours a shift, mean", "data", 440, np.nanmean(loads)),
        ("Patient-hours a shift, sd", "data", 164, np.nanstd(loads)),
        ("Mean stay (h)", "data", 3.9, posterior.draws["mean_stay"].item()),
        ("P(80 <= n < 88), ten busiest shifts", "model", 0.119, busy[0] - busy[1]),
        ("P(1 < x < 1.1), ten busiest shifts", "model", 0.244, relative[0] - relative[1]),
        ("P(x > 1.4) / P(x > 1.2), ten busiest shifts", "model", 0.074, relative[3] / relative[2]),
        ("P(n > 140)", "model", 0.00085, over(140)[0]),
        ("P(n > 120) ratio, arrivals +10%", "model", 2.8, ratio(arrivals="+10%")),
        ("P(n > 120) ratio, stay -20 min", "model", 0.48, ratio(stay="-20min")),
        ("P(n > 120) ratio, stay -7 min", "model", 0.78, ratio(stay="-7min")),
        ("P(n > 120) ratio, sigma2 -15%", "model", 0.78, ratio(noise="-15%")),
    ]
    table = pd.DataFrame(rows, columns=["result", "source", "published", "ours"])
    difference = table["ours"] - table["published"]
    return table.assign(
        difference=difference, percent=(100 * difference / table["published"]).round(1), ours_from=BASIS
    )
