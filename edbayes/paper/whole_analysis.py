"""The paper's whole analysis of one fit: a table of results, and a folder of figures."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from edbayes.analysis.thresholds import Threshold
from edbayes.api import workflow
from edbayes.api.fits import Fit
from edbayes.errors import InputError, gathered_caveats, warn
from edbayes.paper.coloured_noise import CORRELATION_TIMES, correlation_table
from edbayes.paper.crowding_metrics import metric_table, require_readings
from edbayes.paper.estimator import posterior_table, two_stage_table
from edbayes.paper.goodness import compare

_COLUMNS = ["section", "result", "mean", "lower", "upper", "observed"]
_RENAMED = {"parameter": "result", "measure": "result", "value": "mean"}
_SWEEPS = {
    "6A": ("arrivals", ("-15%", "+15%")),
    "6B": ("stay", ("-30min", "+30min")),
    "6C": ("noise", ("-30%", "+30%")),
}
_CHANGES = {"arrivals": "+10%", "stay": "-20min", "noise": "-15%"}


def result_table(fit: Fit, threshold: Threshold, interval: float, seed: int) -> pd.DataFrame:
    posterior, inputs = fit._posterior, require_readings(fit._posterior.inputs)
    overcrowding = _over(fit.risk(threshold, interval=interval, seed=seed))  # first, so that bad input stops it all

    def two_stage() -> pd.DataFrame:
        return two_stage_table(inputs, None, interval, seed).query("method == 'two-stage, bootstrap'")

    def relative() -> pd.DataFrame:
        table = fit.risk(["1.2x", "1.4x"], shifts="busiest 10", interval=interval, seed=seed)
        return _over(table, ", ten busiest shifts")

    def what_if(lever: str, change: Any) -> pd.DataFrame:
        table = fit.what_if(threshold, interval=interval, seed=seed, **{lever: change})
        return _over(table, f" ratio, {lever} {change}")

    sections: list[tuple[str, Callable[[], pd.DataFrame]]] = [
        ("metrics", partial(_metrics, fit)),
        ("posterior", partial(posterior_table, posterior, interval)),
        ("two-stage", two_stage),
        ("goodness of fit", lambda: compare(posterior, seed).goodness_of_fit().dropna(subset="value")),
        ("coloured noise", partial(_coloured_noise, fit, seed)),
        ("overcrowding", lambda: overcrowding),
        ("overcrowding", relative),
        *(("what-if", partial(what_if, lever, change)) for lever, change in _CHANGES.items()),
    ]
    tables = []
    for section, make in sections:
        try:
            tables.append(make().rename(columns=_RENAMED).assign(section=section))
        except InputError as reason:
            warn(f"Results on {section} are left out. {reason}")
    return pd.concat(tables, ignore_index=True).reindex(columns=_COLUMNS)


def _metrics(fit: Fit) -> pd.DataFrame:
    table = metric_table(fit._posterior.inputs, weekly=False).query("count > 0")
    rows = [(f"{row['metric']}, {part}", row[part]) for _, row in table.iterrows() for part in ("mean", "sd", "max")]
    return pd.DataFrame(rows, columns=["result", "observed"])


def _coloured_noise(fit: Fit, seed: int) -> pd.DataFrame:
    table = correlation_table(fit._posterior, CORRELATION_TIMES, seed)
    rows = {"white": table.iloc[0], "best": table.loc[table["kl"].idxmin()], "worst": table.loc[table["kl"].idxmax()]}
    labels = [f"KL, {name} (tau1 {row.tau1:g} h, tau2 {row.tau2:g} h)" for name, row in rows.items()]
    return pd.DataFrame({"result": labels, "mean": [row.kl for row in rows.values()]})


def _over(table: pd.DataFrame, suffix: str = "") -> pd.DataFrame:
    names = table.get("name", [""] * len(table))
    events = [
        f"P({'x' if name == f'{level:g}x' else 'n'} > {level:g}){suffix}"
        for level, name in zip(table["threshold"], names, strict=True)
    ]
    return table.assign(result=events)


def write_figures(fit: Fit, folder: Path, threshold: Threshold, interval: float, seed: int, progress: bool) -> None:
    from edbayes.api import plot
    from edbayes.paper.figures import Panels, write_figure

    alone = Panels([fit._posterior], interval, seed)
    fits = [fit, *_simpler_fits(fit, seed, progress)]
    together = Panels([one._posterior for one in fits], interval, seed)
    for number, names in groupby(alone.drawers, lambda name: name.split()[0].rstrip("ABCD")):
        panels = together if number in ("S2", "S3") else alone
        write_figure(folder, number, {name: partial(panels.draw, name) for name in names})

    def sweep(lever: str, ends: Any, ax: Any) -> Any:
        return plot.sweep(fit.sweep(threshold, points=7, interval=interval, seed=seed, **{lever: ends}), ax=ax)

    write_figure(folder, "6", {name: partial(sweep, *swept) for name, swept in _SWEEPS.items()})


def _simpler_fits(fit: Fit, seed: int, progress: bool) -> Iterator[Fit]:
    """The trapezoid and rectangular arrivals of figures S2 and S3, with this fit's calendar and prior stay."""
    settings = json.loads(fit.spec.text)
    shared = {"calendar": settings.get("calendar", {}), "exits": {"mean_stay": settings["exits"]["mean_stay"]}}
    for shape in ("trapezoid", "rectangular"):
        if shape != fit.spec["arrivals"]["shape"]:
            with gathered_caveats():  # their misfit is what the figures show, and is no caveat on the table
                simpler = workflow.fitted(fit.census, workflow.spec(f"paper-{shape}", **shared), seed, progress)
            if not simpler._posterior.converged:
                warn(f"The {shape} fit in figures S2 and S3 did not converge. Do not rely on its curves.")
            yield simpler
