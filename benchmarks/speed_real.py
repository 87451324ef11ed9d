"""How long default fits of real departments take, beside the baseline of speed.py. Run it with nothing else running.

python benchmarks/speed_real.py sites [NAME ...] --data DATA        one at a time, each a whole process on all cores
python benchmarks/speed_real.py region [--every N] --data DATA      Quebec's sites
python benchmarks/speed_real.py shortcuts [--every N] --data DATA   the same less a week: in full, --quick and --from

Each takes --sampler, with one name or several.
"""

import argparse
import os
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
from real_data import QUEBEC, TAIWAN, add_data_option
from speed import fit_baseline, measured, warm_caches

import edbayes as eb

SITES = ("rambam", *QUEBEC, "acute-unit", *TAIWAN[1::4])


def effort_of(fit: eb.Fit) -> dict:
    posterior = fit._posterior
    return {
        "attempts": posterior.provenance["attempts"],
        "second mode": posterior.provenance.get("second_mode_share", 0),
        "draws": posterior.size,
        "gradients": posterior.stats["n_steps"].sum(),
        "sampling": posterior.provenance["sampling_time"],
        **posterior.convergence,
        "converged": posterior.converged,
    }


def sites(options: argparse.Namespace, sampler: str, baseline: float) -> None:
    rows = []
    for name in options.names:
        warm_caches(census := options.data.census_of(name))
        census.table.to_csv("site.csv", index=False)
        out, zone = Path(f"{name}-100%-{sampler}.nc"), ("--tz", census.tz) * bool(census.tz)
        seconds, _ = measured("fit", "site.csv", *zone, "--sampler", sampler, "--seed", 1, "--out", out)
        found = {"site": name, "hours": len(census), "seconds": seconds, "ratio": seconds / baseline}
        rows.append(found | {"MB": out.stat().st_size / 1e6} | effort_of(eb.load(out)))
        print(pd.DataFrame(rows[-1:]).round(3).to_string(index=False, header=len(rows) == 1), flush=True)
    print(pd.DataFrame(rows)["ratio"].agg(["median", "max"]).round(2).to_string())


def timed_region(label: str, data: dict, baseline: float, **options) -> tuple[eb.Region, pd.Series]:
    """The fits, and the time that each one sampled for, which leaves out start-up and the checks."""
    began = time.perf_counter()
    region = eb.fit(data, seed=1, out=label, progress=False, **options)
    ratio = (time.perf_counter() - began) / baseline
    size = sum(path.stat().st_size for path in Path(label).glob("*.nc")) / 1e6
    table = pd.DataFrame({site: effort_of(fit) for site, fit in region.items()}).T.infer_objects()
    converged = table["converged"].sum()
    print(f"\n{label}: {converged} of {len(region)} sites converged, {ratio:.2f}x the baseline, {size:.1f} MB")
    print(table.round(3).to_string(), flush=True)
    return region, table["sampling"]


def inside_half(quick: eb.Fit, full: eb.Fit) -> dict:
    """Whether the quick fit's means are inside the full fit's 50% intervals."""
    questions = {"risk": (eb.Fit.risk, {}), "arrivals +10%": (eb.Fit.what_if, {"arrivals": "+10%"})}
    found = {"trusted": quick.check()["passed"][0]}
    for name, (ask, lever) in questions.items():
        rough, exact = (ask(fit, "95%", interval=0.5, effort=0.5, **lever).iloc[0] for fit in (quick, full))
        found[name] = exact["lower"] <= rough["mean"] <= exact["upper"]
    return found


def quebec(options: argparse.Namespace) -> dict[str, eb.Census]:
    found = options.data.quebec_region(options.every)
    warm_caches(found["quebec-0"])
    return found


def region(options: argparse.Namespace, sampler: str, baseline: float) -> None:
    timed_region(f"region-{sampler}", quebec(options), baseline, sampler=sampler)


def shortcuts(options: argparse.Namespace, sampler: str, baseline: float) -> None:
    whole = quebec(options)
    earlier = {site: census[:-168] for site, census in whole.items()}
    full, full_times = timed_region(f"full-{sampler}", earlier, baseline, sampler=sampler)
    _, times = timed_region(f"from-{sampler}", whole, baseline, sampler=sampler, start_from=full)
    print("Sampling time over the full fit's:", (times / full_times).agg(["median", "max"]).round(2).to_dict())
    quick, quick_times = timed_region(f"quick-{sampler}", earlier, baseline, sampler=sampler, quick=True)
    print(f"Sampling time over the full fit's, median: {(quick_times / full_times).median():.2f}")
    print(pd.DataFrame({site: inside_half(quick[site], full[site]) for site in full}).T.to_string(), flush=True)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (sites, region, shortcuts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=list(studies))
    parser.add_argument("names", nargs="*", default=SITES)
    parser.add_argument("--every", type=int, default=1, help="only every Nth site of the region")
    parser.add_argument("--sampler", nargs="+", default=["nutpie"], help="nutpie, pymc or edbayes")
    parser.add_argument("--keep", metavar="FOLDER", help="an empty folder for the fits, which other studies can read")
    add_data_option(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(options.keep or folder)
        print(f"Baseline: {(baseline := fit_baseline()):.1f} s", flush=True)
        for sampler in options.sampler:
            studies[options.study](options, sampler, baseline)
