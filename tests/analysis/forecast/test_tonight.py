"""Forecasts from the patients who are present. The fit is a model at known values, so nothing is sampled."""

import numpy as np
import pandas as pd
import pytest
from patient_logs import START, census_of, model_of, posterior_at, visit_log
from scipy import stats

import edbayes as eb
from edbayes.analysis.forecast import paths
from edbayes.analysis.forecast.backtest import backtest
from edbayes.analysis.forecast.totals import total_scores
from edbayes.analysis.forecast.update import updated
from edbayes.errors import gathered_caveats
from edbayes.model.patients.tracking import Tracker

HOUR = pd.Timedelta(hours=1)
LOG, NOW = visit_log(days=28, per_hour=6), START + pd.Timedelta("24D 15h")
FITTED = 21 * 24
pytestmark = pytest.mark.caveats("drift")


def stated(table, draws=4, **values):
    """Its arrivals have no daily cycle."""
    return eb.Fit(posterior_at(model_of(census_of(table)[:FITTED]), draws, **{"day_size": 0.02} | values))


@pytest.fixture(scope="module")
def fit():
    return stated(LOG)


@pytest.fixture(autouse=True)
def _fewer_paths(monkeypatch):
    monkeypatch.setattr(paths, "_PATHS", 2000)


def as_it_stood(table, now=NOW):
    table = table[table["arrival"] < now]
    later = {name: table[name].where(table[name] < now) for name in ("ready", "departure") if name in table}
    return table.assign(**later)


def ages(table, now=NOW):
    return ((now - table["arrival"]) / HOUR)[(table["arrival"] < now) & ~(table["departure"] < now)].to_numpy()


@pytest.mark.slow
def test_breaches_are_those_that_the_times_so_far_imply():
    table = LOG[["arrival", "departure"]]
    plain, law = stated(table, day_size=1e-4, median_work=3, work_spread=0.5), stats.lognorm(0.5, scale=3)
    found = plain.forecast(3, data=as_it_stood(table), origin=NOW, of="breaches", over="3h")
    age = ages(table)
    expected = [(law.sf(3) / law.sf(age[(age > 2 - hour) & (age <= 3 - hour)])).sum() for hour in range(3)]
    np.testing.assert_allclose(found["mean"], expected, atol=0.12)
    assert found["start"].tolist() == [NOW, NOW + HOUR, NOW + 2 * HOUR]


@pytest.mark.caveats("beyond the data")
def test_each_patient_in_care_asks_for_one_bed_and_a_boarder_for_none():
    """With nobody else to come, and only majors, who are all admitted, present."""
    table = LOG[(LOG["admitted"] == "yes") | (LOG["stream"] == "eyes") & (LOG["arrival"] < NOW - 24 * HOUR)]
    live, asked = as_it_stood(table), {"origin": NOW, "arrivals": "-100%", "by": "day", "hours": 72}
    admitted = stated(table, median_work=2, work_spread=0.3)
    in_care = (live["departure"].isna() & live["ready"].isna()).sum()
    assert 0 < in_care < live["departure"].isna().sum()
    assert set(admitted.forecast(data=live, of="admissions", **asked).paths().sum()) == {in_care}


def test_shifts_and_days_add_up_the_hours(fit):
    hours, shifts, days = (
        fit.forecast(33, data=as_it_stood(LOG), origin=NOW, of="breaches", by=by).paths()
        for by in ("hour", "shift", "day")
    )
    np.testing.assert_array_equal(hours.groupby(hours.index.date).sum(), days)
    assert shifts.iloc[0].mean() == pytest.approx(hours[: shifts.index[1] - HOUR].sum().mean(), abs=0.5)


def changed_after(table, now):
    """Other later rows, among them a new stream and a nightly batch, and other futures for those who are present."""
    rng, table = np.random.default_rng(0), table.copy()
    present, later = (table["arrival"] < now) & ~(table["departure"] < now), table["arrival"] >= now
    table.loc[present, "admitted"] = rng.choice(["yes", "no", "pending"], present.sum())
    table.loc[present & ~(table["ready"] < now), "ready"] = now + HOUR / 7
    table.loc[present, "departure"] = now + pd.to_timedelta(rng.choice([1, 9, 30, 400, np.nan], present.sum()), "h")
    more = visit_log(days=30, per_hour=20, seed=1).assign(stream="MINORS")
    more = more.assign(**{name: more[name] + (now.floor("D") + 24 * HOUR - START) for name in more.columns[:3]})
    more.loc[::5, "departure"] = more["arrival"].dt.floor("D") + pd.Timedelta("23:59:00")
    return pd.concat([table[~later], table[later].assign(stream="clinic"), more], ignore_index=True)


