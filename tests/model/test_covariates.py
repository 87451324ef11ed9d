"""Covariates as they are given, and as answers use them. The effect is put in by hand, so nothing is sampled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.data.covariates import read_covariates
from edbayes.model.inputs import prepare_inputs

DAYS = pd.date_range("2024-01-01", periods=112, unit="us")
HEAT = pd.Series(np.random.default_rng(1).uniform(5, 25, len(DAYS)).round(1), DAYS, name="heat")


@pytest.fixture(scope="module")
def fit(default_fit):
    """10% more arrivals for each sd of heat."""
    old = default_fit._posterior
    inputs = prepare_inputs(old.inputs.census, old.inputs.spec, HEAT)
    effects = {"arrival_effect": 0.1, "exit_effect": 0}
    draws = {name: np.insert(old.draws[name], old.draws[name].shape[2], size, axis=2) for name, size in effects.items()}
    coords = old.coords | {"effect": inputs.effects.names}
    return eb.Fit(replace(old.with_inputs(inputs), draws=old.draws | draws, coords=coords))


def coming(value):
    return pd.Series(value, pd.date_range("2024-04-22", periods=4))


@pytest.mark.parametrize(
    "text",
    [
        "date,heat,strike\n2024-01-13,5.5,0\n2024-01-14,-1,1\n",
        "Weather export\n\nDatum;heat;strike\n13.01.2024;5,5;no\n14.01.2024;-1;yes\n;;\n",
        "Date\tTime\theat\tstrike\n1/13/2024\t00:00\t5.5\tFalse\n1/14/2024\t00:00\t-1\tTrue\n",
        ",heat,strike\n2024-01-13T01:00+01:00,5.5,0\n2024-01-14T00:00Z,-1,1\n",
    ],
)
def test_a_file_is_read_like_any_table(default_fit, tmp_path, text):
    (tmp_path / "c.csv").write_text(text, encoding="utf-8")
    table = read_covariates(tmp_path / "c.csv", default_fit.census)
    assert table.to_dict("list") == {"heat": [5.5, -1], "strike": [0, 1]}
    assert list(table.index) == list(pd.date_range("2024-01-13", periods=2, tz="Europe/London"))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_other_formats_and_a_series_read_alike(default_fit, tmp_path, suffix):
    table, path = HEAT.rename_axis("date").reset_index(), tmp_path / f"c.{suffix}"
    (table.to_excel if suffix == "xlsx" else table.to_parquet)(path, index=False)
    for source in (path, table):
        assert read_covariates(source, default_fit.census).equals(read_covariates(HEAT, default_fit.census))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,heat\n2024-01-13,5\n2024-01-14,warm\n", "c.csv, row 3: 'warm' under 'heat' is not a number"),
        ("date,heat\n2024-01-13,5\n2024-01-14,6\nTotal,11\n", "c.csv, row 4 has no date"),
        ("date,heat\n01/02/2024,5\n02/02/2024,6\n", "c.csv, row 2: day and month"),
        ("when,heat\n2024-01-13,5\n", "needs a column headed date or time"),
        ("date,heat,heat\n2024-01-13,5,6\n", "same header"),
    ],
)
def test_a_bad_file_is_refused_by_row(default_fit, tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text, encoding="utf-8")
    with pytest.raises(eb.InputError, match=message):
        read_covariates(tmp_path / "c.csv", default_fit.census)


def test_words_are_read_in_a_frame_and_a_misnamed_column_is_pointed_out(default_fit):
    frame = pd.DataFrame({"Heat": [1.0, 2.0], "snow": ["no", "yes"]}, DAYS[:2].tz_localize("Europe/London"))
    with pytest.warns(eb.EdbayesWarning, match="lack 'heat'.*They have 'Heat'"):
        table = read_covariates(frame, default_fit.census, ["heat", "snow"])
    assert list(table["snow"]) == [0, 1] and table.index.equals(frame.index)
    with pytest.raises(eb.InputError, match="as its index"):
        read_covariates(pd.Series([1.0, 2.0]), default_fit.census)


def test_a_fit_prints_its_covariates_effects(fit):
    assert f"heat: for each {HEAT.std(ddof=0):.1f} more, arrivals change by 10.5" in " ".join(repr(fit).split())


def test_values_far_from_the_fitted_ones_are_refused_and_near_ones_remarked(fit):
    for value in (77, -999):
        with pytest.raises(eb.InputError, match=f"'heat' is {value} on 2024-04-22.*Check its units"):
            fit.with_covariates(coming(value)).forecast()
    with pytest.raises(eb.InputError, match="too far to extrapolate"):
        fit.with_covariates(HEAT * 1.8 + 32)
    with pytest.warns(eb.EdbayesWarning, match="'heat' is 32 .* an extrapolation"):
        hot = fit.with_covariates(coming(32)).forecast(48, of="arrivals", by="day")["mean"].iloc[-1]
    mild = fit.with_covariates(coming(15)).forecast(48, of="arrivals", by="day")["mean"].iloc[-1]
    assert hot / mild == pytest.approx(np.exp(0.1 * 17 / HEAT.std()), rel=0.03)


def test_a_code_in_the_fitted_values_is_pointed_out(default_fit):
    with pytest.warns(eb.EdbayesWarning, match="-999 on 2024-01-06, which looks like a code"):
        prepare_inputs(default_fit.census[:1000], default_fit.spec, HEAT.where(HEAT.index != "2024-01-06", -999))


@pytest.mark.caveats("no seasons")
def test_a_forecast_says_how_to_give_values_and_a_risk_falls_back(fit):
    with pytest.raises(eb.InputError, match="--covariates FILE.*with_covariates"):
        fit.forecast(48)
    with pytest.raises(eb.InputError, match="lack 'heat'"):
        fit.with_covariates(coming(15).rename("temperature"))
    period = "2024-08-13..2024-09-01"
    with pytest.warns(eb.EdbayesWarning, match="fitted period's own values stand in"):
        usual = fit.risk(80, period=period, effort=0.2)["mean"][0]
    again = fit.with_covariates(HEAT.shift(224, freq="D")).risk(80, period=period, effort=0.2)["mean"][0]
    cold = fit.with_covariates(0 * HEAT.shift(224, freq="D") + 6).risk(80, period=period, effort=0.2)["mean"][0]
    assert usual == pytest.approx(again) and cold < usual / 3
