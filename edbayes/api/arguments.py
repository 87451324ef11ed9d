"""The arguments that many public functions share, each described once."""

import re
from textwrap import fill, indent

from edbayes.scenario import LEVERS
from edbayes.values import Function, refusing_text

_SHARED = {
    "threshold": (
        "float, str, list or dict, optional",
        'What counts as crowded: over so many patients (120), a percentile of the history ("95%"), a name kept with '
        'the fit, or a multiple of a shift\'s usual patient-hours ("1.4x"). Give several in a list, or in a dict by '
        'name. By default the kept names, or else "95%".',
    ),
    "by": ("str or list of str, optional", 'A row for each "shift", "weekday", "hour" or "month", or for several.'),
    "shifts": ("str, optional", 'Count only these hours, such as "Mon-Fri afternoon" or "busiest 10".'),
    "period": (
        "str, optional",
        '"fitted", "next-year", "2027-01" or "2027-01-01..2027-03-31". By default the fitted period, from its last '
        "change if it has any.",
    ),
    "growth": (
        "str, optional",
        'The arrivals to plan for, against what the fit expects, such as "+5%". It is part of the baseline, and any '
        "changes act on top of it.",
    ),
    **{name: ("str, optional", lever.meaning) for name, lever in LEVERS.items()},
    "scenario": ("Scenario, optional", "All the changes in one object, in place of their keywords."),
    "**levers": ("str", "Any other lever of ``Scenario``."),
    "during": ("str, optional", 'Make the changes only in these hours, such as "Mon-Fri 12-18".'),
    "interval": ("float", "The probability between ``lower`` and ``upper``."),
    "seed": ("int", "Chooses the random numbers. The same seed gives the same result."),
    "fresh seed": ("int, optional", "Makes the result repeatable. By default a fresh one is drawn."),
    "each threshold": (
        "float, str, list or dict, optional",
        'As for one site, or a dict of those by site, with "*" for the rest.',
    ),
    "fit or data": ("Fit, Census, DataFrame or path", "A fit, or anything that ``read`` takes."),
    "calendar model": ("str, path or Spec", "Gives the shifts and the groups of days, where ``data`` is not a fit."),
    "effort": ("float", "A factor on the amount of simulation. More lowers ``mcse``."),
    "per_draw": ("bool", "In place of the table, give the answer for every ``chain`` and ``draw``."),
    "progress": ("bool", "Whether to show progress on a terminal or in a notebook."),
    "ax": ("matplotlib.axes.Axes, optional", "Where to draw. By default on new axes."),
    "data": ("Census, DataFrame or path", "A census, or anything that ``read`` takes."),
    "model": (
        "str, path or Spec",
        '"default", "patients", "paper", "paper-trapezoid", "paper-rectangular", a TOML file, or what ``spec`` gave.',
    ),
    "tz": ("str, optional", 'The department\'s time zone, such as "Europe/London".'),
    "start": ("str or Timestamp", "The first hour."),
    "target": ("str or timedelta, optional", 'For the patient model: the stay that staff work to, such as "4h".'),
    "mean_stay": ("str or timedelta, optional", 'The known mean stay, such as "3.9h", for data without arrivals.'),
    "daily_arrivals": (
        "float, str, Series, DataFrame or path, optional",
        'For data without arrivals: their mean a day, a total such as "91000/year", or each date\'s count. A total '
        "gives the mean stay, and the counts also measure crowding.",
    ),
    "holidays": (
        "str or list of dates, optional",
        'A country or region, such as "CA-QC", some dates, or "none". By default those of the time zone\'s country.',
    ),
    "covariates": (
        "DataFrame, Series or path, optional",
        "Times, and a column for each thing that may move the rates, such as the temperature.",
    ),
    "changes": ("date or list of dates, optional", "Lasting changes, such as a new ward. The rates may step at each."),
    "priors": (
        "dict, optional",
        'PyMC distributions by parameter, such as ``{"sigma2": pm.Uniform.dist(0.1, 0.5)}``.',
    ),
    "draws": ("int, optional", "Draws in each chain. By default, sampling goes on until it converges."),
    "site": (
        "str, optional",
        "The header of a column of sites, to take each site in turn. ``data`` may instead be a dict by site. Then "
        "``mean_stay``, ``covariates`` and thresholds may be dicts by site too.",
    ),
    "workers": ("int, optional", "Local processes for many sites. By default one a core."),
    "scheduler": ("str or distributed.Client, optional", "Run the sites on this Dask cluster."),
    "wait": ("str or timedelta", "How long that cluster may be without workers before the run stops."),
    "quantiles": ("sequence of float", "More quantiles to give, each as a column."),
    "origin": ("str or Timestamp, optional", 'Start from this hour, or from "now". By default from the last row.'),
    "surge": ("float", "Extra patients who all come at once."),
    "surge_at": ("str, optional", 'When they come, such as "14:00".'),
    "of": (
        "str",
        '"occupancy", "peak", "arrivals", "departures" or "patient-hours". The patient model also has "breaches", the '
        'patients whose stay passes ``over``, and "admissions", those whose care ends with the need of a ward bed.',
    ),
    "max_age": (
        "str or timedelta, optional",
        'The oldest that the last trusted reading may be at the origin, or with no origin now, such as "6h". It adds '
        'the column ``feed``: "ok", "stale", "stalled" or "half-written". With an alert from "now" it is 6 hours.',
    ),
    "over": (
        "str or timedelta, optional",
        'For the patient model: the stay that is too long, such as "4h". By default its ``target``, or else 4 hours.',
    ),
    "alert": ("float, optional", "Adds a column that is true once ``probability_any`` has reached this chance."),
}


def _wrapped(text: str) -> str:
    return fill(text, 80, break_on_hyphens=False)


def with_shared_arguments(function: Function) -> Function:
    """Turn a docstring's lines such as `{threshold, seed}` into NumPy's entries, and hold keywords to their types."""

    def entries(line: re.Match) -> str:
        margin, names = line[1], line[2].split(", ")
        described = ((name.split()[-1], *_SHARED[name]) for name in names)
        text = "\n".join(f"{name} : {kind}\n{indent(_wrapped(meaning), '    ')}" for name, kind, meaning in described)
        return indent(text, margin)

    function.__doc__ = re.sub(r"(?m)^( *)\{([a-z_, *]+)\}$", entries, function.__doc__ or "")
    return refusing_text(function)
