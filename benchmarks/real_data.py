"""The public data sets, in a folder that the user gives. docs/validation.md has their sources and their columns."""

import argparse
from pathlib import Path

import pandas as pd

QUEBEC = ("saint-jerome", "chul", "sainte-justine", "sainte-croix", "arthabaska", "haut-saint-maurice")
# name: its file and its time zone
SITES = {"rambam": ("rambam-hourly.csv", None), **{name: (f"quebec-{name}.csv", "America/Toronto") for name in QUEBEC}}
ACUTE_UNIT = "acute-unit-visits.csv.gz"
TAIWAN = tuple(f"taiwan-{number}" for number in range(1, 14))  # in the order of their codes


class RealData:
    def __init__(self, folder: str) -> None:
        self.folder = Path(folder).absolute()  # some benchmarks change directory

    def path(self, file: str) -> Path:
        if not (path := self.folder / file).is_file():
            raise SystemExit(
                f"There is no {file} in {self.folder}. Give its folder as --data. "
                "'The data' in docs/validation.md says where it comes from and how to shape it."
            )
        return path

    def sites_in(self, file: str) -> dict[str, pd.DataFrame]:
        return {site: rows[["time", "occupancy"]] for site, rows in pd.read_csv(self.path(file)).groupby("site")}

    def census_of(self, site: str, **period: str):
        import edbayes as eb  # peers.py also runs where edbayes is not installed

        if site == "acute-unit":
            return eb.read(self.path(ACUTE_UNIT), **period)
        if site in TAIWAN:
            readings = list(self.sites_in("taiwan-boarders.csv.gz").values())[TAIWAN.index(site)]
            return eb.read(readings, tz="Asia/Taipei", **period)
        file, zone = SITES[site]
        return eb.read(self.path(file), tz=zone, **period)

    def quebec_region(self, every: int) -> dict:
        import edbayes as eb

        readings = list(self.sites_in("quebec-region.csv.gz").values())
        return {f"quebec-{k}": eb.read(readings[k], tz="America/Toronto") for k in range(0, len(readings), every)}

    def first_share(self, site: str, share: float):
        census = self.census_of(site)
        return census[: int(share * len(census))]


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data", type=RealData, required=True, help="the folder of the public data sets")
