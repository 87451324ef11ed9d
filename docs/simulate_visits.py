"""Write visits.csv: half a year of a simulated department, one patient at a time.

Its staff are shared, so the more patients are present, the more slowly each is treated. From 29 April, a new rota
makes all treatment 12% shorter.
"""

import numpy as np
import pandas as pd

rng = np.random.default_rng(1)
ticks = pd.date_range("2024-01-01", "2024-06-30 23:50", freq="10min")
day, hour = ticks.day_of_year.to_numpy() - 1, ticks.hour.to_numpy()
weekday = np.array([1.12, 1.02, 1, 1, 1, 0.92, 0.94])[ticks.day_of_week]
busy_days = rng.lognormal(0, 0.06, day.max() + 1)[day]
per_hour = 12 * (1 - 0.6 * np.cos(2 * np.pi * (hour - 3) / 24)) * weekday * busy_days

arrived = np.repeat(np.arange(len(ticks)), rng.poisson(per_hour / 6))
care_left = rng.gamma(3, 4.5 / 3, len(arrived))  # in hours, at the pace of a department that holds 60
left, present = np.full(len(arrived), -1), np.empty(0, int)
for tick, time in enumerate(ticks):
    pace = (60 / max(len(present), 30)) ** 0.3 / (0.88 if time >= pd.Timestamp("2024-04-29") else 1)
    care_left[present] -= pace / 6
    left[present[care_left[present] <= 0]] = tick
    present = np.r_[present[care_left[present] > 0], np.arange(*np.searchsorted(arrived, [tick, tick + 1]))]

minutes = pd.to_timedelta(rng.integers(0, 10, (2, len(arrived))).ravel(), "min")
times = (ticks[np.r_[arrived, left]] + minutes).where(np.r_[arrived, left] >= 0)  # blank for those still present
visits = pd.DataFrame({"Arrival": times[: len(arrived)], "Departure": times[len(arrived) :]})
visits.rename_axis("Visit ID").to_csv("visits.csv", date_format="%Y-%m-%d %H:%M")
