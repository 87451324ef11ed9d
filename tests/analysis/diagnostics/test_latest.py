"""New data against a fit."""

import numpy as np
import pytest
import stepped

import edbayes as eb
from edbayes.model.hourly.flows import Flow, _sd


def later(**ratios):
    """Four weeks that follow `default_fit`, with arrivals or stays at these ratios to its own, and no drift."""
    model = eb.spec(level={"enabled": False}, pace={"enabled": False})
    department = stepped.department(21, "2025-01-01", model=model, **{k: 1 / ratio for k, ratio in ratios.items()})
    table = stepped.history(department, 5)[16 * 168 + 2 : 20 * 168]
    return table.assign(time=table["time"].dt.tz_localize("Europe/London"))


def failed(table):
    return table[~table["passed"]].set_index("check")


def test_more_of_the_same_passes(default_fit, simulated):
    table = default_fit.check(simulated[16 * 168 :])
    assert table["check"].tolist() == ["new readings", "new arrivals", "new stays", "new forecasts"]
    assert table["passed"].all() and "2024-04-22 to 2024-05-20" in table["advice"][1]


@pytest.mark.parametrize(("lever", "check", "ratio"), [("arrivals", "new arrivals", 1.3), ("stay", "new stays", 0.7)])
def test_it_tells_arrivals_from_stays(default_fit, lever, check, ratio):
    found = failed(default_fit.check(later(**{lever: ratio})))
    assert {"new arrivals", "new stays"} & set(found.index) == {check}
    assert found["value"][check] == pytest.approx(ratio, rel=0.12)
    assert "--change 2024-04-" in found["advice"][check]


def test_with_occupancy_alone_it_says_that_it_cannot_tell(default_fit):
    assert "can't tell" in failed(default_fit.check(later(arrivals=1.5).iloc[:, :2]))["advice"]["new occupancy"]


def test_a_forecast_from_busier_data_warns(default_fit):
    with pytest.warns(eb.EdbayesWarning, match=r"no longer looks like.*arrivals ran \d\d% above"):
        default_fit.forecast(1, data=later(arrivals=1.3))


def test_a_frozen_feed_and_a_jumpy_one_fail(default_fit):
    table = later().iloc[:, :2]
    assert "new readings" in failed(default_fit.check(table.assign(occupancy=50))).index
    jumps = np.random.default_rng(0).integers(0, 25, len(table)) - 12
    assert (
        "new forecasts" in failed(default_fit.check(table.assign(occupancy=(table["occupancy"] + jumps).clip(0)))).index
    )


def test_too_little_or_old_data_is_pointed_out(default_fit, simulated):
    with pytest.raises(eb.InputError, match="has 5 new readings"):
        default_fit.check(simulated[: 16 * 168 + 5])
    with pytest.warns(eb.EdbayesWarning, match="ends inside the fitted period"):
        default_fit.check(simulated[: 10 * 168])


def test_the_sd_of_a_total_is_that_of_its_covariance_matrix():
    posterior, rng, hour = eb.stated("default")._posterior, np.random.default_rng(0), np.arange(30)
    rates = posterior.model.rates(posterior, np.zeros((1, 0))).draw(0)
    flow = Flow(np.zeros(30), np.ones(30), rng.uniform(size=30), rng.normal(0, 9, (30, len(rates.size))))
    covariances = rates.size**2 * rates.decay ** np.abs(hour[:, None] - hour)[..., None]
    total = flow.variance.sum() + np.einsum("sk,stk,tk", flow.loading, covariances, flow.loading)
    assert _sd(flow, rates) == pytest.approx(total**0.5)
