"""Covariates in a real fit, and the plain model under PyMC's own sampler."""

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.model.compat import import_pymc

PER_DEGREE = 0.02


def warm_weather_department(rng):
    """Six weeks of whole patients, with 2% more arrivals for each degree. Shares no code with the package."""
    weather = pd.DataFrame({"temperature": rng.normal(15, 5, 42)}, pd.date_range("2024-01-01", periods=42))
    time = pd.date_range("2024-01-01", periods=42 * 24, freq="h")
    usual = 14 - 7 * np.cos(2 * np.pi * (time.hour.to_numpy() - 3) / 24)
    arrivals = rng.poisson(usual * np.exp(PER_DEGREE * (weather["temperature"].to_numpy().repeat(24) - 15)))
    occupancy = [40]
    for arrived in arrivals[:-1]:
        occupancy.append(rng.binomial(occupancy[-1], 0.75) + arrived)
    return pd.DataFrame({"time": time, "occupancy": occupancy, "arrivals": arrivals}), weather


@pytest.mark.slow
@pytest.mark.caveats("short chains")
def test_a_temperature_effect_is_recovered_saved_and_forecast(tmp_path):
    table, weather = warm_weather_department(np.random.default_rng(1))
    fitted = eb.fit(table, covariates=weather, chains=2, draws=150, seed=1, progress=False)
    fitted.save(tmp_path / "fit.nc")
    fit = eb.load(tmp_path / "fit.nc")
    effects = fit.summary(interval=0.99).set_index("parameter")[["lower", "upper"]] / weather["temperature"].std(ddof=0)
    lower, upper = effects.loc["arrival_effect[temperature]"]
    assert PER_DEGREE - 0.01 < lower < PER_DEGREE < upper < PER_DEGREE + 0.01
    lower, upper = effects.loc["exit_effect[temperature]"]
    assert lower < 0 < upper

    def forecast(source, degrees):
        coming = pd.DataFrame({"temperature": degrees}, pd.date_range("2024-02-12", periods=3))
        return source.with_covariates(coming).forecast(48)["mean"].to_numpy()

    assert forecast(fit, 25)[24:].mean() / forecast(fit, 15)[24:].mean() == pytest.approx(np.exp(10 * PER_DEGREE), 0.06)
    assert np.array_equal(forecast(fit, 25), forecast(fitted, 25))
    assert np.isfinite(fit.log_likelihood().log_likelihood["occupancy"]).all()
    with pytest.raises(eb.InputError, match="'temperature' has no value"):
        fit.forecast(48)


@pytest.mark.slow
@pytest.mark.caveats("failed checks")
def test_the_plain_model_takes_more_data_and_samples():
    """An audit of stays joins the census. The answer is the ordinary fit's, reweighted by the audit's likelihood."""
    pm, table = import_pymc(), eb.simulate("paper-trapezoid", 4, seed=1)
    plain = eb.fit(table, "paper-trapezoid", chains=2, draws=1000, seed=1, progress=False)
    before = plain.idata.posterior["mean_stay"].values.ravel()
    audited, error = before.mean() + 2 * before.std(), before.std()
    with eb.build_model(table, "paper-trapezoid") as model:
        pm.Normal("audit", mu=model["mean_stay"], sigma=error, observed=audited)
        trace = pm.sample(800, tune=300, chains=1, nuts_sampler="pymc", random_seed=1, progressbar=False)
    expected = np.average(before, weights=np.exp(-0.5 * ((audited - before) / error) ** 2))
    assert trace.posterior["mean_stay"].mean().item() == pytest.approx(expected, abs=0.2 * error)
