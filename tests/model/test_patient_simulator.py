"""The simulator of single patients: against closed forms, against the likelihood, and from the present."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from patient_logs import START, census_of, model_of, posterior_at, visit_log
from scipy import stats

import edbayes as eb
from edbayes.kernels.jit import limit_threads
from edbayes.model.histories import Horizon
from edbayes.model.patients.checks import stay_checks, turning_away_check
from edbayes.sampling.density import StandardVector

YEAR = pd.date_range(START, periods=52 * 168, freq="h")


@pytest.fixture(scope="module")
def model():
    return model_of(census_of(visit_log()), patients={"target": "4h"})


@pytest.fixture(scope="module")
def plain():
    """Of a log with two columns of times."""
    return model_of(census_of(visit_log()[["arrival", "departure"]]))


def stays_of(posterior, *scenarios, limits=(4,)):
    histories = posterior.histories(YEAR, 1, 0, eb.Scenario(), *scenarios)
    return [histories.stays(0, limits, np.zeros(len(YEAR), int), one) for one in range(len(scenarios) + 1)]


def test_with_no_crowding_it_is_a_queue_with_endless_servers(plain):
    (found,) = stays_of(posterior_at(plain, arrivals_per_hour=5, median_work=2, work_spread=0.6), limits=(1, 4))
    law = stats.lognorm(0.6, scale=2)
    assert found.visits.sum() == pytest.approx(5 * len(YEAR), rel=0.015)
    assert found.hours.sum() / found.visits.sum() == pytest.approx(law.mean(), rel=0.01)
    np.testing.assert_allclose(found.over.sum((0, 1, 2)) / found.visits.sum(), law.sf([1, 4]), atol=0.006)
    assert found.occupancy.mean() == pytest.approx(5 * law.mean(), rel=0.02)
    assert found.occupancy.var() == pytest.approx(5 * law.mean(), rel=0.08)


def test_its_visits_have_the_law_that_the_likelihood_gives_them(model):
    """At the true parameters, each entry of the gradient has mean zero."""
    rng, free = np.random.default_rng(0), StandardVector(model)
    names = [name for name, prior in model.priors.items() if prior.kind == "normal"]
    given = {name: 0.4 * model.priors[name].draw(1, rng)[0] for name in names}
    posterior = posterior_at(model, full_elasticity=0.5, arrivals_per_hour=3.3, **given)
    truth = free.logs(np.hstack([p.unconstrain(posterior.values_at(0)[name]) for name, p in model.priors.items()]))
    census, scores = model.inputs.census, []
    histories, zero = posterior.histories(census.time, 1, 0), census.time[:1].as_unit("s").asi8[0]
    for block in range(60):
        table = histories.visits(0, block=block)
        times = {name: zero + 3600 * table[name].to_numpy() for name in ("arrival", "ready", "departure")}
        stream = table["stream"].map(model.kinds.streams.index).to_numpy()
        visits = replace(
            census.visits,
            **times,
            stream=stream,
            admitted=table["admitted"].to_numpy(np.int8),
            closed_in_batch=table["closed_in_batch"].to_numpy(),
        )
        same = replace(model, inputs=replace(model.inputs, census=replace(census, visits=visits)))
        scores.append(same.likelihood(truth, np.zeros((len(model.parameters.series), model.days)))[1])
    places = np.hstack([model.likelihood.places[name] for name in (*names, "median_work", "work_spread")])
    scores = np.array(scores)[:, places]
    scores = scores[:, (scores != 0).all(0)]
    z = scores.mean(0) / scores.std(0) * np.sqrt(len(scores))
    assert len(z) > 400
    assert np.abs(z).max() < 5
    assert np.mean(z**2) < 1.5


def test_a_scenario_has_the_baselines_patients(model):
    histories = posterior_at(model).histories(YEAR[:500], 1, 0, eb.Scenario(), eb.Scenario(arrivals={"minors": "-20%"}))
    today, fewer = histories.visits(0, 0), histories.visits(0, 1)
    both = today.merge(fewer, on=["arrival", "stream", "admitted"])
    assert len(both) == len(fewer) < len(today)
    np.testing.assert_allclose(both["departure_x"], both["departure_y"])
    assert set(today.loc[~today["arrival"].isin(fewer["arrival"]), "stream"]) == {"minors"}


def test_each_lever_moves_its_own_patients_by_its_amount(model):
    changes = {"stay": {"minors": "-10%"}}, {"stay": "admitted=-60min"}, {"boarding": "-100%"}
    at_night = eb.Scenario(arrivals="-100%", during="0-6")
    posterior = posterior_at(model, boards=1.4)
    today, minors, admitted, unboarded, closed = stays_of(posterior, *(eb.Scenario(**c) for c in changes), at_night)
    major, minor = map(model.kinds.streams.index, ("majors", "minors"))

    def mean(found, stream, outcome):
        return found.hours[0, stream, outcome] / found.visits[0, stream, outcome]

    assert mean(minors, minor, 0) == pytest.approx(0.9 * mean(today, minor, 0))
    assert [mean(minors, major, 0), mean(admitted, major, 0)] == pytest.approx([mean(today, major, 0)] * 2)
    assert mean(today, major, 1) - mean(admitted, major, 1) == pytest.approx(1, abs=0.1)
    assert mean(today, major, 1) - mean(unboarded, major, 1) == pytest.approx(0.8 * np.exp(0.5 + 0.7**2 / 2), rel=0.15)
    assert closed.visits.sum() / today.visits.sum() == pytest.approx(0.75, abs=0.01)
    with pytest.raises(eb.InputError, match="leaves no stay"):
        stays_of(posterior, eb.Scenario(stay="minors=-5h"))


def test_threads_do_not_change_a_result(model):
    found = []
    for threads in (1, 3):
        with limit_threads(threads):
            found.append(
                posterior_at(model, day_size=0.1).histories(YEAR[:200], 4, 0).map(lambda paths: paths.occupancy, 2)
            )
    np.testing.assert_array_equal(*found)
    assert len({one.tobytes() for one in found[0]}) == 4


def test_a_runaway_is_stopped_and_reported(plain):
    posterior = posterior_at(plain, full_elasticity=0.01)
    today, flooded = stays_of(posterior, eb.Scenario(arrivals="+300%"))
    assert flooded.ran_away
    assert not today.ran_away
    assert np.isnan(flooded.visits).all()
    assert 3 * plain.inputs.profile.seen[1] < flooded.occupancy[-1] == flooded.occupancy.max() < 500


def test_records_closed_in_a_batch_are_simulated_as_they_were_recorded():
    table = visit_log(days=60)[["arrival", "departure"]]
    closing = table["arrival"].dt.normalize() + pd.Timedelta("23:50:00")
    left_open = (np.random.default_rng(0).random(len(table)) < 0.1) & (table["departure"] < closing)
    with pytest.warns(eb.EdbayesWarning, match="end at exactly 23:50"):
        model = model_of(census_of(table.assign(departure=closing.where(left_open, table["departure"]))))
    visits = posterior_at(model).histories(YEAR, 1, 0).visits(0)
    assert visits["closed_in_batch"].mean() == pytest.approx(left_open.mean(), rel=0.15)
    np.testing.assert_allclose(visits.loc[visits["closed_in_batch"], "departure"] % 24, 23 + 50 / 60, atol=0.01)


def test_each_outcome_has_its_own_hours_for_records_closed_in_a_batch():
    """Admissions are entered by midnight, where the records of those who went home are forgotten at any hour."""
    table = visit_log(days=90, per_hour=12)[["arrival", "departure", "admitted"]]
    closing, admitted = table["arrival"].dt.normalize() + pd.Timedelta("23:50:00"), table["admitted"] == "yes"
    chance = np.where(admitted, 0.9 * (table["arrival"].dt.hour >= 20), 0.1)
    left_open = (np.random.default_rng(0).random(len(table)) < chance) & (table["departure"] < closing)
    with pytest.warns(eb.EdbayesWarning, match="end at exactly 23:50"):
        model = model_of(census_of(table.assign(departure=closing.where(left_open, table["departure"]))))
    visits = posterior_at(model).histories(YEAR, 1, 0).visits(0).query("arrival % 24 < 20")
    early = visits.groupby("admitted")["closed_in_batch"].mean()
    assert early[True] < 0.1 * early[False]


def ahead_of(model, census, origin=300, paths=400, surge=(0,) * 7):
    horizon = Horizon(replace(model.inputs, census=census), np.array([origin]), 6, np.array(surge), 1, 0, paths)
    return model.continuation(posterior_at(model, day_size=0.02), replace(horizon, with_arrivals=True, over=4))(0)


def test_a_forecast_knows_nothing_after_its_origin_and_no_outcome(model):
    census, origin = model.inputs.census, 300
    visits, now = census.visits, census.time[[origin]].as_unit("s").asi8[0]
    later = {
        name: np.where(t >= now, t + 5000, t)
        for name in ("arrival", "ready", "departure")
        if len(t := getattr(visits, name))
    }
    changed = replace(
        census,
        occupancy=census.occupancy + 9 * (np.arange(len(census)) > origin),
        arrivals=census.arrivals + 9 * (np.arange(len(census)) >= origin),
        visits=replace(visits, **later, admitted=(1 - visits.admitted.clip(0)).astype(np.int8)),
    )
    np.testing.assert_equal(ahead_of(model, census), ahead_of(model, changed))
    np.testing.assert_equal(*(ahead_of(model, replace(one, visits=None)) for one in (census, changed)))


def test_those_present_leave_as_their_time_so_far_implies(plain):
    census, origin, values = plain.inputs.census, 302, posterior_at(plain).values_at(0)
    visits, now = census.visits, census.time[[origin]].as_unit("s").asi8[0]
    ages = (now - visits.arrival[(visits.arrival < now) & (visits.departure >= now)]) / 3600
    law = stats.lognorm(values["work_spread"][0], scale=values["median_work"][0])
    horizon = Horizon(plain.inputs, np.array([origin]), 6, np.zeros(7), 1, 0, 2000, eb.Scenario(arrivals="-100%"))
    found = plain.continuation(posterior_at(plain), replace(horizon, over=4))(0)
    staying = [(law.sf(ages + hours) / law.sf(ages)).sum() for hours in range(7)]
    np.testing.assert_allclose(found.occupancy[0].mean(1), staying, atol=0.12)
    assert found.breaches[0].sum(0).mean() == pytest.approx((law.sf(4) / law.sf(ages[ages < 4])).sum(), abs=0.12)


def test_counts_alone_start_from_the_reading_and_a_surge_adds_to_it(model):
    counts = replace(model.inputs.census, visits=None)
    usual, surged = ahead_of(model, counts), ahead_of(model, counts, surge=(0, 0, 20, 0, 0, 0, 0))
    assert (usual.occupancy[0, 0] == counts.occupancy[300]).all()
    np.testing.assert_array_equal((surged.occupancy - usual.occupancy)[0, :3].mean(1), [0, 0, 20])
    assert usual.occupancy[0, 6].mean() == pytest.approx(
        ahead_of(model, model.inputs.census).occupancy[0, 6].mean(), rel=0.1
    )


def checked(change=lambda table: 1.0, **given):
    """The checks that fail, for a log whose log-normal stays are multiplied by `change`."""
    table, rng = visit_log(days=60, per_hour=4)[["arrival"]], np.random.default_rng(5)
    hours = rng.lognormal(np.log(2), 0.5, len(table)) * change(table)
    model = model_of(census_of(table.assign(departure=table["arrival"] + pd.to_timedelta(hours, "h").round("s"))))
    posterior = posterior_at(model, 30, **{"median_work": 2, "work_spread": 0.5} | given)
    return {row["check"] for row in stay_checks(model, posterior) if not row["passed"]}


def by_day(table):
    return np.random.default_rng(6).lognormal(0, 0.2, 366)[table["arrival"].dt.day_of_year]


def when_busy(table):
    came = table["arrival"].to_numpy()
    return ((np.arange(len(came)) - np.searchsorted(came, came - np.timedelta64(2, "h")) + 2) / 10) ** 0.5


def test_a_unit_that_turns_patients_away_fails_that_check():
    table, inside, taken = visit_log(days=60, per_hour=4)[["arrival", "departure"]].dropna(), [], []
    for arrival, departure in table.itertuples(index=False):
        inside = [leaves for leaves in inside if leaves > arrival]
        taken.append(len(inside) < 12)
        inside += [departure] * taken[-1]
    assert turning_away_check(model_of(census_of(table)).inputs)["passed"]
    assert not turning_away_check(model_of(census_of(table[taken])).inputs)["passed"]


def test_the_true_model_passes_every_check():
    assert not checked()


@pytest.mark.parametrize(
    ("check", "fault"),
    [
        ("mean stay", {"median_work": 2.4}),
        ("stays by kind", {"work_spread": 0.8}),
        ("stays by hour", {"change": lambda table: np.where(table["arrival"].dt.hour < 3, 1.5, 1)}),
        ("stays by crowding", {"change": when_busy}),
        ("spread of a day's share", {"change": by_day}),
        ("runaways", {"full_elasticity": 0.01, "arrivals_per_hour": 20}),
    ],
)
def test_each_check_can_fail(check, fault):
    assert check in checked(**fault)