@pytest.mark.parametrize("of", ["occupancy", "breaches", "admissions"])
def test_nothing_after_the_origin_changes_a_forecast(fit, of):
    first, *others = (
        pd.DataFrame(fit.forecast(8, data=table, origin=NOW, of=of))
        for table in (as_it_stood(LOG), LOG, changed_after(LOG, NOW))
    )
    for other in others:
        pd.testing.assert_frame_equal(other, first, check_exact=True)
    waited = LOG.assign(arrival=LOG["arrival"] - HOUR * (1 * (LOG["arrival"] < NOW) * (LOG["departure"] > NOW)))
    assert not fit.forecast(8, data=waited, origin=NOW, of=of)["mean"].equals(first["mean"])


def test_with_no_origin_it_starts_from_the_last_whole_hour(fit):
    live = as_it_stood(LOG, NOW + HOUR * 0.9)
    drained = live.assign(departure=live["departure"].fillna(NOW + HOUR * (live.index.to_series() % 50 + 1)))
    first, *others = (fit.forecast(4, data=table, of="breaches") for table in (live, drained))
    assert first.origin == NOW
    for other in (*others, fit.forecast(4, data=live, of="breaches", origin=NOW + HOUR / 2)):
        np.testing.assert_array_equal(other["mean"], first["mean"])


def test_a_backtests_fit_finds_no_batch_that_begins_later():
    closes = LOG["arrival"].dt.floor("D") + pd.Timedelta("23:50:00")
    left_open = (LOG.index % 18 == 0) & (LOG["departure"] < closes) & (LOG["arrival"] > START + pd.Timedelta("19D"))
    with gathered_caveats():  # the reader may doubt them
        census = eb.read(LOG[["arrival"]].assign(departure=closes.where(left_open, LOG["departure"])))
    early = census.visits.departure < (START + pd.Timedelta("20D")).timestamp()
    assert census.visits.closed_in_batch[early].any() and not census[: 19 * 24].visits.closed_in_batch.any()


def test_a_log_is_read_with_the_fits_roles_and_its_streams_by_name(fit):
    live = as_it_stood(LOG)
    respelt = live.assign(stream=live["stream"].str.upper())[live["arrival"] > NOW - 72 * HOUR]
    pd.testing.assert_series_equal(
        *(fit.forecast(4, data=one, origin=NOW, of="breaches")["mean"] for one in (live, respelt)), atol=0.2
    )
    minors = fit.forecast(4, data=live.assign(stream="minors"), origin=NOW, of="admissions")
    assert minors["mean"][0] < 0.3 * fit.forecast(4, data=live, origin=NOW, of="admissions")["mean"][0]


def test_a_stream_that_the_fit_has_not_seen_is_drawn_by_the_time_so_far():
    fit = stated(LOG, draws=40)
    live = as_it_stood(LOG)
    known = fit.forecast(4, data=live, origin=NOW, of="breaches")["mean"].sum()
    for table, words in (
        (
            live.replace({"stream": {"majors": "resus"}}),
            r"has not seen the stream of \d+ patients now present \('resus'\)",
        ),
        (live.drop(columns="stream"), "has no streams"),
    ):
        with pytest.warns(eb.EdbayesWarning, match=words):
            assert fit.forecast(4, data=table, origin=NOW, of="breaches")["mean"].sum() == pytest.approx(
                known, rel=0.25
            )


def test_a_rare_stream_is_not_quoted_and_missing_ready_times_are_pointed_out(fit):
    live = as_it_stood(LOG)
    with pytest.warns(eb.EdbayesWarning, match=r"the stream of 1 patient now present\. "):
        fit.forecast(1, data=live.assign(stream=[*live["stream"][:-1], "Jane Doe"]), origin=NOW)
    with pytest.warns(eb.EdbayesWarning, match="has no ready times"):
        fit.forecast(1, data=live.drop(columns="ready"), origin=NOW)


