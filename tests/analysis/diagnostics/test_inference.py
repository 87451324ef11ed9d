"""`Fit.idata` and `Fit.log_likelihood`, on whichever ArviZ is installed."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from references import statsmodels_smoother
from scipy.stats import lognorm, multivariate_t, norm

import edbayes as eb
from edbayes.data.calendar import SLOT_LABELS
from edbayes.model.compat import import_arviz
from edbayes.model.hourly.filtering import Filtering
from edbayes.model.inputs import prepare_inputs

az = import_arviz()
OLD = az.__version__.startswith("0.")
pytestmark = [pytest.mark.caveats("short chains"), pytest.mark.filterwarnings("ignore:.*look discrete")]


def refitted(fit, census=None, spec=None, draws=2):
    """A fit's first draws, as if they had come from another census or model."""
    old = fit._posterior
    first = {part: {name: v[:, :draws] for name, v in getattr(old, part).items()} for part in ("draws", "stats")}
    screened = prepare_inputs(census or fit.census, spec or fit.spec)
    inputs = replace(old.inputs, spec=screened.spec, census=screened.census, doubted=screened.doubted)
    return eb.Fit(replace(old.with_inputs(inputs), **first))


@pytest.fixture(scope="module")
def faulty(default_fit):
    """The default fit's census with a late start, a gap and a frozen feed. Its clock changes on 31 March."""
    occupancy, arrivals = default_fit.census.occupancy.copy(), default_fit.census.arrivals.copy()
    occupancy[:5] = occupancy[300:360] = np.nan
    occupancy[900:930], arrivals[900:930] = occupancy[899], 0
    return eb.Census(default_fit.census.time, occupancy, arrivals)


@pytest.fixture(scope="module")
def paper_fit(default_fit):
    return eb.fit(default_fit.census, "paper-trapezoid", chains=2, draws=200, seed=1, progress=False)


def test_groups_are_labelled_and_cover_the_trusted_hours(default_fit, faulty):
    fit = refitted(default_fit, faulty, draws=60)
    idata, trusted = fit.idata, ~np.isnan(fit._posterior.inputs.occupancy)
    assert len(fit.doubted) == 1
    assert list(idata.posterior["hour_of_week"].values) == list(SLOT_LABELS)
    assert set(idata.prior.data_vars) == set(idata.posterior.data_vars)
    assert np.array_equal(idata.observed_data["occupancy"], faulty.occupancy[trusted])
    for group in (idata.observed_data, idata.prior_predictive, idata.posterior_predictive):
        assert (pd.DatetimeIndex(group["time"].values, tz="UTC") == faulty.time[trusted]).all()
        assert group["occupancy"].dtype.kind == "i" and group["occupancy"].min() >= 0
    assert idata.posterior_predictive["occupancy"].shape == (4, 25, trusted.sum())
    predicted = idata.posterior_predictive["occupancy"].mean(("chain", "draw")).values
    assert np.corrcoef(predicted, faulty.occupancy[trusted])[0, 1] > 0.6  # the hours line up


def test_the_prior_is_the_one_that_the_model_file_states(default_fit):
    found = np.quantile(default_fit.idata.prior["mean_stay"], [0.05, 0.95])
    assert found == pytest.approx(tuple(default_fit.spec["exits"]["mean_stay"]), rel=0.1)


def test_editing_idata_leaves_the_fit_alone(default_fit):
    fit = refitted(default_fit)
    fit.idata.posterior["sigma1"].values[:] = 0
    assert fit._posterior.draws["sigma1"].min() > 0


def documented_calls():
    """The column for this ArviZ in the manual's table."""
    page = (Path(__file__).parents[3] / "docs" / "bayesian-workflow.md").read_text(encoding="utf-8")
    rows = [line.split("|")[2:4] for line in page.splitlines() if line.startswith("|") and "`az." in line]
    return [call for new, old in rows for call in re.findall("`(az[^`]+)`", old if OLD and "`" in old else new)]


@pytest.fixture(scope="module")
def documented_names(default_fit):
    fit = refitted(default_fit, default_fit.census[:340], draws=60)
    daily, hourly = (fit.log_likelihood(block=block) for block in ("1 day", "1 hour"))
    return {"az": az, "idata": fit.idata, "daily": daily, "hourly": hourly, "names": ["mean_stay", "sigma2"]}


@pytest.mark.parametrize("call", documented_calls())
def test_each_arviz_function_in_the_manual_works(documented_names, call):
    assert eval(call, documented_names | {"other": documented_names["daily"]}) is not None


def test_loo_pit_is_the_one_step_normals_own(documented_names, default_fit):
    hourly = documented_names["hourly"]
    found = np.asarray(az.loo_pit(hourly, y="occupancy") if OLD else az.loo_pit(hourly)["occupancy"])
    unseen = Filtering(refitted(default_fit, replace(default_fit.census[:340], arrivals=None))._posterior)
    other = statsmodels_smoother(unseen.system(unseen.rates(0)), unseen.series)
    expected = norm.cdf(other.standardized_forecasts_error[0, 1:])
    assert np.abs(found - expected).mean() < 0.04


def test_the_log_prior_is_scipys(default_fit):
    idata, priors = default_fit.idata, default_fit._posterior.model.priors
    stay, days = priors["mean_stay"], priors["exit_weekday"]
    expected = lognorm.logpdf(idata.posterior["mean_stay"], stay.spread, scale=np.exp(stay.centre))
    assert idata.log_prior["mean_stay"].values == pytest.approx(expected)
    expected = multivariate_t.logpdf(idata.posterior["exit_weekday"], shape=days.spread**2 * np.eye(6), df=6)
    assert idata.log_prior["exit_weekday"].values == pytest.approx(expected)


