"""A statistician's own priors, data and terms, from `build_model` back into `fit`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from references import statsmodels_smoother
from scipy.stats import norm

import edbayes as eb
from edbayes.model.build import built_from
from edbayes.model.compat import import_arviz, import_pymc
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.statements import statement

pm = import_pymc()
pytestmark = [pytest.mark.caveats("short chains"), pytest.mark.filterwarnings("ignore:Numba will use object mode")]
DAYS = pd.date_range("2024-01-01", periods=45)
WAVE = np.sin(np.arange(len(DAYS)) / 3)
QUICK = {"chains": 2, "draws": 200, "seed": 1, "progress": False}


@pytest.fixture(scope="module")
def table():
    """Six weeks of whole patients, whose arrivals swing by 20% with WAVE. The mean stay is 4 hours."""
    rng, time = np.random.default_rng(1), pd.date_range("2024-01-01", periods=42 * 24, freq="h")
    arrivals = rng.poisson(np.where(time.hour < 8, 6, 15) * np.exp(0.2 * WAVE[:42].repeat(24)))
    occupancy = [40]
    for arrived in arrivals[:-1]:
        occupancy.append(rng.binomial(occupancy[-1], 0.75) + arrived)
    return pd.DataFrame({"time": time, "occupancy": occupancy, "arrivals": arrivals})


def extended(table, model="paper-trapezoid"):
    with pm.Model(coords={"day": DAYS}) as built:
        wave = pm.Deterministic("wave", pm.Normal("height", 0, 0.3) * WAVE, dims="day")
        eb.build_model(table, model, arrival_term=wave, priors={"sigma2": pm.Uniform.dist(0.1, 0.2)})
        pm.Normal("audit", built["mean_stay"], 0.005, observed=4.05)
    return built


@pytest.fixture(scope="module")
def saved(table, made_once):
    return made_once("own", lambda out: eb.fit(table, extended(table), out=out, thresholds={"busy": 70}, **QUICK))


@pytest.fixture(scope="module")
def fit(saved):
    return eb.load(saved)


def test_the_prior_the_audit_and_the_term_all_act(fit):
    found = fit.summary(interval=0.99).set_index("parameter")
    assert 0.1 < found.loc["sigma2", "lower"] < found.loc["sigma2", "upper"] < 0.2
    assert found.loc["mean_stay", "mean"] == pytest.approx(4.05, abs=0.005)
    assert 0.12 < found.loc["height", "lower"] < 0.2 < found.loc["height", "upper"] < 0.28
    assert found.loc["height", "r_hat"] < 1.05
    assert "audit ~ Normal(mu=mean_stay, sigma=0.005)" in fit.notes[-1]
    assert "sigma2 ~ Uniform(lower=0.1, upper=0.2)" in " ".join(repr(fit).split())


def test_a_prior_prints_with_its_parameters():
    with pm.Model() as model:
        size = pm.Gamma("size", mu=0.2, sigma=0.1)
        pm.Normal("spread", [1, 2, 3, 4, 5], 2 * size)
        pm.Truncated("cut", pm.Laplace.dist(0, 3), lower=1, size=2)
        pm.CustomDist("mine", 2.5, logp=lambda value, scale: -abs(value / scale))
    found = [statement(one, model.basic_RVs) for one in model.basic_RVs]
    assert found[:2] == ["size ~ Gamma(alpha=4, scale=0.05)", "spread ~ Normal(mu=[1, 2, 3, 4, …], sigma=f(size))"]
    assert found[2].endswith("(0, 3, 1, inf)") and found[3].endswith("(2.5)")


def test_arviz_gets_the_users_data_from_the_fit_and_from_its_file(fit, saved):
    for idata in (fit.idata, import_arviz().from_netcdf(saved)):
        assert idata["observed_data"]["audit"].item() == 4.05
        again = idata["posterior_predictive"]["audit"]
        errors = again - idata["posterior"]["mean_stay"].sel(draw=again["draw"])
        assert float(errors.std()) == pytest.approx(0.005, rel=0.3)
        assert float(idata["prior_predictive"]["audit"].std()) > 0.1
        assert idata["posterior"]["arrival_rate"].sizes["hour_of_week"] == 168


@pytest.mark.slow
def test_own_data_may_have_times_of_its_own_or_only_a_density(table, tmp_path):
    with pm.Model(coords={"time": DAYS[:3]}) as model:
        eb.build_model(table, "paper-trapezoid")
        pm.Normal("audit", model["mean_stay"], 0.5, observed=[4.0, 4.2, 3.9], dims="time")
        pm.CustomDist("survey", model["mean_stay"], logp=lambda value, stay: -abs(value - stay), observed=4.4)
    eb.fit(table, model, out=tmp_path / "fit.nc", **QUICK | {"draws": 20})
    idata = eb.load(tmp_path / "fit.nc").idata
    assert (idata["observed_data"]["audit"]["audit_time"].values == DAYS[:3].values).all()
    assert idata["observed_data"]["survey"].item() == 4.4 and "survey" not in idata["posterior_predictive"]


@pytest.mark.caveats("no seasons")
def test_forecasts_follow_the_term_as_far_as_it_goes(fit):
    arrivals = fit.forecast(48, of="arrivals", by="day")["mean"].to_numpy()
    assert arrivals[1:] == pytest.approx((8 * 6 + 16 * 15) * np.exp(0.2 * WAVE[42:44]), rel=0.08)
    with pytest.raises(eb.InputError, match="own term has no value for 2024-02-15.*only your code"):
        fit.risk(period="next-year")


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
@pytest.mark.caveats("no year ahead")
def test_the_report_says_what_the_term_does_not_reach(fit, tmp_path):
    page = fit.report(tmp_path / "report.html", progress=False).read_text(encoding="utf-8")
    assert "no range for the year ahead" in page and "audit ~ Normal" in page


def test_it_answers_in_a_new_process_without_pymc(fit, saved):
    code = "import sys, edbayes as eb; print(eb.load(sys.argv[1]).risk()['mean'][0], 'pymc' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, saved], text=True)
    assert printed.split() == [str(fit.risk("busy")["mean"][0]), "False"]


def test_arviz_gets_the_users_variables_and_priors(fit):
    idata = fit.idata
    assert (idata.posterior["wave"]["day"].values == DAYS.values).all()
    assert idata.log_prior["height"].values == pytest.approx(norm.logpdf(idata.posterior["height"], 0, 0.3))
    assert idata.log_prior["sigma2"].values == pytest.approx(np.log(10))
    assert np.quantile(idata.prior["sigma2"], [0.1, 0.9]) == pytest.approx([0.11, 0.19], abs=0.005)
    assert set(fit.sensitivity()["prior"]) <= {*idata.log_prior.data_vars, "all"}


def test_pymc_draws_histories_of_the_census(fit, table):
    few = fit.idata.posterior.isel(draw=slice(5))
    options = {"progressbar": False, "random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    drawn = pm.sample_posterior_predictive(getattr(few, "dataset", few), extended(table), **options)
    histories = drawn.posterior_predictive["occupancy"].values.reshape(10, -1)
    assert np.corrcoef(histories.mean(0), table["occupancy"][1:])[0, 1] > 0.8
    assert not np.array_equal(histories[0], histories[1])


@pytest.mark.slow
def test_each_readings_log_likelihood_is_another_filters(simulated):
    census = eb.read(simulated[:400])
    census = replace(census, occupancy=np.where(np.arange(400) // 10 == 5, np.nan, census.occupancy))
    model = eb.build_model(census)
    point = model.initial_point()
    found = model.compile_logp(model.observed_RVs, sum=False, mode="FAST_COMPILE")(point)[0]
    free = {name.removesuffix("_log__"): np.exp(v) if "_log__" in name else v for name, v in point.items()}
    filtering = Filtering(built_from(model).model.posterior({k: v[None, None] for k, v in free.items()}))
    other = statsmodels_smoother(filtering.system(filtering.rates(0)), filtering.series)
    assert found.shape == (389,) and found.sum() == pytest.approx(other.llf_obs.sum(), rel=1e-5)


@pytest.mark.slow
def test_an_unextended_model_gives_the_ordinary_answers(default_fit):
    own = eb.fit(default_fit.census, eb.build_model(default_fit.census), seed=2, progress=False)
    assert own.check()["passed"].all()
    for ask in (lambda fit: fit.risk(80), lambda fit: fit.what_if(80, arrivals="+10%")):
        one, other = ask(own).iloc[0], ask(default_fit).iloc[0]
        assert one["mean"] == pytest.approx(other["mean"], abs=4 * np.hypot(one["mcse"], other["mcse"]))
        assert one["upper"] - one["lower"] == pytest.approx(other["upper"] - other["lower"], rel=0.2)


@pytest.mark.slow
def test_a_flat_prior_is_fitted_and_its_draws_are_refused(table):
    fit = eb.fit(table, "paper-rectangular", priors={"sigma1": pm.HalfFlat.dist()}, **QUICK)
    assert 0.7 < fit.idata.posterior["sigma1"].mean() < 1.3 and not hasattr(fit.idata, "prior")
    with pytest.raises(eb.InputError, match="cannot be drawn"):
        eb.plot.prior_predictive(fit)


def prior_draws(table, name, **options):
    return pm.draw(eb.build_model(table, **options)[name], 200, 1, mode="FAST_COMPILE")


def test_a_prior_may_be_for_crowding_an_entry_or_a_fixed_value(table):
    shared = pm.Uniform.dist(0.3, 0.4)
    assert prior_draws(table, "exit_elasticity", priors={"crowding": shared}).mean() == pytest.approx(0.65, abs=0.01)
    fixed = eb.spec(noise={"sigma2": 0.2})
    assert np.ptp(prior_draws(table, "sigma2", model=fixed, priors={"sigma2": shared, "sigma1": shared})) > 0.09
    two = pd.DataFrame({"a": WAVE, "b": WAVE**2}, DAYS)
    effects = prior_draws(table, "arrival_effect", covariates=two, priors={"arrival_effect[b]": shared})
    assert effects.mean(0) == pytest.approx([0, 0.35], abs=0.02)


def test_a_prior_is_cut_to_what_its_parameter_can_be(table):
    with pytest.warns(eb.EdbayesWarning, match="sigma2 must be over 0.*removes about 1[4-8]%"):
        assert prior_draws(table, "sigma2", priors={"sigma2": pm.Normal.dist(0.1, 0.1)}).min() > 0


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("sigma2", pm.Truncated.dist(pm.Gamma.dist(2, 10), upper=0.5)),
        ("crowding", pm.Truncated.dist(pm.StudentT.dist(3, mu=0.3, sigma=0.1), lower=0)),
        ("crowding", pm.HalfStudentT.dist(3, 0.2)),
        pytest.param(
            "mean_stay", pm.NormalMixture.dist([0.5, 0.5], mu=[4, 5], sigma=[0.3, 0.3]), marks=pytest.mark.slow
        ),
        ("mean_stay", pm.SkewNormal.dist(mu=4, sigma=1, alpha=2)),
    ],
)
def test_the_sampler_cannot_leave_a_parameters_range_whatever_its_prior(table, name, prior):
    model = eb.build_model(table, priors={name: prior})
    variable = model[name]
    transform = model.rvs_to_transforms[variable]
    ends = transform.backward(pm.math.constant([-9.0, 9.0]), *variable.owner.inputs)
    assert (ends.eval(mode="FAST_COMPILE") > 0).all() and (name != "crowding" or ends.eval(mode="FAST_COMPILE")[1] < 1)
    assert np.isfinite(pm.logp(variable, ends).eval(mode="FAST_COMPILE")[0])


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"sigma3": pm.HalfNormal.dist()}, "no parameter 'sigma3'.*Did you mean"),
        ({"stay[Mon]": pm.HalfNormal.dist()}, "prior for mean_stay instead"),
        ({"sigma2": 0.3}, "is a float.*model file"),
        ({"sigma2": pm.Poisson.dist(3)}, "one continuous distribution"),
        ({"sigma2": 2 * pm.Beta.dist(2, 2)}, "one continuous distribution"),
        ({"sigma2": pm.Uniform.dist(-2, -1)}, "must be over 0"),
        ({"sigma2": pm.HalfNormal.dist(shape=3)}, "has the shape"),
        ({"crowding": pm.Beta.dist(2, 5), "exit_elasticity": pm.Beta.dist(5, 2)}, "the same thing"),
        ([pm.HalfNormal.dist()], "must be a dict"),
    ],
)
def test_a_bad_prior_is_refused(table, priors, message):
    with pytest.raises(eb.InputError, match=message):
        eb.fit(table, priors=priors)


def test_what_cannot_be_done_with_a_built_model_is_refused(table):
    def with_variable(make):
        with eb.build_model(table, "paper") as model:
            make()
        return model

    model = eb.build_model(table, "paper")
    for call, message in (
        (lambda: eb.fit(table[:-5], model), "built from other data"),
        (lambda: eb.fit(table, model, changes="2024-01-20"), "Give changes= to `eb.build_model`"),
        (lambda: eb.fit(table, pm.Model()), "observes 0 censuses"),
        (lambda: eb.fit({"a": table}, model), "each site by itself"),
        (lambda: eb.backtest(table, model), "holds all of its own"),
        (lambda: eb.fit(table, with_variable(lambda: pm.Normal("beta"))), "named 'beta'"),
        (lambda: eb.fit(table, with_variable(lambda: pm.Poisson("k", 2))), "'k' is discrete"),
        (lambda: eb.build_model(table, exit_term=np.zeros(5)), "one dimension of rising times"),
    ):
        with pytest.raises(eb.InputError, match=message):
            call()
