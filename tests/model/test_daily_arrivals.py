"""Arrivals that are known only by the day, or in total."""

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.model.catalogue import prepare_model
from edbayes.model.daily_arrivals import response, with_daily_arrivals

QUIET = {name: {"enabled": False} for name in ("service", "pace")}


def department(crowding, weeks=52):
    """Its occupancy alone, each date's arrivals, and its mean stay."""
    table = eb.simulate(eb.spec(values={"crowding": crowding}, **QUIET), weeks, seed=1)
    daily = table.resample("D", on="time")["arrivals"].sum()
    return eb.read(table[["time", "occupancy"]]), daily, table["occupancy"].mean() / table["arrivals"].mean()


def exits(census, given):
    return with_daily_arrivals(eb.spec(), census, given)["exits"]


def test_a_total_gives_the_mean_stay_and_leaves_crowding_to_the_prior():
    census, daily, stay = department(0.25, 6)
    for given in (daily.mean(), f"{daily.mean():.2f}/day", f"{365.25 * daily.mean():.0f} / year"):
        found = exits(census, given)
        assert found["mean_stay"] == pytest.approx((stay / 1.05, stay * 1.05), rel=0.005)
        assert found["crowding"] == eb.spec()["exits"]["crowding"]


@pytest.mark.parametrize("crowding", [0.0, 0.4])
def test_each_days_count_measures_crowding_and_ends_the_caveat(crowding, tmp_path):
    census, daily, stay = department(crowding)
    daily.rename_axis("date").to_csv(tmp_path / "days.csv")
    told = with_daily_arrivals(eb.spec(), census, tmp_path / "days.csv")
    (least, most), (low, high) = told["exits"]["crowding"], told["exits"]["mean_stay"]
    assert least - 0.02 < crowding < most + 0.02 and most - least < 0.2 and low < stay < high
    models = [prepare_model(census, spec) for spec in (eb.spec(), told)]
    caveats = [model.caveat("load", model.prior(2, np.random.default_rng(0))) for model in models]
    assert "--daily-arrivals" in caveats[0] and caveats[1] is None


def test_the_response_is_not_fooled_by_seasons_and_its_error_is_honest():
    """In winter more come and each stays longer. Spells of slow exits last for days, and some days are unknown."""
    rng, winter, scores = np.random.default_rng(0), 1 + 0.15 * np.cos(np.arange(365) / 58), []
    for _ in range(200):
        came = winter * rng.normal(1, 0.08, 365)
        spells = np.convolve(rng.normal(0, 0.04, 365), 0.7 ** np.arange(10), "same")
        present = came + 0.3 * np.roll(came, 1) - 0.3 + winter - 1 + spells
        slope, error = response(pd.DataFrame({"present": present, "came": came}).mask(rng.random((365, 2)) < 0.03), 2)
        scores.append((slope - 1.3) / error)
    assert abs(np.mean(scores)) < 0.3 and 0.85 < np.std(scores) < 1.25


def test_counts_of_other_dates_give_only_their_mean():
    census, daily, _ = department(0.25, 10)
    with pytest.warns(eb.EdbayesWarning, match="share 0 days with the occupancy"):
        assert exits(census, daily.shift(-365, "D")) == exits(census, daily.mean())


@pytest.mark.parametrize(
    ("mangle", "message"),
    [
        (lambda days: "250 a week", "no number and no file"),
        (lambda days: -3, "no number and no file"),
        (lambda days: 0, "needs one over 1 hour"),
        (lambda days: 91000, "91000/year"),
        (lambda days: pd.concat([days, days[3:4]]), "several rows for 2024-01-04"),
        (lambda days: days.mask(days.index == "2024-01-09", -1), "negative count for 2024-01-09"),
        (lambda days: days.to_frame().assign(admitted=1), "one column of counts"),
        (lambda days: days * 0 + 250, "counts repeat"),
    ],
)
def test_what_cannot_be_used_is_refused(mangle, message):
    census, daily, _ = department(0.25, 10)
    with pytest.raises(eb.InputError, match=message):
        exits(census, mangle(daily))


def test_an_hours_count_is_doubted():
    with pytest.warns(eb.EdbayesWarning, match="check that they are a whole day's"):
        exits(department(0.25, 6)[0], 11)


def test_it_is_refused_beside_anything_that_says_the_same():
    table = eb.simulate("default", 6, seed=1)
    with pytest.raises(eb.InputError, match="has its own hourly arrivals"):
        eb.fit(table, daily_arrivals=250)
    with pytest.raises(eb.InputError, match="Leave out --mean-stay"):
        eb.fit(table[["time", "occupancy"]], daily_arrivals=250, mean_stay="4h")
    with pytest.raises(eb.InputError, match="for one site"):
        eb.fit({"North": table}, daily_arrivals=250)