def test_arviz_opens_a_saved_fit_with_its_data_and_provenance(default_fit, tmp_path):
    default_fit.save(tmp_path / "fit.nc")
    for opened in (az.from_netcdf(tmp_path / "fit.nc"), default_fit.idata):
        assert np.array_equal(opened["observed_data"]["occupancy"], default_fit.census.occupancy)
        assert opened["posterior"].attrs["inference_library"] == "nutpie"
        assert opened["posterior"].attrs["sampling_time"] > 0
        assert opened["sample_stats"]["reached_max_treedepth"].dtype == bool


@pytest.mark.caveats("unscored hours")
def test_it_survives_netcdf(default_fit, faulty, tmp_path):
    idata = refitted(default_fit, faulty).log_likelihood()
    idata.to_netcdf(str(tmp_path / "idata.nc"))
    for group in ("posterior", "observed_data", "log_likelihood"):
        with xr.open_dataset(tmp_path / "idata.nc", group=group) as saved:
            xr.testing.assert_equal(saved, idata[group] if OLD else idata[group].to_dataset())


def test_a_stated_model_has_values_and_a_prediction_but_no_likelihood(tmp_path):
    stated = eb.stated("paper", weeks=4, tz="Asia/Jerusalem")
    assert stated.idata.posterior["sigma2"].item() == stated.spec["values"]["sigma2"]
    assert stated.idata.posterior_predictive["occupancy"].shape == (1, 1, 4 * 168)
    stated.idata.to_netcdf(str(tmp_path / "stated.nc"))
    with pytest.raises(eb.InputError, match="no data"):
        stated.log_likelihood()


def test_the_papers_score_is_its_normal_step_summed_over_local_days(paper_fit, faulty):
    fit = refitted(paper_fit, replace(faulty, arrivals=None))
    draw, n, time = fit.idata.posterior.isel(chain=1, draw=1), fit._posterior.inputs.occupancy, faulty.time
    slot = np.asarray(time.day_of_week * 24 + time.hour)[:-1]
    f, out = draw["arrival_rate"].values[slot], draw["exit_rate"].values[slot] * n[:-1]
    sd = np.sqrt(draw["sigma1"].item() ** 2 * (f + out) + (draw["sigma2"].item() * out) ** 2)
    by_day = pd.Series(norm.logpdf(n[1:], n[:-1] + f - out, sd), time[1:]).dropna().groupby(lambda t: t.date())
    found = fit.log_likelihood().log_likelihood
    assert found["occupancy"].values[1, 1] == pytest.approx(by_day.sum().to_numpy(), rel=1e-6)
    assert list(found["hours"].values) == list(by_day.size())
    assert 23 in by_day.size().to_numpy()


def test_the_defaults_score_matches_another_kalman_filter(default_fit):
    fit = refitted(default_fit, default_fit.census[:400])
    unseen = Filtering(refitted(fit, replace(fit.census, arrivals=None))._posterior)
    expected = statsmodels_smoother(unseen.system(unseen.rates(0)), unseen.series).llf_obs[1:]
    assert fit.log_likelihood(block="1h").log_likelihood["occupancy"].values[0, 0] == pytest.approx(expected)


@pytest.mark.caveats("unscored hours")
def test_the_score_ignores_arrivals_and_the_fits_own_screening(default_fit, faulty):
    usual = refitted(default_fit, faulty).log_likelihood().log_likelihood
    without_arrivals = refitted(default_fit, replace(faulty, arrivals=None)).log_likelihood().log_likelihood
    with pytest.warns(eb.EdbayesWarning, match="30 hours that this fit used are not scored"):
        unscreened = refitted(default_fit, faulty, eb.spec(data={"screen": False})).log_likelihood().log_likelihood
    for other in (without_arrivals, unscreened):
        assert np.array_equal(other["occupancy"], usual["occupancy"])
        assert other.attrs["observations"] == usual.attrs["observations"]


def test_compare_prefers_the_model_that_made_the_data(default_fit, paper_fit):
    scores = {"paper": paper_fit.log_likelihood(), "default": refitted(default_fit, draws=100).log_likelihood()}
    table = az.compare(scores)
    assert list(table.index) == ["default", "paper"]
    assert abs(table.loc["paper", "elpd_diff"]) > 4 * table.loc["paper", "dse"]


def test_other_readings_of_the_same_length_are_pointed_out(default_fit, paper_fit, recwarn):
    refitted(default_fit).log_likelihood()
    refitted(paper_fit).log_likelihood()
    assert not [warning for warning in recwarn if warning.category is eb.EdbayesWarning]
    elsewhere = replace(default_fit.census, occupancy=default_fit.census.occupancy + 1)
    with pytest.warns(eb.EdbayesWarning, match="of other readings"):
        refitted(default_fit, elsewhere).log_likelihood()


@pytest.mark.parametrize("block", ["30min", "1.5h", "-1 day", "soon", "100 weeks"])
def test_a_bad_block_is_refused(default_fit, block):
    with pytest.raises(eb.InputError, match="block"):
        default_fit.log_likelihood(block=block)


def test_blocks_too_long_for_stacking_are_pointed_out(default_fit):
    with pytest.warns(eb.EdbayesWarning, match="underflow"):
        refitted(default_fit).log_likelihood(block="4 weeks")
