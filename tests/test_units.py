from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from edbayes.errors import InputError
from edbayes.units import amount, parse_hours


@pytest.mark.parametrize(
    ("value", "hours"),
    [
        ("3.9h", 3.9),
        ("3,9 H", 3.9),
        ("20min", 1 / 3),
        ("-20 min", -1 / 3),
        ("\N{MINUS SIGN}20min", -1 / 3),
        ("+90s", 0.025),
        ("2 weeks", 336),
        ("1.5 days", 36),
        ("3h30", 3.5),
        ("-3h30", -3.5),
        ("1h 30min", 1.5),
        ("3:30", 3.5),
        ("1 days 02:30:00", 26.5),
        ("4", 4),
        (4, 4),
        (np.float32(0.5), 0.5),
        (timedelta(minutes=45), 0.75),
        (pd.Timedelta(days=1), 24),
        (np.timedelta64(30, "m"), 0.5),
    ],
)
def test_durations(value, hours):
    assert parse_hours(value, "stay") == pytest.approx(hours)


@pytest.mark.parametrize(
    "value", ["", "-", "h", "10%", "3 months", "3h3", "1,500h", "2h 2h", "nan", np.inf, True, None]
)
def test_other_values_are_refused_by_name(value):
    with pytest.raises(InputError, match="--mean-stay"):
        parse_hours(value, "--mean-stay")


def test_one_of_a_unit_is_singular():
    assert [amount(number, "minute") for number in (1, 1.0, 0, 1.5, 1200)] == [
        "1 minute",
        "1 minute",
        "0 minutes",
        "1.5 minutes",
        "1,200 minutes",
    ]
