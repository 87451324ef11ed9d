"""What a year of data can say of seasons, and what stands in for the rest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.analysis.risk.counts import period_histories
from edbayes.analysis.risk.exposure import exposure_of
from edbayes.model.catalogue import model_for
from edbayes.model.effects import choose_effects
from edbayes.model.inputs import prepare_inputs


def model_of(name, tz, **settings):
    """Of 53 simulated weeks from 1 January 2024."""
    data = eb.read(eb.simulate(name, 53, tz=tz, seed=1), tz=tz)
    return model_for(prepare_inputs(data, eb.spec(name, **settings)))


def at_centre(model, draws, **effects):
    """Draws that all lie where a search for the mode starts, but for these effects on arrivals."""
    guesses, names = model.guesses, model.inputs.effects.names
    free = {
        name: prior.constrain(np.full((1, draws, *prior.shape), guesses.get(name, prior.typical), float))
        for name, prior in model.priors.items()
    }
    for name, value in effects.items():
        free["arrival_effect"][..., names.index(name)] = value
    return replace(model.posterior(free), stats={"diverging": np.zeros((1, draws))})


@pytest.mark.parametrize(
    ("tz", "slowest"), [("Europe/London", 12), ("Pacific/Auckland", 6), ("Asia/Singapore", None), (None, None)]
)
def test_the_prior_expects_longer_stays_at_midwinter(tz, slowest):
    model, days = model_of("default", tz), pd.date_range("2025-01-01", periods=365)
    seasonal = np.char.startswith(model.inputs.effects.names, "annual")
    row, design = model.inputs.effects.design(days, None)
    speed = design[row] @ (seasonal * model.priors["exit_effect"].centre)
    assert not np.any(model.priors["arrival_effect"].centre)
    assert speed.min() == pytest.approx(-eb.spec()["effects"]["winter"] if slowest else 0, abs=1e-4)
    assert not slowest or days[speed.argmin()].month == slowest


def test_occupancy_alone_takes_winter_on_its_load():
    model = model_of("default", "Europe/London")
    alone = model_for(replace(model.inputs, has_arrivals=False))
    assert alone.priors["arrival_effect"].centre.tolist() == (-model.priors["exit_effect"].centre).tolist()


def test_the_past_change_is_a_random_walk_that_stays_where_it_ended():
    census = replace(model_of("default", None).inputs.census, arrivals=None, departures=None)
    effects = choose_effects(eb.spec(effects={"annual": "1%", "past_change": "20%"}), census, None)
    walks = np.char.startswith(effects.names, "past change")
    row, design = effects.design(pd.date_range("2024-01-01", periods=600), None)
    waves = (design * list(effects.scales.values()))[row][:, walks]
    for first, last in ((0, 365), (0, 182), (120, 370)):  # four waves hold most of its variance
        assert ((waves[last] - waves[first]) ** 2).sum() == pytest.approx(0.2**2 * (last - first) / 365, rel=0.15)
    assert np.ptp(waves[370:], axis=0).max() == 0 and abs(waves[:371].mean(0)).max() < 0.001
    assert not effects.unbending(371)[walks].any()
    assert not choose_effects(eb.spec(), eb.read(eb.simulate("default", 104, seed=1)), None).fitted_days


@pytest.mark.parametrize("name", ["default", pytest.param("patients", marks=pytest.mark.slow)])
def test_a_step_that_was_seen_once_comes_round_again_in_some_histories(name):
    """Arrivals fell by 30% in March. If that was a season, January's come back, and May's stay low."""
    settings = {"calendar": {"changes": "2024-03-04"}, "effects": {"yearly_change": 0, "winter": 0}}
    model = model_of(name, "Europe/London", **settings)
    posterior = at_centre(model, 10, **{"change: 2024-03-04": np.log(0.7)})

    def arrivals(month):
        time = pd.date_range(month, periods=336, freq="h", tz="Europe/London")
        ((_, histories),) = period_histories(posterior, time, 10, 0, [eb.Scenario()])
        return np.array(histories.map(lambda paths: paths.arrivals.mean(), 8, with_arrivals=True))

    with pytest.warns(eb.EdbayesWarning, match="cannot be told from drift|may be a season.*chance of 30%") as caught:
        exposure_of(posterior, "2026-01")
    january, may = arrivals("2026-01-12"), arrivals("2026-05-11")
    assert len(caught) == 2 and np.ptp(np.log(may)) < 0.3
    assert np.sort(january / may.mean()) == pytest.approx([1] * 7 + [1 / 0.7] * 3, rel=0.12)


def test_a_change_whose_date_the_data_holds_twice_is_no_season():
    effects = model_of("default", "Europe/London", calendar={"changes": "2024-03-04"}).inputs.effects
    once, twice = (pd.date_range("2024-01-01", end, freq="h") for end in ("2025-02-01", "2025-04-01"))
    assert (effects.seen_once(once), effects.seen_once(twice)) == (["2024-03-04"], [])


def test_arrivals_too_few_to_use_leave_the_walk_whole():
    census = eb.read(eb.simulate("default", 53, seed=1))
    few = replace(census, arrivals=np.where(np.arange(len(census)) < 100, census.arrivals, np.nan))
    counted, barely, none = (
        prepare_inputs(one, eb.spec()).effects.scales["past change 1"]
        for one in (census, few, replace(census, arrivals=None, departures=None))
    )
    assert barely == none == 2 * counted
