"""Time the reading of a visit log beside pandas and, if asked, hillmaker.

    python benchmarks/reading.py [--visits 700000 7000000] [--style iso] [--hillmaker-python PYTHON]

Each contender runs in a process of its own. Times leave out imports, and are the best of `--repeats`.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

START, DAYS = "2015-01-01", 3650
FORMATS = {"iso": "%Y-%m-%d %H:%M:%S", "us": "%m/%d/%Y %I:%M %p"}


def write_log(path: Path, visits: int, style: str) -> None:
    """Ten years of visits, to the minute, with a daily cycle and stays of about four hours."""
    rng = np.random.default_rng(1)
    minute_of_day = rng.normal(14 * 60, 5.5 * 60, visits).astype(int) % 1440
    arrival = np.sort(rng.integers(0, DAYS, visits) * 1440 + minute_of_day)
    departure = arrival + 1 + rng.gamma(2.5, 95, visits).astype(int)
    dates = pd.date_range(START, periods=DAYS + 30).strftime(FORMATS[style].partition(" ")[0]).tolist()
    clocks = pd.date_range(START, periods=1440, freq="min").strftime(FORMATS[style].partition(" ")[2]).tolist()
    prefix = "" if style == "iso" else "V"
    with path.open("w") as file:
        file.write("visit_id,arrival,departure,triage\n")
        for i, (a, d) in enumerate(zip(arrival.tolist(), departure.tolist(), strict=True)):
            times = f"{dates[a // 1440]} {clocks[a % 1440]},{dates[d // 1440]} {clocks[d % 1440]}"
            file.write(f"{prefix}{10_000_000 + i},{times},{1 + i % 5}\n")


def with_pandas(path: Path, style: str) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["arrival", "departure"], date_format=FORMATS[style])


def with_hillmaker(path: Path, style: str) -> pd.Series:
    import hillmaker

    end = pd.Timestamp(START) + pd.Timedelta(days=DAYS - 1)
    scenario = hillmaker.Scenario(
        scenario_name="benchmark",
        data=with_pandas(path, style),
        in_field="arrival",
        out_field="departure",
        start_analysis_dt=START,
        end_analysis_dt=end,
        bin_size_minutes=60,
        nonstationary_stats=False,
        stationary_stats=False,
    )
    scenario.compute_hills_stats()
    return scenario.get_bydatetime_df(by_category=False)["occupancy"]


def measure(contender: str, path: Path, style: str, repeats: int) -> None:
    if contender == "edbayes":
        from edbayes.data.reading import read

        job = partial(read, path, tz="Europe/London")
    elif contender == "hillmaker":
        import hillmaker  # noqa: F401

        job = partial(with_hillmaker, path, style)
    else:
        job = partial(with_pandas, path, style)
    seconds = []
    for _ in range(repeats):
        result, began = None, time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - began)
    if contender == "hillmaker":
        result.to_csv(path.with_name("hillmaker.csv"))
    print(json.dumps({"seconds": min(seconds), "gb": peak_gigabytes()}))


def peak_gigabytes() -> float:
    # On Linux, getrusage would count the parent's memory at the fork.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def run(python: str, contender: str, path: Path, style: str, repeats: int) -> dict[str, float]:
    command = [python, __file__, "--style", style, "--repeats", str(repeats), "--measure", contender, str(path)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])


def compare_with_hillmaker(path: Path) -> None:
    """hillmaker's occupancy is a mean over the hour on the wall clock, which is our `patient_hours` with no zone."""
    from edbayes.data.reading import read

    census = read(path)
    theirs = pd.read_csv(path.with_name("hillmaker.csv"), index_col=0, parse_dates=True)["occupancy"]
    gap = (pd.Series(census.patient_hours, census.time) - theirs).dropna().abs()
    print(f"Mean occupancy differs from hillmaker's by at most {gap.max():.2g} patients, over {len(gap):,} hours.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--visits", type=int, nargs="+", default=[700_000, 7_000_000])
    parser.add_argument("--style", choices=FORMATS, default="iso", help="'us' has AM/PM times and ids with letters")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--hillmaker-python", help="an interpreter that has hillmaker; it runs on the first size only")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.measure:
        measure(args.measure[0], Path(args.measure[1]), args.style, args.repeats)
        return
    for visits in args.visits:
        with tempfile.TemporaryDirectory() as folder:
            write_log(path := Path(folder) / "visits.csv", visits, args.style)
            contenders = [(sys.executable, "edbayes", args.repeats)]
            if visits == args.visits[0]:
                contenders.append((sys.executable, "pandas", args.repeats))
                if args.hillmaker_python:
                    contenders.append((args.hillmaker_python, "hillmaker", 1))
            for python, contender, repeats in contenders:
                result = run(python, contender, path, args.style, repeats)
                print(f"{visits:>10,} visits  {contender:<10} {result['seconds']:6.2f} s  {result['gb']:.2f} GB")
            if len(contenders) == 3:
                compare_with_hillmaker(path)


if __name__ == "__main__":
    main()
