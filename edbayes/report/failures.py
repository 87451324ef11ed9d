"""A fit's failed checks: in a director's words for the first screen, and with their remedies for the analyst."""

from collections.abc import Iterator

from edbayes.model.verdicts import Verdict
from edbayes.report.contents import View

_UNSETTLED = "The calculation did not settle, so any figure here may be wrong."
_UNSUITED = "The model does not suit this department, so any figure here may be wrong."
_STAYS = "Figures about stays may be {degree}off."
_BY_HOUR = "Figures for single hours and shifts may be {degree}off."
_MOST = "Most figures here, and any plan, may be {degree}off."
_CROWDED = "Crowded hours, and the places and changes that they call for, may be {degree}off."
_FORECASTS = "Forecasts and ranges may be {degree}off."
_WHAT_IFS = "The effects of changes may be {degree}off."
_OTHER = "The model does not match all of the data, so figures here may be wrong."
# By how a check's name begins, and gravest first.
_MEANINGS = {
    **dict.fromkeys(("r_hat", "ess_", "divergences", "approximation"), _UNSETTLED),
    **dict.fromkeys(("hidden states", "hourly step"), _UNSUITED),
    "lasting change": "The department changed during the fitted period, and these figures mix before and after.",
    **dict.fromkeys(("overall", "spread of histories", "runaways", "turning away"), _MOST),
    "high occupancy": _CROWDED,
    **dict.fromkeys(("mean stay", "stays by"), _STAYS),
    "response to arrivals": _WHAT_IFS,
    **dict.fromkeys(("hourly", "empty hours"), _BY_HOUR),
    **dict.fromkeys(("autocorrelation", "recent forecasts", "spread of a day"), _FORECASTS),
    "": _OTHER,
}
_DEGREES = ("a little ", "", "far ")
_MOST_SENTENCES = 3


def failures_view(checks: list[Verdict]) -> View | None:
    if not (failed := [row for row in checks if not row["passed"]]):
        return None
    degrees: dict[str, list[str]] = {sentence: [] for sentence in _MEANINGS.values()}
    for row in failed:
        sentence = next(words for start, words in _MEANINGS.items() if row["check"].startswith(start))
        degrees[sentence].append(row.get("degree", ""))
    plain = [words.format(degree=max(found, key=_DEGREES.index)) for words, found in degrees.items() if found]
    return {
        "plain": plain[:_MOST_SENTENCES],
        "is_slight": all(row.get("degree") == _DEGREES[0] for row in failed),
        "rows": list(without_repeats(failed)),
    }


def without_repeats(checks: list[Verdict]) -> Iterator[View]:
    """Failed checks often end in the same remedy, which stays where it first comes."""
    said = set[str]()
    for row in checks:
        remedy = row.get("remedy", "")
        yield {**row, "advice": row["advice"].removesuffix(remedy if remedy in said else "").rstrip()}
        said.add(remedy)
