"""What `mean` is in each command's table. A terminal gets it as a note, since the name is the same in all."""

MEANS = {
    "summary": "the parameter's estimate, with times in hours",
    "impact": "a ratio, with the change over without it, so 0.8 is a fall of 20%",
    "risk": "the long-run share of hours over the threshold, from 0 to 1",
    "what-if": "the factor on the hours over the threshold, so 2 is twice as many as today",
    "stays": "the share of stays that are longer than `over` hours, from 0 to 1",
    "elasticity": "the percent by which the hours over the threshold rise if the lever rises by 1%",
    "plan": "the change that would only just meet the target. Plan on `change`, which allows for doubt",
    "capacity": "the places needed, averaged over the fit's draws. Plan on `places`, which allows for doubt",
    "rank-shifts": "the hours over the threshold that a speed-up in that shift alone removes in a year",
    "rank-levers": "the long stays that the cut avoids in a year",
    "forecast": "the expected {of}",
    "paper": "the estimate of that row's quantity",
}
AHEAD = (
    "Outside the fitted period it allows for busy and quiet spells of any size that the data suggests, so it is often "
    "higher. `hours` also allows for change from year to year."
)


def legend(command: str, **words: str) -> str:
    return f"`mean` is {MEANS[command].format(**words)}."
