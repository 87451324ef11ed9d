"""How often a sound feed is taken for a dead one, and how often a planted fault is caught.

python benchmarks/feeds.py FOLDER [NAME ...] [--hours 600]

What is usual is learnt from the first 70% of each series. In the rest, at random moments, the last weeks are exported
as they stood, and judged as `forecast --origin now --max-age 6h` judges them. That needs no model, so none is fitted.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import edbayes as eb
from edbayes.analysis.forecast.feed import SOUND, USUAL_MAX_AGE, examined
from edbayes.analysis.forecast.update import updated
from edbayes.data.reading import read_like, require_whole_counts
from edbayes.model.inputs import prepare_inputs

HOUR, EXPORTED, FAULTY_EVERY = pd.Timedelta(hours=1), pd.Timedelta(weeks=3), 10
SKIPPED = 96  # hours after the fitted ones, which would themselves be fresher than an old export
LOGS = ["rambam", "short-stay", "acute-unit"]
TABLES = ["saint-jerome", "chul", "sainte-justine", "sainte-croix", "arthabaska", "haut-saint-maurice"]


def export(log: pd.DataFrame, now: pd.Timestamp) -> pd.DataFrame:
    rows = log[log["arrival"].between(now - EXPORTED, now)]
    return rows.assign(departure=rows["departure"].where(rows["departure"] < now))


def faulty(log: pd.DataFrame, now: pd.Timestamp) -> dict[str, pd.DataFrame]:
    rows = export(log, now)
    return {
        "8 h old": export(log, now - 8 * HOUR),
        "72 h old": export(log, now - 72 * HOUR),
        "no departures for 2 h": rows.assign(departure=rows["departure"].where(rows["departure"] < now - 2 * HOUR)),
        "no departures for 5 h": rows.assign(departure=rows["departure"].where(rows["departure"] < now - 5 * HOUR)),
        "the last 3 h of rows lost": rows[rows["arrival"] < now - 3 * HOUR],
        "every other row lost": rows[::2],
        "those present lost": rows.dropna(),
    }


def judged(fitted, rows: pd.DataFrame, now: pd.Timestamp, by_patient: bool) -> str:
    """The two models read a log in slightly different ways."""
    origin = now.floor("h")
    try:
        require_whole_counts(latest := read_like(rows, None, origin if by_patient else None, tz=fitted.census.tz))
        return examined(fitted, updated(fitted, latest, origin)).aged(USUAL_MAX_AGE, origin).state
    except eb.InputError:
        return "refused"


def split(census: eb.Census, count: int):
    cut, rng = int(0.7 * len(census)), np.random.default_rng(0)
    hours = rng.choice(later := census.time[cut + SKIPPED : -1], min(count, len(later)), replace=False)
    return prepare_inputs(census[:cut], eb.spec("default")), [
        hour + HOUR * rng.random() for hour in map(pd.Timestamp, hours)
    ]


def report(name: str, states: list[str]) -> None:
    alarms = Counter(state for state in states if state != SOUND)
    print(f"{name} | {alarms.total() / len(states):.2%} of {len(states)} | {dict(alarms)}", flush=True)


def of_log(name: str, folder: Path, count: int) -> None:
    census = eb.read(folder / f"data/{name}-visits.csv.gz")
    log = pd.DataFrame({end: pd.to_datetime(getattr(census.visits, end), unit="s") for end in ("arrival", "departure")})
    fitted, moments = split(census, count)
    report(f"{name} | sound", [judged(fitted, export(log, now), now, k % 2) for k, now in enumerate(moments)])
    found = [
        {fault: judged(fitted, rows, now, k % 2) for fault, rows in faulty(log, now).items()}
        for k, now in enumerate(moments[::FAULTY_EVERY])
    ]
    for fault, states in pd.DataFrame(found).items():
        report(f"{name} | {fault}", states.tolist())


def of_table(name: str, folder: Path, count: int) -> None:
    """These feeds have real gaps and freezes, so an hour is sound only if hindsight trusts its own reading."""
    census = eb.read(folder / f"data/quebec-{name}.csv", tz="America/Toronto")
    table, trusted = census.table[["time", "occupancy"]], prepare_inputs(census, eb.spec("default")).occupancy
    fitted, moments = split(census, count)
    moments = [now.tz_convert("UTC") for now in moments if not np.isnan(trusted[census.time.searchsorted(now) - 1])]
    exports = (table[table["time"].between(now - EXPORTED, now)] for now in moments)
    report(f"{name} | sound", [judged(fitted, rows, now, False) for rows, now in zip(exports, moments, strict=True)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="it has the public data in data/")
    parser.add_argument("names", nargs="*", default=LOGS + TABLES, help=", ".join(LOGS + TABLES))
    parser.add_argument("--hours", type=int, default=600, help="the number of moments at each site")
    given = parser.parse_args()
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    for name in given.names:
        (of_log if name in LOGS else of_table)(name, given.folder, given.hours)
