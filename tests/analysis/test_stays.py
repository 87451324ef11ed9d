"""`stays`, against the log itself and against long runs of the simulator that made it, which no fit shares."""

import json

import numpy as np
import pandas as pd
import pytest

import edbayes as eb

pytestmark = pytest.mark.caveats("quick fit", "short chains")


def hours_of(log):
    return ((log["departure"] - log["arrival"]) / pd.Timedelta(hours=1)).dropna()


def true_share(**changed):
    streams = json.loads(eb.spec("patients").text)["streams"]
    model = eb.spec("patients", streams={name: streams[name] | changed.get(name, {}) for name in streams})
    return (hours_of(eb.simulate(model, 60, seed=2)) > 4).mean()


@pytest.fixture(scope="module")
def counted(simulated_log, log_fit):
    """The visits that began in the fitted hours, and ended."""
    log = simulated_log[simulated_log["arrival"] >= log_fit.census.time[0]].dropna(subset="departure")
    return log.assign(hours=hours_of(log), over=hours_of(log) > 4)


def test_a_simulated_log_has_its_stated_streams_and_times():
    log = eb.simulate(eb.spec("patients", values={"crowding": 0}), 26, tz="Europe/London", seed=1)
    boarding = (log["departure"] - log["ready"]) / pd.Timedelta(hours=1)
    assert len(log) / (26 * 7) == pytest.approx(250, rel=0.03)
    assert (log["stream"] == "majors").mean() == pytest.approx(0.55, abs=0.01)
    assert (log["admitted"] == "yes").mean() == pytest.approx(0.55 * 0.45, abs=0.01)
    assert hours_of(log[log["stream"] == "minors"]).mean() == pytest.approx(1.4, rel=0.03)
    assert boarding.mean() == pytest.approx(1.5, rel=0.03)
    assert 0 < log["departure"].isna().sum() < 100


def test_a_stream_is_stated_in_full_and_only_for_patients():
    with pytest.raises(eb.InputError, match="give its share and care"):
        eb.spec("patients", streams={"resus": {"share": "5%", "stay": "3h"}})
    with pytest.raises(eb.InputError, match="only the patient model has"):
        eb.spec("default", streams={"resus": {"share": "5%", "care": "3h"}})


def test_the_shares_by_kind_are_the_logs(log_fit, counted):
    table, groups = log_fit.stays("4h", by="stream,admitted", effort=0.1), counted.groupby(["stream", "admitted"])
    assert list(zip(table["stream"], table["admitted"], strict=True)) == [
        ("majors", False),
        ("majors", True),
        ("minors", False),
    ]
    np.testing.assert_allclose(table["observed"], groups["over"].mean(), atol=0.002)
    np.testing.assert_allclose(table["mean"], groups["over"].mean(), atol=0.025)
    np.testing.assert_allclose(table["mean_stay"], groups["hours"].mean(), rtol=0.04)
    np.testing.assert_allclose(table["per_week"], groups["over"].sum() * 168 / len(log_fit.census), rtol=0.2)
    assert ((table["lower"] < table["mean"]) & (table["mean"] < table["upper"])).all()


@pytest.mark.parametrize("by", ["hour", "week"])
def test_stays_are_grouped_by_arrival(log_fit, counted, by):
    table, came = log_fit.stays(by=by, effort=0.1), counted["arrival"].dt
    expected = counted.groupby(came.hour if by == "hour" else came.isocalendar().week)["over"].mean()
    np.testing.assert_allclose(table["observed"], expected, atol=0.01)
    np.testing.assert_allclose(table["mean"], expected, atol=0.08)


def test_groups_add_up_and_each_limit_has_its_rows(log_fit):
    whole, parts = (log_fit.stays(["8h", "240min"], by=by, effort=0.1) for by in (None, "weekday"))
    assert whole["over"].tolist() == [4, 8]
    np.testing.assert_allclose(parts.groupby("over")["per_week"].sum(), whole["per_week"])


def test_a_weeks_range_is_wider_than_the_long_runs(log_fit):
    weekly, overall = (log_fit.stays(by=by, effort=0.1) for by in ("week", None))
    assert (weekly["upper"] - weekly["lower"]).min() > 1.5 * (overall["upper"] - overall["lower"])[0]


