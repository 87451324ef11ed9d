"""edbayes beside each baseline, in one run. Run it with nothing else on the machine.

    python benchmarks/speed.py [--extras-python PYTHON] [--only kernels|commands|fits|growth|first]

pymc-extras pins an older PyMC, so it needs an environment of its own. All data is simulated. Each whole
process is timed with warm caches, the baselines' too.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

from speed_baselines import best_time

import edbayes as eb
from edbayes.analysis.risk.exposure import exposure_of
from edbayes.analysis.risk.longrun import LongRun
from edbayes.analysis.thresholds import resolve_thresholds
from edbayes.kernels.jit import limit_threads
from edbayes.model.catalogue import prepare_model
from edbayes.sampling.density import first_guess, log_density
from edbayes.scenario import Scenario

BASELINES = Path(__file__).with_name("speed_baselines.py")
PYTHON, EDBAYES = [sys.executable], [sys.executable, "-m", "edbayes"]
PAPER_HOURS = 48_168
# A child's own peak. The peak that wait4 reports starts at its parent's.
PEAK = """
import atexit, runpy
atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))
runpy.run_module('edbayes', run_name='__main__')
"""


def process(*command) -> tuple[float, str]:
    began = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return time.perf_counter() - began, done.stdout


def measured(*arguments) -> tuple[float, float]:
    """Seconds and peak GB of an edbayes command."""
    seconds, output = process(*PYTHON, "-c", PEAK, *arguments)
    return seconds, int(output.split()[-1]) / 1e6


def report(work: str, ours: float, baseline: float, unit: str, note: str = "") -> None:
    ratio = f"{baseline / ours:.0f}x faster" if unit == "ns" else f"{ours / baseline:.2f}x the time"
    print(f"| {work} | {ours:.3g} {unit} | {baseline:.3g} {unit} | {ratio} | {note} |", flush=True)


def simulated(model: str, hours: int, columns: int = 4) -> Path:
    path = Path(f"{model}-{hours}-{columns}.csv")
    eb.simulate(model, hours // 168 + 1, seed=1).iloc[:hours, :columns].to_csv(path, index=False)
    return path


def kernels(extras_python: str | None) -> None:
    if extras_python:
        theirs = 1e9 * float(process(extras_python, BASELINES, "extras_filter")[1])
        for label, columns in (("occupancy", 2), ("occupancy and arrivals", 4)):
            model = prepare_model(eb.read(simulated("default", 8760, columns)), eb.spec())
            density, point = log_density(model), first_guess(model)
            ours = 1e9 * best_time(lambda density=density, point=point: density(point), 200) / 8760
            report(f"Log-density and gradient an hour: {label}", ours, theirs, "ns")
    else:
        print("| Log-density and gradient | not run: give --extras-python | | | |")
    for model, baseline in (("default", "numpy_crowded"), ("paper-trapezoid", "numpy_simulator")):
        simulator(model, 1e9 * float(process(*PYTHON, BASELINES, baseline)[1]))


def simulator(model: str, theirs: float) -> None:
    """A year ahead, so that all the states move freely. Its one stated draw makes this the simulator's own speed."""
    posterior = eb.stated(model)._posterior
    given = posterior, exposure_of(posterior, "next-year"), resolve_thresholds(posterior.inputs, 100), [Scenario()], 0
    run = LongRun(*given)
    for threads in (os.cpu_count(), 1):
        with limit_threads(threads):
            ours = 1e9 * best_time(lambda: LongRun(*given), 5) / (run._blocks * run._block_size)
        report(f"Simulator of `{model}`, a path-hour, {threads} thread(s)", ours, theirs, "ns")


