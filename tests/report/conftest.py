import shutil
from dataclasses import replace

import pytest

import edbayes as eb

AWKWARD_NAME = "<b>A&E</b>"


@pytest.fixture(scope="session")
def awkward_fit(default_fit, awkward_text):
    """The default fit, thinned for speed, as if it had seen no arrivals, failed a check and held markup.

    It is also of a selection.
    """
    from edbayes.data.census import Note
    from edbayes.data.recipe import Recipe
    from edbayes.model.catalogue import model_for

    posterior = default_fit._posterior
    shifts = {awkward_text: 8, "night": 20}
    notes, recipe = (Note("odd", 1, awkward_text),), Recipe(where={"Ward (!=)": ["CDU", ""], "Age (>)": ["17"]})
    inputs = replace(
        posterior.inputs,
        census=replace(default_fit.census, arrivals=None, departures=None, notes=notes, recipe=recipe),
        spec=eb.spec(default_fit.spec, calendar={"shifts": shifts}),
        has_arrivals=False,
    )
    failure = {"check": "r_hat", "value": 1.3, "passed": False, "advice": "The chains disagree."}
    checks = [failure, *({**row, "passed": True} for row in posterior.checks[1:])]
    of_arrivals = ("stay_shape", "turning_away", "arrival_noise", "exit_effect")
    draws = {name: values[:, :10] for name, values in posterior.draws.items() if name not in of_arrivals}
    draws["lasting_elasticity"] = draws.pop("exit_elasticity")
    return eb.Fit(replace(posterior, model=model_for(inputs), draws=draws, checks=checks))


@pytest.fixture(scope="session")
def awkward_report(awkward_fit, tmp_path_factory):
    """Its report, and the warnings that writing it gave."""
    with pytest.warns(eb.EdbayesWarning) as caught:
        path = awkward_fit.report(tmp_path_factory.mktemp("report") / "page.html", [80, 300], name=AWKWARD_NAME)
    return path, [str(one.message) for one in caught]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="the browser test needs playwright")
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("the browser test needs chromium on the PATH")
    with playwright.sync_playwright() as driver:
        opened = driver.chromium.launch(executable_path=program)
        yield opened
        opened.close()
