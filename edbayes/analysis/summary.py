"""What a fit says in plain terms: its parameters, its hidden states, its notes and its caveats."""

from collections.abc import Iterator
from itertools import product
from statistics import NormalDist

import numpy as np
import pandas as pd

from edbayes.analysis.intervals import summarise, tails
from edbayes.analysis.spell import spell_in
from edbayes.data import screening
from edbayes.errors import Caveat, InputError
from edbayes.model.inputs import ModelInputs
from edbayes.model.interface import DIAGNOSTICS, Posterior
from edbayes.units import amount

SELECTION = "selection"  # the kind of caveat that names it
_QUICK = (
    "This is a quick fit: an approximation, for trying models and priors. Its intervals and rare risks are rough. "
    "Fit without --quick before you act on it."
)
_LONGEST_SUMMARISED = 12
_GAP_NOTES = ("blank_occupancy", "skipped_hours")  # the reader's, either of which may already count every missing hour


def parameter_table(posterior: Posterior, interval: float) -> pd.DataFrame:
    """The parameters that have a meaning of their own. The shapes' coefficients are in the posterior only."""
    rows = []
    for name, draws, axes in _summarised(posterior):
        labels = [f"{name}[{', '.join(map(str, label))}]" for label in product(*axes)] if axes else [name]
        found = summarise(draws.reshape(len(draws), -1), interval)
        measures = {key: getattr(posterior, key).get(name, np.nan) for key in DIAGNOSTICS}
        rows.append(
            pd.DataFrame({"parameter": labels, **found, **{k: np.resize(v, len(labels)) for k, v in measures.items()}})
        )
    return pd.concat(rows).drop_duplicates("parameter", ignore_index=True)


def _summarised(posterior: Posterior) -> Iterator[tuple[str, np.ndarray, list[list[str]]]]:
    """Each variable's name, draws and labels. The user's own come last, unless they are long."""
    for name, draws in posterior.values().items():
        dim = posterior.dims.get(name, "day_group" if name.startswith("rush_") else None)
        if draws.ndim == 1 or dim in ("day_group", "effect", "pool", "series"):
            yield name, draws, [posterior.coords[dim]] if dim else []
    if own := posterior.additions:
        for name, draws in own.groups["posterior"].items():
            if draws[0, 0].size <= _LONGEST_SUMMARISED and name.removeprefix("other_") not in posterior.dims:
                yield name, draws.reshape(posterior.size, -1) * 1.0, [own.coords[dim] for dim in own.dims[name]]


def state_table(posterior: Posterior, smoothed: bool, interval: float) -> pd.DataFrame:
    """Each state's relative effect on its rate in every hour, and the totals on arrivals and on exits."""
    if not posterior.model.can("states") or np.isnan(posterior.inputs.occupancy).all():
        raise InputError("States come from fitting a model that has them, such as 'default', to data.")
    mean, sd = posterior.model.states(posterior, smoothed)
    centre, margin = np.ravel(mean, "F"), NormalDist().inv_cdf(tails(interval)[1]) * np.ravel(sd, "F")
    labels = {"time": mean.index[np.tile(np.arange(len(mean)), mean.shape[1])], "state": mean.columns.repeat(len(mean))}
    return pd.DataFrame(labels | {"mean": centre, "lower": centre - margin, "upper": centre + margin})


def data_notes(inputs: ModelInputs) -> list[str]:
    """What was done to the data, and what was assumed about it."""
    census, notes = inputs.census, [note.text for note in inputs.census.notes]
    missing = np.count_nonzero(np.isnan(census.occupancy))
    if 0 < missing < len(census) and not any(
        note.count == missing and note.kind in _GAP_NOTES for note in census.notes
    ):
        notes.append(f"{missing:,} of {len(census):,} hours have no reading. They are left missing, not filled in.")
    if inputs.effects.holiday_region and "holiday" in inputs.effects.scales:
        notes.append(f"Public holidays are those of {inputs.effects.holiday_region}. To change that, give --holidays.")
    elif inputs.spec["calendar"]["holidays"] == "auto" and inputs.spec["effects"]["holiday"] and missing < len(census):
        notes.append("No public holidays are modelled, as no time zone names a country. To add them, give --holidays.")
    return notes + [note.text for note in doubt_notes(inputs)] + ([spell.note] if (spell := spell_in(inputs)) else [])


def doubt_notes(inputs: ModelInputs) -> list[Caveat]:
    stretches, notes = screening.doubted_stretches(inputs.census, inputs.doubted), []
    for reason, found in stretches.groupby("reason"):
        examples = ", ".join(
            f"{row.start:%Y-%m-%d %H:%M} ({row.hours} h)" for row in found.nlargest(3, "hours").itertuples()
        )
        looks, are = ("looks", "is") if (hours := found.hours.sum()) == 1 else ("look", "are")
        text = (
            f"{amount(hours, 'hour')} {looks} like a {reason}, and {are} treated as missing: {examples}"
            f"{f' and {len(found) - 3} more, listed by edbayes check --doubted' if len(found) > 3 else ''}."
        )
        notes.append(Caveat(text, reason))
    return notes


def caveats(posterior: Posterior) -> list[Caveat]:
    """What must be repeated with every answer from this fit."""
    return failures(posterior) + standing_caveats(posterior)


def standing_caveats(posterior: Posterior) -> list[Caveat]:
    """Those that come from no check."""
    found = [Caveat(note) for note in model_notes(posterior)]
    if rows := selection(posterior):
        text = f"This fit is of a selection: the rows where {rows}. Its answers count only those patients."
        found.append(Caveat(text, SELECTION))
    return found


def selection(posterior: Posterior) -> str:
    """What `--where` kept, in words, or nothing."""
    return recipe.selection if (recipe := posterior.inputs.census.recipe) else ""


def failures(posterior: Posterior) -> list[Caveat]:
    failed = [(row["check"], row["advice"]) for row in posterior.checks if not row["passed"]]
    return [
        Caveat(f"This fit failed its check of {name}. {advice}", f"check of {name}", {"check": name, "advice": advice})
        for name, advice in failed
    ]


def model_notes(posterior: Posterior) -> list[str]:
    return [*filter(None, [posterior.model.caveat("always", posterior)]), *[_QUICK] * posterior.is_quick]


def fitting_notes(posterior: Posterior) -> list[str]:
    notes = []
    if posterior.additions and (statements := posterior.additions.statements):
        notes.append(f"This fit is of the user's own model. Beside the model file, it has: {'; '.join(statements)}.")
    if posterior.provenance.get("warm_start") or posterior.provenance.get("tuning_steps") == 0:  # as 0.2.0 marked it
        notes.append("Sampling started from an earlier fit, which spared most of the warm-up. Every draw is new.")
    if note := second_mode_note(posterior):
        notes.append(note)
    if count := posterior.provenance.get("discarded_divergences"):
        notes.append(
            f"Sampling began again, in smaller steps, after {amount(count, 'divergence')}. Those draws were discarded."
        )
    return notes


def second_mode_note(posterior: Posterior) -> str | None:
    if not (share := posterior.provenance.get("second_mode_share")):
        return None
    outcome = "and they came to agree" if posterior.converged else "and the draws may not weigh them rightly"
    return (
        f"The data has two explanations, which differ most in {posterior.provenance['second_mode_differs_in']}. The "
        f"second holds roughly {share:.0%} of the posterior. Chains started from each, {outcome}."
    )