def commands() -> None:
    """The quickest of many runs, taken in turns so that a busy spell on the machine falls on all alike."""
    data = simulated("default", 8760 + 24)
    eb.fit(eb.read(data)[:8760], seed=1, progress=False).save("year.nc")
    answers = {"risk": [], "what-if": ["--stay", "-20min"], "forecast": ["--data", data]}
    timed = {name: [*EDBAYES, name, "year.nc", "--threshold", 90, *options] for name, options in answers.items()}
    timed |= {"--help": [*EDBAYES, "--help"]} | {name: [*PYTHON, "-c", f"import {name}"] for name in ("pymc", "pandas")}
    rounds = [{name: process(*command)[0] for name, command in timed.items()} for _ in range(6)]
    best = {name: min(times[name] for times in rounds) for name in timed}
    for name in answers:
        report(f"`{name}`, one-year fit", best[name], best["pymc"], "s")
    report("`--help`", best["--help"], best["pandas"], "s")
    page = [*EDBAYES, "report", "year.nc", "--threshold", 90, "--out", "report.html"]
    report("`report`, one-year fit", min(process(*page)[0] for _ in range(2)), fit_baseline(), "s")


def timed_fit(model: str, hours: int, columns: int = 4, *options) -> tuple[float, float, str]:
    data = simulated("paper-trapezoid" if model == "paper" else model, hours, columns)
    seconds, peak = measured("fit", data, "--model", model, "--out", "fit.nc", "--seed", 1, *options)
    r_hat, ess, divergences = eb.load("fit.nc").check()["value"][:3]
    return seconds, peak, f"{peak:.1f} GB, R-hat {r_hat:.3f}, ESS {ess:.0f}, {divergences:.0f} divergences"


@cache
def fit_baseline() -> float:
    """The quicker of two runs, as the first may have to compile."""
    data = simulated("paper-trapezoid", PAPER_HOURS)
    return min(process(*PYTHON, BASELINES, "plain_pymc", data)[0] for _ in range(2))


def warm_caches(census: eb.Census, model: str = "default") -> None:
    log_density(prepare_model(census, eb.spec(model)))


def fits() -> None:
    baseline = fit_baseline()
    for label, model, hours, columns in (
        ("`paper` fit, 48,168 hours", "paper", PAPER_HOURS, 4),
        ("`default` fit, one year", "default", 8760, 4),
        ("`default` fit, one year, occupancy only", "default", 8760, 2),
        ("`default` fit, 48,168 hours", "default", PAPER_HOURS, 4),
    ):
        warm_caches(eb.read(simulated("default", hours, columns)), model)
        seconds, _, note = timed_fit(model, hours, columns)
        report(label, seconds, baseline, "s", note)


def growth() -> None:
    """The same short run of the sampler at each size, so that only the data's length differs."""
    print("\n| Years | Fit | Peak | `risk` | Peak |\n|---|---|---|---|---|")
    for years in (1, 10, 50):
        seconds, peak, _ = timed_fit("default", years * 8766, 4, "--chains", 2, "--draws", 20, "--tune", 30)
        risk_seconds, risk_peak = measured("risk", "fit.nc")
        print(f"| {years} | {seconds:.0f} s | {peak:.2f} GB | {risk_seconds:.1f} s | {risk_peak:.2f} GB |", flush=True)


def first() -> None:
    """A very short fit and an answer, with empty caches and then with full ones. The difference is compiling."""
    caches = f"NUMBA_CACHE_DIR={Path('numba').absolute()}", f"PYTENSOR_FLAGS=base_compiledir={Path.cwd()}/pytensor"
    fit = "fit", simulated("default", 8 * 168), "--quick", "--seed", 1, "--out", "first.nc"
    for command in (fit, ("risk", "first.nc", "--threshold", 90)):
        cold, warm = (process("env", *caches, *EDBAYES, *command)[0] for _ in range(2))
        report(f"The first `{command[0]}` on a machine, beside the second", cold, warm, "s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--extras-python", type=lambda path: str(Path(path).absolute()))
    parts = {"kernels": lambda: kernels(options.extras_python)}
    parts |= {part.__name__: part for part in (commands, fits, growth, first)}
    parser.add_argument("--only", nargs="+", choices=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore", eb.EdbayesWarning)
    print("| Work | edbayes | Baseline | Ratio | |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in options.only or parts:
            parts[name]()


if __name__ == "__main__":
    main()
