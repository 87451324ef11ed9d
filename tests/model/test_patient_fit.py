"""A fit of the patient model is an ordinary one."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from patient_logs import ROLES, census_of, model_of, posterior_at, visit_log

import edbayes as eb
from edbayes.errors import gathered_caveats
from edbayes.model.catalogue import prepare_model
from edbayes.model.compat import import_arviz, import_pymc
from edbayes.sampling.density import StandardVector

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.caveats("quick fit", "short chains")


@pytest.fixture(scope="module")
def census():
    return census_of(visit_log(days=28))


@pytest.fixture(scope="module")
def fit(shared_fit, census):
    return shared_fit("patients", census, "patients", quick=True, target="4h", changes="2024-01-15", chains=2)


def test_it_recovers_a_simulated_department(fit):
    table = fit.summary().set_index("parameter")
    assert table.loc["arrivals_per_hour", "mean"] == pytest.approx(2.8, rel=0.25)
    # A pool's median is only the centre that its legs are drawn to. The data show the leg's own.
    draws = fit.idata.posterior
    pool, leg = draws["median_work"].sel(pool="boarding"), draws["leg_work"].sel(leg_work_entry="majors, boarding")
    assert float((pool * np.exp(leg)).mean()) == pytest.approx(np.exp(0.5), rel=0.25)
    assert fit.check().set_index("check").loc[["mean stay", "stays by kind", "stays by hour"], "passed"].all()
    row = fit.what_if(16, arrivals="+10%", effort=0.1).iloc[0]
    assert row["occupancy_ratio_lower"] - 0.02 < 1.1 < row["occupancy_ratio_upper"]


def test_a_saved_fit_has_format_3_and_no_visit(fit, census, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    with h5py.File(path) as file:
        assert np.ravel(file.attrs["edbayes_format"])[0] == 3
        sizes, totals = set(), json.loads(file.attrs["details"])["patients"]["observed"]
        file.visititems(lambda _, one: sizes.update(getattr(one, "shape", ())))
    assert max(*sizes, *map(len, totals.values())) < len(census.visits) / 2
    assert fit._posterior.inputs.census.visits is None
    pd.testing.assert_frame_equal(eb.load(path).forecast(hours=3), fit.forecast(hours=3))


def test_format_3_still_opens():
    """A fit of a simulated log, and the answers that it gave when it was saved."""
    expected, fit = json.loads((FIXTURES / "format-3.json").read_text()), eb.load(FIXTURES / "format-3-patients.nc")
    np.testing.assert_allclose(fit.summary()["mean"], expected["summary"], rtol=1e-9)
    row = fit.what_if(14, arrivals={"minors": "-20%"}, boarding="-30%", effort=0.2).iloc[0]
    np.testing.assert_allclose(row[["mean", "baseline", "stay_ratio"]].astype(float), expected["what-if"], rtol=0.05)
    np.testing.assert_allclose(fit.forecast(6)["mean"], expected["forecast"], rtol=0.02)


def test_it_keeps_the_logs_shares(fit, census):
    visits, observed = census.visits, fit._posterior.model.observed
    stay = visits.departure - visits.arrival
    stay = stay[np.isfinite(stay) & (visits.arrival >= census.time[:1].as_unit("s").asi8[0])]
    for by in ("kind", "slot", "day"):
        count, _, over = observed.over(by, 4).reshape(-1, 3).sum(0)
        assert over / count == pytest.approx((stay > 4 * 3600).mean(), abs=0.002)
    assert np.isnan(observed.over("day", 4.1)[:, 2]).all()


@pytest.mark.slow
def test_the_other_answers_work(fit, census):
    assert 0 < fit.risk(16, effort=0.1)["mean"].iloc[0] < 0.3
    assert fit.what_if(16, boarding="-50%", effort=0.1)["upper"].iloc[0] < 1
    assert fit.capacity(effort=0.1)["places"].iloc[0] == pytest.approx(np.quantile(census.occupancy, 0.95), abs=4)
    with pytest.warns(eb.EdbayesWarning, match="before-and-after"):
        assert fit.impact(16, effort=0.1)["mean"].iloc[0] == pytest.approx(1, abs=0.15)
    assert fit.check(census_of(visit_log(days=42, per_hour=4.5)[-1400:]))["passed"].mean() < 1


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_leaves_out_a_day_of_visits(fit):
    found = fit.log_likelihood()
    assert found.log_likelihood["visits"].shape == (2, 50, 28)
    assert np.isfinite(import_arviz().loo(found, pointwise=True).pareto_k).all()
    with pytest.raises(eb.InputError, match="Give 1 day"):
        fit.log_likelihood(block="1h")
    with pytest.raises(eb.InputError, match="no sensitivity"):
        fit.sensitivity(16)


def test_small_streams_are_pooled_and_none_is_dropped():
    table = visit_log()
    table["stream"] = table["stream"].where(table.index % 4 > 0, [f"clinic {k % 60}" for k in range(len(table))])
    model = model_of(census := census_of(table))
    assert len(model.kinds.streams) == len(census.visits.streams) > 15
    assert len(model.kinds.groups) == 3
    assert len(model.kinds.forms) < 9
    assert model.likelihood._stays.spans.weight.sum() == pytest.approx(
        model.records.counted.sum() + (model.records.counted & model.records.boarded).sum(), abs=2
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("default", {"target": "4h"}, "Add --model patients"),
        ("patients", {"mean_stay": "4h"}, "Leave out the mean stay"),
        ("patients", {"sampler": "pymc"}, "sampled by nutpie"),
    ],
)
def test_options_of_the_other_model_are_refused(census, model, options, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit(census, model, **options)


def test_what_it_cannot_use_is_refused(census):
    with pytest.raises(eb.InputError, match="needs a visit log"):
        eb.fit(census.table, "patients")
    with pytest.raises(eb.InputError, match="the patient model has no 'sigma1'"):
        eb.spec("patients", noise={"sigma1": 1})
    with pytest.raises(eb.InputError, match="only the patient model has 'haste'"):
        eb.spec("default", patients={"haste": 1})


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table[table["admitted"] == "yes"],
        lambda table: table.drop(columns="admitted"),
        lambda table: table.drop(columns=["ready", "stream"]),
        lambda table: table.assign(admitted=table["admitted"].where(table.index % 5 > 0)),
        lambda table: table[table["arrival"].dt.hour.between(8, 17)],
        lambda table: table.assign(**{name: table[name] + pd.Timedelta("78D") for name in table.columns[:3]}),
    ],
    ids=["all admitted", "ready alone", "outcomes alone", "outcomes missing", "closed at night", "clock change"],
)
def test_any_log_has_a_likelihood_and_histories(change):
    table = change(visit_log(per_hour=5))
    table = table.assign(**{name: table[name].dt.tz_localize("UTC") for name in table.select_dtypes("datetime")})
    with gathered_caveats():  # the reader's, on what was changed
        census = eb.read(table, tz="Europe/London", columns={role: role for role in ROLES if role in table})
    weather = pd.DataFrame({"time": census.time, "heat": np.sin(np.arange(len(census)) / 9)})
    model = prepare_model(census, eb.spec("patients", patients={"target": "30min"}), weather)
    free = StandardVector(model)
    found = model.likelihood(free.logs(free.guess), np.zeros((len(model.parameters.series), model.days)))
    assert all(np.isfinite(part).all() for part in found)
    occupancy = posterior_at(model).histories(census.time, 1, 0).paths(0).occupancy
    assert occupancy.mean() == pytest.approx(np.nanmean(census.occupancy), rel=0.4)


@pytest.mark.slow
def test_it_takes_own_priors():
    census, prior = census_of(visit_log()[["arrival", "departure"]]), import_pymc().Uniform.dist(0.3, 0.31)
    fit = eb.fit(census, "patients", priors={"burst_size": prior}, quick=True, seed=1, chains=2)
    table = fit.summary().set_index("parameter")["mean"]
    assert 0.3 < table["burst_size"] < 0.31
    assert table["arrivals_per_hour"] == pytest.approx(2.8, rel=0.15)