@pytest.mark.caveats("no seasons")
def test_a_month_ahead_has_its_chance_and_its_very_long_stays(log_fit, counted):
    usual, very_long = log_fit.stays(period="2024-06", share="20%", effort=0.1).itertuples()
    assert (usual.over, very_long.over) == (4, 12) and np.isnan(very_long.probability)
    seen = (counted["hours"] > 12).sum() * 720 / len(log_fit.census)
    assert very_long.stays_lower < seen < very_long.stays_upper
    assert very_long.stays == pytest.approx(very_long.per_week * 30 / 7)
    assert very_long.stays_upper - very_long.stays_lower > 3.3 * np.sqrt(very_long.stays)  # Poisson's range alone
    assert log_fit.stays("4h", period="2024-06", share=usual.upper, effort=0.1)["probability"][0] == pytest.approx(
        0.95, abs=0.02
    )


def test_what_the_totals_cannot_give_is_blank_and_says_so(log_fit):
    for asked in ({"by": "stream,shift"}, {"over": "250min"}):
        with pytest.warns(eb.EdbayesWarning, match="keeps totals, and no visits"):
            table = log_fit.stays(effort=0.1, **asked)
        assert table["observed"].isna().all() and table["mean"].notna().all()


def test_less_boarding_does_what_it_really_does(log_fit):
    row = log_fit.stays(boarding="-30%", effort=0.1).iloc[0]
    assert row["ratio"] == pytest.approx(true_share(majors={"boarding": "1.05h"}) / true_share(), abs=0.04)
    assert row["ratio_upper"] < 1 and row["per_week"] < row["baseline_per_week"] and row["stay_ratio"] < 1


def test_diverting_minors_raises_the_share_and_lowers_the_count(log_fit):
    with pytest.warns(eb.EdbayesWarning, match="share of long stays rises while their number falls"):
        row = log_fit.stays(scenario=eb.Scenario(arrivals={"Minors": "-20%"}), effort=0.1).iloc[0]
    assert row["ratio_lower"] > 1 and row["per_week"] < row["baseline_per_week"]


def test_a_department_that_cannot_keep_up_has_no_figures(log_fit):
    with pytest.warns(eb.EdbayesWarning, match="cannot keep up"):
        table = log_fit.stays(arrivals="+400%", effort=0.1)
    assert table[["mean", "ratio", "per_week"]].isna().all(axis=None) and table["observed"].notna().all()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"over": "0h"}, "a length above zero"),
        ({"over": "soon"}, "must be a length of time"),
        ({"by": "steam"}, "Did you mean 'stream'"),
        ({"arrivals": "minor=-20%"}, "Did you mean 'minors'"),
        ({"noise": "-10%"}, "no lever 'noise'"),
    ],
)
def test_a_bad_question_is_refused(log_fit, asked, message):
    with pytest.raises(eb.InputError, match=message):
        log_fit.stays(**asked)


def test_a_count_of_heads_says_which_fit_knows_stays():
    with pytest.raises(eb.InputError, match="edbayes fit LOG --model patients"):
        eb.stated("default").stays()


def test_a_fit_prints_its_patients(log_fit, counted):
    assert "in the streams majors, minors, with outcomes and boarding" in repr(log_fit)
    assert f"{counted['hours'].mean():.1f} h on average" in repr(log_fit)


def test_a_fit_says_how_to_use_the_columns_that_it_leaves(simulated_log):
    with pytest.warns(eb.EdbayesWarning, match="does not use.*--column stream='stream'"):
        eb.build_model(simulated_log, "patients")


@pytest.mark.slow
def test_a_site_is_fitted_again_when_only_its_streams_change(simulated_log, log_roles, tmp_path):
    def fitted(log):
        sites = {"North": eb.read(log, columns=log_roles)}
        return eb.fit(sites, "patients", out=tmp_path, quick=True, workers=1, seed=1, progress=False)["North"]

    log = simulated_log[:5000]
    assert fitted(log).stays(by="stream", effort=0.1)["stream"].tolist() == ["majors", "minors"]
    renamed = fitted(log.replace({"stream": {"minors": "walk-in"}}))
    assert renamed.stays(by="stream", effort=0.1)["stream"].tolist() == ["majors", "walk-in"]
