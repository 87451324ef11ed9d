"""Every answer is written against `Model`, so a model that the package has never seen gets them all."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toy_model
from scipy.stats import norm

import edbayes as eb
from edbayes.analysis.risk.exposure import exposure_of
from edbayes.analysis.risk.longrun import _tally
from edbayes.analysis.thresholds import resolve_thresholds
from edbayes.model.histories import Histories
from edbayes.model.inputs import prepare_inputs
from edbayes.sampling.sampler import sample
from edbayes.sampling.settings import Sampling

PACKAGE = Path(eb.__file__).parent


@pytest.fixture(scope="module")
def toy():
    """Of a department with 10 arrivals an hour, who stay 5 hours."""
    hours = pd.date_range("2024-01-01", periods=4 * 168, freq="h")
    occupancy = toy_model.walk(10, 5, 50, np.random.default_rng(0).standard_normal((len(hours), 1))).occupancy
    census = eb.read(pd.DataFrame({"time": hours, "occupancy": occupancy[:, 0]}))
    return eb.Fit(sample(toy_model.Toy(prepare_inputs(census, eb.spec("paper"))), Sampling(1, chains=2, draws=100)))


def loads_of(fit):
    values = fit._posterior.values()
    return values["per_hour"] * values["mean_stay"], values["mean_stay"]


def chance_over(level, load):
    return norm.sf(level + 0.5, load, np.sqrt(load))


def test_the_toy_is_small_and_is_fitted(toy):
    assert len(Path(toy_model.__file__).read_text(encoding="utf-8").splitlines()) < 100
    stay = toy.summary(interval=0.99).set_index("parameter").loc["mean_stay"]
    assert stay["lower"] < 5 < stay["upper"] < 7
    assert [variable.name for variable in toy._posterior.model.pymc_model().basic_RVs][-1] == "occupancy"


def test_the_toy_gets_its_risk(toy):
    assert toy.risk(58)["mean"][0] == pytest.approx(chance_over(58, loads_of(toy)[0]).mean(), rel=0.02)


def test_the_toy_gets_its_what_ifs(toy):
    load, row = loads_of(toy)[0], toy.what_if(58, arrivals="+5%").iloc[0]
    assert row["mean"] == pytest.approx(np.mean(chance_over(58, 1.05 * load) / chance_over(58, load)), rel=0.02)
    assert row[["occupancy_ratio", "stay_ratio"]].tolist() == pytest.approx([1.05, 1], abs=0.002)


def test_the_toy_gets_its_capacity(toy):
    needed = next(level for level in range(100) if chance_over(level, loads_of(toy)[0]).mean() <= 0.05)
    assert toy.capacity(0.95)["places"][0] == needed


def test_the_toy_gets_its_forecast(toy):
    (load, stay), hours = loads_of(toy), np.arange(1, 7)[:, None]
    expected = load + (toy.census.occupancy[-1] - load) * np.exp(-hours / stay)
    np.testing.assert_allclose(toy.forecast(6)["mean"], expected.mean(1), atol=0.25)


def test_what_the_toy_lacks_is_refused(toy):
    with pytest.raises(eb.InputError, match="no lever 'noise', only arrivals, stay"):
        toy.what_if(58, noise="-10%")
    with pytest.raises(eb.InputError, match="cannot forecast arrivals"):
        toy.forecast(of="arrivals")
    with pytest.raises(eb.InputError, match="do not slow each other"):
        toy.crowding()


@pytest.mark.parametrize("threshold", [70, "1.1x"])
def test_counting_paths_agrees_with_the_kernel_that_keeps_none(threshold):
    posterior = eb.stated("default", weeks=12)._posterior
    exposure, thresholds = exposure_of(posterior), resolve_thresholds(posterior.inputs, threshold)
    histories = posterior.histories(exposure.time, 1, 0, eb.Scenario(), eb.Scenario(stay="-5%"))
    asked = 0, range(12), _tally(posterior, exposure, thresholds)
    for counted, kernel in zip(Histories.tally(histories, *asked), histories.tally(*asked), strict=True):
        np.testing.assert_allclose(counted.mean(-1), kernel.mean(-1), rtol=0.06, atol=2)


def sources(*folders):
    return {path: path.read_text(encoding="utf-8") for folder in folders for path in (PACKAGE / folder).rglob("*.py")}


def test_no_answer_asks_which_model_it_has():
    asks = re.compile(
        r"model\.(hourly|default|paper|format1|patients)\b|has_arrivals|has_crowding|isinstance\(\S*model"
    )
    found = sources("analysis", "plots", "report", "api", "cli")
    assert [path.name for path, text in found.items() if asks.search(text)] == []


def test_format_1s_model_is_in_one_place():
    knowing = {path.relative_to(PACKAGE).as_posix() for path, text in sources("").items() if "model.format1" in text}
    assert {path for path in knowing if "format1/" not in path} == {"model/catalogue.py", "model/spec.py"}
