"""How fits and forecasts look in a terminal and in Jupyter. Nothing here needs matplotlib."""

import textwrap
from html import escape

import numpy as np
import pandas as pd

from edbayes.analysis import crowding, summary
from edbayes.analysis.forecast.feed import START
from edbayes.analysis.forecast.periods import Quantity
from edbayes.analysis.intervals import INTERVAL, summarise
from edbayes.model.interface import Posterior
from edbayes.plots import wording
from edbayes.units import amount

_WIDTH = 100


def fit_text(posterior: Posterior) -> str:
    facts = [
        textwrap.fill(text, _WIDTH, initial_indent=f"{label:<10}", subsequent_indent=" " * 10)
        for label, text in fit_facts(posterior) + _cautions(posterior)
    ]
    return "\n".join([*facts, "", wording.aligned(dict(key_parameters(posterior).items()), ["mean"])])


def fit_html(posterior: Posterior) -> str:
    cell = "text-align:left;vertical-align:top"
    alert = ";border-left:4px solid #D55E00"
    facts = "".join(
        f'<tr><th style="{cell}{style}">{escape(label)}</th><td style="{cell}">{escape(text)}</td></tr>'
        for rows, style in ((fit_facts(posterior), ""), (_cautions(posterior), alert))
        for label, text in rows
    )
    return f'<div style="max-width:50em"><table>{facts}</table>{key_parameters(posterior).to_html(index=False)}</div>'


def fit_facts(posterior: Posterior) -> list[tuple[str, str]]:
    """What was fitted to what, and how that went."""
    inputs = posterior.inputs
    spec, census = inputs.spec, inputs.census
    model = spec.name + (f", with the states {', '.join(spec.states)}" if spec.states else "")
    if posterior.additions and posterior.additions.statements:
        model += f". Also the user's own: {'; '.join(posterior.additions.statements)}"
    facts = [("Model", model), ("Period", wording.period(census.time) + (f", {census.tz}" if census.tz else ""))]
    if rows := summary.selection(posterior):
        facts.append(("Selection", f"Only the rows where {rows}"))
    if not posterior.stats:
        return [*facts, ("Values", "As the model file states them. Nothing was fitted, so they have no intervals.")]
    seen = "occupancy and arrivals" if posterior.model.can("flows") else "occupancy, without arrivals"
    found, failed = posterior.convergence, sum(not row["passed"] for row in posterior.checks)
    status = "QUICK APPROXIMATION" if posterior.is_quick else "Converged" if posterior.converged else "NOT CONVERGED"
    divergences = amount(found["divergences"], "divergence") if found["divergences"] else "no divergences"
    method = f" by {name}" if (name := posterior.provenance.get("sampling_algorithm")) else ""
    sampling = (
        f"{status}: {posterior.size:,} draws{method}, R-hat at most "
        f"{found['r_hat']:.3f}, ESS at least {posterior.least_ess:,.0f}, {divergences}."
    )
    total = len(posterior.checks)
    checks = f"{failed} of {total} FAILED." if failed else f"All {total} passed." if total else "None were run."
    data = f"{np.count_nonzero(~np.isnan(inputs.occupancy)):,} hours of {seen}"
    slowing = [("Crowding", crowding_sentence(posterior))] if posterior.model.can("crowding") else []
    return [
        *facts,
        ("Data", data),
        *posterior.model.facts(),
        ("Sampling", sampling),
        ("Checks", checks),
        *slowing,
        *_covariates(posterior),
    ]


def _covariates(posterior: Posterior) -> list[tuple[str, str]]:
    effects, facts = posterior.inputs.effects, []
    for name, (_, sd) in effects.covariates.items():
        changes = []
        for parameter, what, sign in (("arrival_effect", "arrivals", 1), ("exit_effect", "stays", -1)):
            if parameter in posterior.draws:
                ratios = np.expm1(sign * posterior.draws[parameter][..., effects.names.index(name)].ravel())
                changes.append(f"{what} change by {wording.estimate(pd.Series(summarise(ratios, INTERVAL)), 100, '%')}")
        facts.append(("Covariate", f"{name}: for each {wording.significant(sd)} more, {' and '.join(changes)}."))
    return facts


