"""Every public function documents its parameters, its result and an example, and the examples are true."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

NUMBER = re.compile(r"[-+]?\d+\.?\d*")


def public_functions():
    for prefix, home in {"": eb, "plot.": eb.plot, "paper.": eb.paper, "theory.": eb.theory}.items():
        yield from ((prefix + name, getattr(home, name)) for name in home.__all__)
    for home in (eb.Fit, eb.Forecast, eb.Backtest, eb.Region):
        yield from ((f"{home.__name__}.{name}", getattr(home, name)) for name in dir(home) if name[0] != "_")


FUNCTIONS = {
    name: one for name, one in public_functions() if inspect.isfunction(one) and one.__module__.startswith("edbayes")
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_is_documented(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    assert re.findall(r"(?m)^\**(\w+) : ", text) == [one for one in signature.parameters if one != "self"]
    assert ("Returns\n-------" in text) == (signature.return_annotation not in (None, "None"))
    assert "Examples\n--------\n>>> " in text
    api = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert re.search(rf"edbayes\.({name}|{name.partition('.')[0]}(\(\))?)\n", api)


class Roughly(doctest.OutputChecker):
    """Draws differ between processors, so the words must match, and each number must be close."""

    def check_output(self, want, got, optionflags):
        wanted, found = ([float(number) for number in NUMBER.findall(text)] for text in (want, got))
        same_words = NUMBER.sub("0", want).split() == NUMBER.sub("0", got).split()
        return same_words and found == pytest.approx(wanted, rel=0.15, abs=0.011)


def test_a_wrong_example_fails():
    verdicts = [Roughly().check_output("mean 0.50\n", got, 0) for got in ("mean  0.52", "mean 0.7", "median 0.5")]
    assert verdicts == [True, False, False]


@pytest.fixture(scope="module")
def names(default_fit, simulated, log_fit):
    """Those that the examples make. `fit` is the same as `default_fit`, and `patients` as `log_fit`."""
    found = {"eb": eb, "np": np, "pd": pd, "table": simulated, "fit": default_fit, "patients": log_fit}
    for home in (eb.Backtest, eb.Region):
        exec("".join(example.source for example in doctest.DocTestParser().get_examples(home.__doc__)), found)
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in FUNCTIONS if name != "demo"])  # it has a test of its own
@pytest.mark.caveats("short chains", "quick fit", "no seasons", "before and after")
def test_its_example_gives_what_it_shows(name, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner(Roughly()).run(example)
    assert tried and not failed
