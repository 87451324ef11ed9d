"""The caveats that a test may expect, each as a pattern of its words, with no colon. Any other fails the test.

    @pytest.mark.caveats("short chains", "no seasons")

The mark allows a caveat. To require one, use `pytest.warns`.
"""

import pytest

WORDS = {
    # Of the data
    "future dates": "which is in the future",
    "not counts": "keeps skipping whole numbers",
    "text for a number": "had text for",
    "flows that do not add up": "did not add up with occupancy",
    "doubted readings": "and (is|are) treated as missing",
    "no short stays": "Hardly any stay is under",
    "given stay": "The arrivals imply a mean stay",
    # Of a fit
    "failed checks": "failed its check of",
    "quick fit": "This is a quick fit",
    "selection": "This fit is of a selection",
    "earlier model": "has the earlier default model",
    "no arrivals": "This fit saw (no|occupancy but no) arrivals",
    "unscored hours": "that this fit used are not scored",
    "noise in the states": "states carry much of its noise",
    # Of a long-run answer
    "no seasons": "has no annual cycle",
    "one year": "seasons cannot be told from drift",
    "distant period": "over two years (from the data|after the fitted period)",
    "beyond the data": "that this department has been seen to hold",
    "overload": "the department cannot keep up",
    "turning away": "Arrivals here fall as the department fills",
    "rare events": "(is rarer than simulation resolves|rare leave simulation noise|too rare(ly passed)? for a ratio)",
    "before and after": "A before-and-after comparison",
    "usual covariates": "fitted period's own values stand in",
    "already busy": "alone put the department at the level",
    # Of a forecast
    "seen hours": "inside the fitted period",
    "old reading": "The last trusted reading is from",
    "differing data": "The latest data differs from the fit's",
    "drift": "no longer looks like the fitted period",
    # Of a report
    "default threshold": "No threshold was given",
    "threshold never passed": "The department was never over",
    "no year ahead": "There is no range for the year ahead",
    # Of a region
    "too little data": "Too little data",
    "site left out": "It is left out",
    "default setting": "so the default applies there",
}
# Short chains stop somewhere else on each processor and stack, so what depends on their draws may come or not.
WORDS["short chains"] = "|".join(
    WORDS[name] for name in ("failed checks", "beyond the data", "overload", "turning away", "rare events", "drift")
)


def allowing(*names):
    return pytest.mark.filterwarnings(*(f"ignore:.*({WORDS[name]}):edbayes.errors.EdbayesWarning" for name in names))