def crowding_sentence(posterior: Posterior) -> str:
    row = crowding.lengthening(posterior, INTERVAL)
    full, usual, change = f"At {row['full']:.0f} present", f"at {row['usual']:.0f}", row[["mean", "lower", "upper"]] - 1
    source = " With no arrivals counted, that comes mostly from a prior." * bool(
        posterior.model.caveat("load", posterior)
    )
    if not change.abs().max() > 1e-6:
        return "This model assumes that patients do not slow each other down."
    if change["lower"] < 0 < change["upper"]:
        span = f"from {-change['lower']:.0%} shorter to {change['upper']:.0%} longer"
        return f"{full}, stays are not clearly longer or shorter than {usual}: they may be {span}.{source}"
    amount = wording.estimate(change, 100 if change["mean"] > 0 else -100, "%")
    return f"{full}, each stay takes {amount} {'longer' if change['mean'] > 0 else 'less time'} than {usual}.{source}"


def key_parameters(posterior: Posterior) -> pd.DataFrame:
    """The single numbers and each day's stay, as rounded text. The rest is in `Fit.summary`."""
    table = summary.parameter_table(posterior, INTERVAL)
    name = table["parameter"]
    of_state = name.str.rpartition("_")[0].isin(posterior.inputs.spec.states)
    table = table[name.str.startswith("stay[") | ~(name.str.contains("[", regex=False) | of_state)]
    meanings = dict(posterior.model.meanings)
    if posterior.model.caveat("stay", posterior):
        meanings |= {
            name: f"{meanings[name]} (barely determined)" for name in ("stay", "mean_stay", "arrivals_per_hour")
        }
    values = [wording.estimate(row) for _, row in table.iterrows()]
    return pd.DataFrame(
        {
            "parameter": table["parameter"].to_numpy(),
            "mean": [value.mean for value in values],
            f"{INTERVAL:.0%} interval": [value.interval or "fixed" for value in values],
            "meaning": [meanings.get(name.partition("[")[0], "") for name in table["parameter"]],
        }
    )


def forecast_view(
    table: pd.DataFrame, history: pd.Series, interval: float, quantity: Quantity
) -> tuple[list[str], pd.DataFrame]:
    """Sentences to head a forecast, and its table without idle digits. The user may have dropped columns."""
    origin, reading = history.index[-1], history.iloc[-1]
    zone = f" ({origin.tz})" if origin.tz else ""
    who = "1 patient was" if reading == 1 else f"{reading:.0f} patients were"
    then = "" if np.isnan(reading) else f", when {who} present"
    if np.isnan(reading) and {"data_end", "present"} <= set(table) and len(table):
        end, present = table[["data_end", "present"]].iloc[0]
        then = f". The last trusted reading was {present}, on {wording.day(end)} at {end:%H:%M}"
    lines = [f"Forecast from {origin:%a} {wording.day(origin)} {origin:%H:%M}{zone}{then}. {interval:.0%} intervals."]
    lines += [] if quantity == Quantity() else [f"{quantity.label}."]
    if {"threshold", "horizon", "probability_any"} <= set(table):
        lines += [
            f"Chance of being over {row.threshold:g} within {row.horizon} h: {wording.chance(row.probability_any)}."
            for row in table.sort_values("horizon", kind="stable").groupby("threshold").tail(1).itertuples()
        ]
    shown = table.drop(columns=list(START), errors="ignore").round(
        {"probability": 3, "probability_any": 3} | dict.fromkeys(("mean", "lower", "upper", "median"), 1)
    )
    for name in shown.select_dtypes(["datetime", "datetimetz"]):
        shown[name] = shown[name].dt.strftime("%Y-%m-%d %H:%M")
    return lines, shown


def _cautions(posterior: Posterior) -> list[tuple[str, str]]:
    failed = [("Failed", f"{row['check']}: {row['advice']}") for row in posterior.checks if not row["passed"]]
    failed += [("Caution", note) for note in summary.model_notes(posterior)]
    return failed + ([("Caution", caveat)] if (caveat := posterior.model.caveat("stay", posterior)) else [])
