"""Where the real data is. It is not part of the project: see docs/validation.md for its sources."""

import importlib.util
import sys
from functools import cache
from pathlib import Path

import pandas as pd

SHARED = Path(__file__).resolve().parents[2] / "shared"
QUEBEC = ("saint-jerome", "chul", "sainte-justine", "sainte-croix", "arthabaska", "haut-saint-maurice")
# name: its file and its time zone
SITES = {
    "rambam": (SHARED / "data" / "rambam-hourly.csv", None),
    **{name: (SHARED / "data" / f"quebec-{name}.csv", "America/Toronto") for name in QUEBEC},
}
ACUTE_UNIT = SHARED / "data" / "acute-unit-visits.csv.gz"
TAIWAN = tuple(f"taiwan-{number}" for number in range(1, 14))  # in the order of their codes


@cache
def tool(name: str):
    """A script in the shared folder, as a module."""
    spec = importlib.util.spec_from_file_location(name, SHARED / "tools" / f"{name}.py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def sites_in(file: str) -> dict[str, pd.DataFrame]:
    return {site: rows[["time", "occupancy"]] for site, rows in pd.read_csv(SHARED / "data" / file).groupby("site")}


def census_of(site: str):
    import edbayes as eb

    if site == "acute-unit":
        return eb.read(ACUTE_UNIT)
    if site in TAIWAN:
        return eb.read(list(sites_in("taiwan-boarders.csv.gz").values())[TAIWAN.index(site)], tz="Asia/Taipei")
    return eb.read(SITES[site][0], tz=SITES[site][1])


def first_share(site: str, share: float):
    census = census_of(site)
    return census[: int(share * len(census))]