def test_counts_alone_give_breaches_with_a_warning(fit):
    with pytest.warns(eb.EdbayesWarning, match="With no visit log"):
        assert fit.forecast(4, data=census_of(LOG).table, origin=NOW, of="breaches")["mean"].sum() > 0


def test_a_log_that_stops_early_is_carried_on_from_its_last_patients(fit):
    """Those of a crowded hour still count two hours later."""
    crowd = as_it_stood(LOG).tail(1).assign(stream="majors", departure=pd.NaT, ready=pd.NaT)
    crowd = pd.concat([crowd] * 30).assign(arrival=NOW - HOUR - pd.to_timedelta(np.arange(30) + 5, "min"))
    found = []
    for table in (as_it_stood(LOG), pd.concat([as_it_stood(LOG), crowd])):
        with pytest.warns(eb.EdbayesWarning, match="The last trusted reading"):
            found.append(fit.forecast(3, data=table, origin=NOW + 2 * HOUR, of="breaches")["mean"])
    assert (found[1] - found[0])[0] > 4 > abs(found[1] - found[0])[2]


def test_what_a_fit_cannot_forecast_is_refused(fit):
    for refused, message in (
        (lambda: eb.stated("default").forecast(of="breaches"), "edbayes fit LOG --model patients --out"),
        (lambda: eb.stated("default").forecast(of="admissions"), "--model patients --column admitted=HEADER"),
        (lambda: stated(LOG[["arrival", "departure"]]).forecast(of="admissions"), "does not know who was admitted"),
        (lambda: fit.forecast(over="4h"), "Add --of breaches"),
        (lambda: fit.forecast(of="breaches", over="0h"), "above zero"),
        (lambda: fit.forecast(data=LOG[500:], origin=START + HOUR), "has no arrival before 2024-01-01 01:00"),
        (lambda: eb.backtest(LOG, over="4h"), "Add --model patients"),
    ):
        with pytest.raises(eb.InputError, match=message):
            refused()


def test_a_backtest_scores_the_breaches_and_admissions_that_came(fit):
    census = census_of(LOG)
    options = {"train": 0.8, "every": 9, "hours": 4, "refit": None, "threshold": None, "interval": 0.9, "seed": 0}
    trial = backtest(census, lambda past, _: posterior_at(model_of(past)), spec=fit.spec, over="3h", **options)
    own, passes = trial.totals.query("forecaster == 'edbayes'"), LOG["arrival"] + 3 * HOUR
    moments = {"breaches": passes[~(LOG["departure"] <= passes)], "admissions": LOG["ready"]}
    for of, times in moments.items():
        rows = own[own["of"] == of]
        assert rows["actual"].tolist() == [times.between(one, one + 4 * HOUR, "left").sum() for one in rows["origin"]]
    scores = total_scores(trial.totals).set_index(["of", "forecaster"])["crps"]
    assert scores["breaches", "edbayes"] < scores["breaches", "climatology"]


def test_an_odd_day_goes_on_to_its_end_and_is_told_as_it_is():
    fit, holiday = stated(LOG, odd_days=0.005), LOG["arrival"].between(NOW.floor("D") - 2 * HOUR, NOW)
    counts = census_of(LOG[~holiday | (LOG.index % 10 == 0)]).table
    counts = counts[counts["time"] <= NOW]
    with pytest.warns(eb.EdbayesWarning, match="seems to lack rows"):
        today, tomorrow = fit.forecast(30, data=counts, of="arrivals", by="day").eval("mean / hours")
    assert today < 0.3 * tomorrow and tomorrow == pytest.approx(6, rel=0.25)
    latest = updated(fit._posterior.inputs, eb.read(counts), None)
    assert Tracker(fit._posterior.model, fit._posterior, latest).recent(14)["arrivals"][0] < 0.12


def test_an_odd_day_shows_no_level_but_a_lasting_fall_does(fit):
    day, kept = (LOG["arrival"] - START).dt.days, LOG.index % 12 == 0
    with gathered_caveats():  # the reader's, on so quiet a week
        latest = updated(fit._posterior.inputs, eb.read(LOG[kept | (day != 10) & (day < 21)]), None)
    dates, levels = Tracker(fit._posterior.model, fit._posterior, latest).daily()["arrivals"]
    assert np.datetime64("2024-01-11") not in dates and np.datetime64("2024-01-12") in dates
    assert np.median(levels[-5:]) < np.log(0.15)
