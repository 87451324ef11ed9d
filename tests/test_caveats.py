"""The tests' own rule: a caveat that a test does not expect fails it."""

import re
from pathlib import Path

import pytest

import edbayes as eb
from edbayes.errors import warn

WHOLE_CATEGORY = re.compile(  # but not NumPy's errstate
    r"""(?<!all=)["']ignore(["']\)|::[\w.]*(Edbayes|User)Warning|["'], [\w.]*(Edbayes|User)Warning)"""
)


@pytest.mark.caveats("no seasons")
def test_only_an_expected_caveat_passes():
    warn("Site North: This fit has no annual cycle.")
    with pytest.raises(eb.EdbayesWarning, match="failed its check"):
        warn("This fit failed its check of r_hat.")


def test_no_test_ignores_every_caveat():
    ways = ['filterwarnings("ignore")', '"ignore::edbayes.EdbayesWarning"', 'simplefilter("ignore", eb.EdbayesWarning)']
    assert all(WHOLE_CATEGORY.search(way) for way in ways)
    others = set(Path(__file__).parent.rglob("*.py")) - {Path(__file__)}
    assert [path.name for path in others if WHOLE_CATEGORY.search(path.read_text(encoding="utf-8"))] == []
