"""The whole workflow on a simulated department."""

import os
import sys
from collections.abc import Iterator

from edbayes.analysis.intervals import INTERVAL
from edbayes.api.arguments import with_shared_arguments
from edbayes.api.fits import Fit
from edbayes.api.workflow import fitted, simulate, spec
from edbayes.data.calendar import HOURS_PER_YEAR
from edbayes.errors import gathered_caveats
from edbayes.files import CENSUS, FIT, PAGE, check_writable, make_folder, write_csv
from edbayes.plots import wording
from edbayes.scenario import Scenario, moved

_WEEKS = 26
_THRESHOLD = 100


@with_shared_arguments
def demo(out: str | os.PathLike = "edbayes-demo", *, seed: int = 1) -> Fit:
    """Simulate half a year of a department, fit it, print the headline answers, and write a report.

    Parameters
    ----------
    out : str or path
        The folder for the simulated data, the fit and the report.
    {seed}

    Returns
    -------
    Fit
        The simulated department's.

    Examples
    --------
    >>> department = eb.demo("edbayes-demo")
    """
    folder = make_folder(out)
    table_path, fit_path, report_path = (folder / name for name in ("simulated.csv", "fit.nc", "report.html"))
    for path, kind in ((table_path, CENSUS), (fit_path, FIT), (report_path, PAGE)):
        check_writable(path, kind=kind)
    table = simulate("default", _WEEKS, seed=seed)
    write_csv(table, table_path)
    result = fitted(table, spec(thresholds={"crowded": _THRESHOLD}), seed, progress=True)
    result.save(fit_path)
    print(*_headlines(result), sep="\n", flush=True)
    result.report(report_path, name="Simulated department")
    print(f"\nWrote {table_path}, {fit_path} and {report_path}.", file=sys.stderr)
    return result


def _headlines(result: Fit) -> Iterator[str]:
    yield f"A simulated department, {_WEEKS} weeks. Brackets hold {INTERVAL:.0%} intervals.\n"
    risk = result.risk().iloc[0]
    share, hours = wording.estimate(risk, 100, "%"), wording.estimate(risk, HOURS_PER_YEAR)
    yield f"Over {_THRESHOLD} patients in {share} of hours, or {hours} hours a year."
    with gathered_caveats():  # a simulated department has no seasons to miss
        ahead = result.risk(period="next-year").iloc[0]
    yield f"Next year should bring {ahead['hours_lower']} to {ahead['hours_upper']} such hours."
    for lever, change in (("arrivals", "+10%"), ("stay", "-20min"), ("noise", "-15%")):
        ratio = result.what_if(scenario=moved(Scenario(), lever, change)).iloc[0]
        yield f"With {lever} {change}, that risk is multiplied by {wording.estimate(ratio)}."
    chance = wording.chance(result.forecast()["probability_any"].iloc[-1])
    yield f"The chance of passing {_THRESHOLD} in the next 24 hours is {chance}."
