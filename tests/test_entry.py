import inspect

import pytest
from typer.main import get_command

import edbayes as eb
from edbayes import entry
from edbayes.api import long_run
from edbayes.cli.app import app
from edbayes.sampling.settings import Sampling
from edbayes.scenario import LEVERS


@pytest.mark.parametrize(("name", "options"), [("fit", entry._FitOptions), ("backtest", entry._BacktestOptions)])
def test_the_overloads_offer_every_keyword(name, options):
    assert set(inspect.signature(getattr(eb, name)).parameters) == {"data", "model", "site", *options.__annotations__}


@pytest.mark.parametrize(
    ("name", "options"), [("risk", long_run._ByGroup), ("what_if", long_run._WhatIf), ("elasticity", long_run._LongRun)]
)
def test_an_answers_overloads_do_too(name, options):
    named = set(inspect.signature(getattr(eb.Fit, name)).parameters)
    assert named - {"levers", *LEVERS} == {"self", "threshold", "per_draw", *options.__annotations__} - set(LEVERS)


@pytest.mark.parametrize("name", ["sampler", "chains", "draws", "tune", "target_accept"])
def test_python_and_the_command_line_have_the_samplers_own_defaults(name):
    option = next(one for one in get_command(app).commands["fit"].params if one.name == name)
    assert option.default == inspect.signature(eb.fit).parameters[name].default == getattr(Sampling, name)
