"""The pictures of stays, against the log itself. The fits here were saved, so they have no visit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from patient_logs import census_of, model_of, posterior_at, visit_log

import edbayes as eb
from edbayes.analysis.pictures import Pictures

pytestmark = pytest.mark.caveats("quick fit", "short chains")


@pytest.fixture(scope="module")
def pictures(log_fit):
    return Pictures(log_fit._posterior, 4, 0)


@pytest.fixture(scope="module")
def counted(simulated_log, log_fit):
    log = simulated_log[simulated_log["arrival"] >= log_fit.census.time[0]].dropna(subset="departure")
    return log.assign(hours=(log["departure"] - log["arrival"]) / pd.Timedelta(hours=1))


def texts(ax):
    ax.figure.canvas.draw()  # which fails on text that is taken for bad mathematics
    labels = ax.get_legend().get_texts() if ax.get_legend() else ax.get_yticklabels()
    return [label.get_text().replace("\\$", "$") for label in labels]


def test_the_distribution_is_the_logs_and_the_model_follows_it(pictures, counted):
    table = pictures.lengths()
    shares = pd.cut(counted["hours"], [0, *table["end"]]).value_counts(normalize=True, sort=False)
    np.testing.assert_allclose(table["observed"], shares, atol=0.001)
    np.testing.assert_allclose(table["mean"], shares, atol=0.01)
    assert table["observed"].iloc[-1] < 0.05 and table["start"].iloc[-1] > 4


def test_the_week_is_by_arrival(pictures, counted):
    table, came = pictures.week(), counted["arrival"].dt
    shares = (counted["hours"] > 4).groupby((24 * came.day_of_week + came.hour) // table["hours"][0]).mean()
    np.testing.assert_allclose(table["observed"], shares, atol=0.02)
    assert table["observed"].between(table["lower"], table["upper"]).mean() > 0.8


def test_each_kinds_stay_is_against_the_census(pictures, counted, log_fit):
    table, edges = pictures.crowding().dropna(), log_fit._posterior.model.observed_portrait().edges
    found = pd.Series(log_fit.census.occupancy, log_fit.census.time)[counted["arrival"].dt.floor("h")].to_numpy()
    stays = counted.groupby(["stream", counted["admitted"] == "yes", np.searchsorted(edges, found)])["hours"].mean()
    expected = stays[pd.MultiIndex.from_frame(table[["stream", "admitted", "band"]])]
    np.testing.assert_allclose(table["observed_stay"], expected, rtol=0.01)
    np.testing.assert_allclose(table["stay"], expected, rtol=0.15)
    assert table.groupby(["stream", "admitted"]).ngroups == 3


def test_the_layers_add_up_to_the_census(pictures, simulated_log, log_fit):
    table, time = pictures.present(), log_fit.census.time[:-1]  # the log stops within its last hour
    usual = pd.Series(log_fit.census.occupancy[:-1]).groupby(time.hour).mean()
    np.testing.assert_allclose(table.groupby("hour")["observed"].sum(), usual, atol=0.05)
    np.testing.assert_allclose(table.groupby("hour")["mean"].sum(), usual, rtol=0.1)
    log = simulated_log
    boarders = [((log["ready"] <= noon) & ~(log["departure"] <= noon)).sum() for noon in time[time.hour == 12]]
    assert table.query("boarding and hour == 12")["observed"].item() == pytest.approx(np.mean(boarders), abs=0.01)


def test_the_target_is_marked(log_fit):
    ax = eb.plot.stays(log_fit, over="6h")
    assert list(ax.lines[0].get_xdata()) == [6, 6] and ax.texts[0].get_text() == "Target: 6 h"


def test_a_streams_name_stays_text_and_small_streams_are_counted():
    log = visit_log(per_hour=5).replace({"stream": {"majors": "_majors\x07!", "minors": "$5 or $\\bad{"}})
    log.loc[::10, "stream"] = [f"clinic {k % 6}" for k in range(len(log[::10]))]
    fit = eb.Fit(posterior_at(model_of(census_of(log))))
    for view in ("crowding", "present"):
        names = texts(eb.plot.stays(fit, view=view))
        assert names[:2] == ["_majors !", "$5 or $\\bad{"] and names[4].startswith("5 other streams")
    with pytest.warns(eb.EdbayesWarning, match="changed together"):
        table = fit.rank_levers(progress=False)
    ax = eb.plot.rank_levers(table)
    assert "Fewer arrivals:\n$5 or $\\bad{" in texts(ax)
    assert [bar.get_width() for bar in ax.patches] == table["mean"].tolist()


def test_a_fit_without_those_totals_draws_the_model_and_says_so():
    fit = eb.load(Path(__file__).parents[1] / "fixtures" / "format-3-patients.nc")
    for asked in ({"view": "present"}, {"view": "crowding"}, {"view": "week", "over": "250min"}):
        with pytest.warns(eb.EdbayesWarning, match="only the model is drawn"):
            names = texts(eb.plot.stays(fit, **asked))
        assert "Data" not in names and any(name.startswith("Model") for name in names)


def test_what_cannot_be_drawn_is_refused(log_fit):
    with pytest.raises(eb.InputError, match="Did you mean 'week'"):
        eb.plot.stays(log_fit, view="weak")
    with pytest.raises(eb.InputError, match="would have no effect"):
        eb.plot.stays(log_fit, view="present", over="4h")
    with pytest.raises(eb.InputError, match=r"fit\.rank_levers\(\)"):
        eb.plot.rank_levers(pd.DataFrame({"mean": [1]}))
