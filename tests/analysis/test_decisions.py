"""Plans for stays and rankings, against `stays`, against `what_if` and against patients who hold nobody up."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from patient_logs import census_of, model_of, posterior_at, visit_log
from scipy.special import logit

import edbayes as eb
from edbayes.analysis.decisions import moves
from edbayes.analysis.decisions.ranking import _trade_off
from edbayes.analysis.decisions.target import Curves
from edbayes.analysis.trials import Trials
from edbayes.errors import gathered_caveats

pytestmark = pytest.mark.caveats("quick fit", "short chains")


def unhindered(log, **values):
    """A model of that log in which nobody holds anybody up."""
    return eb.Fit(posterior_at(model_of(census_of(log)), **values))


@pytest.fixture(scope="module")
def free():
    return unhindered(visit_log().query("stream != 'eyes'"))


@pytest.fixture(scope="module")
def free_stays(free):
    """Many of its patients. With no crowding, a lever on stays only scales theirs."""
    histories = free._posterior.histories(free.census.time, 4, 5)
    visits = pd.concat(histories.visits(draw, block=block) for draw, block in np.ndindex(4, 30))
    return visits.assign(stay=visits["departure"] - visits["arrival"]).query("arrival >= 0")


@pytest.fixture(scope="module")
def plan(log_fit):
    """From as many draws as `stays` takes. A 90th percentile of fewer is too rough to compare."""
    with gathered_caveats():
        return log_fit.plan(share="10%", effort=5 / 3, progress=False).set_index(["lever", "patients"])


@pytest.fixture(scope="module")
def ranking(log_fit):
    with gathered_caveats():
        return log_fit.rank_levers(45, effort=0.4, progress=False)


def test_a_plan_finds_the_change_that_arithmetic_gives(free, free_stays):
    table = free.plan(over="4h", share=0.1, probability=0.5, effort=4, progress=False).set_index(["lever", "patients"])
    assert table.loc[("stay", "all"), "mean"] == pytest.approx(400 / free_stays["stay"].quantile(0.9) - 100, abs=1.5)
    long, majors = free_stays["stay"] > 4, free_stays["stream"] == "majors"
    kept = (0.1 - long[~majors].mean()) * (~majors).sum() / (long[majors].sum() - 0.1 * majors.sum())
    assert table.loc[("arrivals", "majors"), "mean"] == pytest.approx(100 * kept - 100, abs=3)
    none = (free_stays["ready"].fillna(free_stays["departure"]) - free_stays["arrival"] > 4).mean()
    assert none > 0.1 and table.loc[("boarding", "all"), "share"] == pytest.approx(none, abs=0.01)
    assert "No amount of this is enough alone. A cut of 100%" in table.loc[("boarding", "all"), "advice"]
    assert not table.loc[[("boarding", "all"), ("arrivals", "all")], "reachable"].any()


@pytest.mark.parametrize("row", [("stay", "all"), ("stay", "admitted"), ("arrivals", "majors")])
@pytest.mark.slow
def test_a_plans_change_given_to_stays_just_meets_the_target(log_fit, plan, row):
    change = {row[0]: plan.loc[row, "change"]}
    after, median = (log_fit.stays(**change, interval=width, effort=0.4)["upper"][0] for width in (0.8, 0.01))
    assert after == pytest.approx(0.1, abs=0.008)
    assert median == pytest.approx(plan.loc[row, "share"], abs=0.005)
    assert plan.loc[row, "lower"] < plan.loc[row, "mean"] < plan.loc[row, "upper"] < 0


def test_a_plan_says_when_no_amount_is_enough(plan):
    row = plan.loc["arrivals", "minors"]
    assert row["change"] == "" and not row["reachable"] and row[["value", "mean", "lower", "upper"]].isna().all()
    assert row["advice"].startswith("No amount of this is enough alone. A cut raises the share, because")


def test_a_target_that_is_met_has_slack(free, free_stays):
    row = free.plan(over="6h", share="30%", probability=0.5, effort=2, progress=False).iloc[0]
    assert row["value"] == pytest.approx(600 / free_stays["stay"].quantile(0.7) - 100, abs=3)
    assert row["advice"].startswith("The target is already met. Stays could grow by")


def test_a_change_in_some_hours_must_be_larger(free):
    whole, part = (free.plan(share="15%", during=when, progress=False).iloc[0] for when in (None, "Mon-Fri"))
    assert part["value"] < whole["value"] < 0 and part["advice"].endswith("during Mon-Fri.")


@pytest.mark.slow
@pytest.mark.caveats("no seasons")
def test_a_plan_for_a_month_ahead_has_its_stated_chance(log_fit):
    row = log_fit.plan(share="10%", period="2024-12", probability=0.8, progress=False).iloc[0]
    after = log_fit.stays(share="10%", period="2024-12", stay=row["change"], seed=1, effort=0.3)
    assert after["probability"][0] == pytest.approx(0.8, abs=0.08)


@pytest.mark.slow
@pytest.mark.caveats("no seasons")
def test_a_months_own_luck_widens_its_plan(log_fit):
    """With no doubt about the model's form, which both plans would share."""
    posterior = log_fit._posterior
    sure = eb.Fit(replace(posterior, draws=posterior.draws | {"response": np.ones_like(posterior.draws["response"])}))
    month, usual = (
        sure.plan(share="10%", period=when, effort=0.5, progress=False).iloc[0] for when in ("2024-12", None)
    )
    assert month["upper"] - month["lower"] > 1.5 * (usual["upper"] - usual["lower"])


def test_the_least_cut_is_taken_where_more_would_hurt():
    curves = Curves(np.array([-30.0, -20, -10, 0, 10]), logit([[0.3, 0.08, 0.15, 0.2, 0.25]]))
    assert [curves.needed(share)[0] for share in (0.05, 0.1, 0.16, 0.22, 0.5)] == [-np.inf, -20, -10, 0, 10]
    assert curves.best == -20


def test_a_ranking_avoids_what_arithmetic_gives(free, free_stays):
    table = free.rank_levers(16, effort=16, progress=False).set_index(["lever", "patients"])["mean"]
    majors, years = free_stays.loc[free_stays["stream"] == "majors", "stay"], 120 * len(free.census) / 8766
    assert table["arrivals", "majors"] == pytest.approx(0.1 * (majors > 4).sum() / years, rel=0.15)
    assert table["stay", "majors"] == pytest.approx(majors.between(4, 4 / 0.9).sum() / years, rel=0.1)
    assert table.is_monotonic_decreasing and ("stay", "all") not in table and ("boarding", "all") in table


@pytest.mark.slow
def test_a_rankings_crowded_hours_are_the_what_ifs(log_fit, ranking):
    first = ranking.iloc[0]
    after = log_fit.what_if(45, **{first["lever"]: first["change"]}, effort=0.2).iloc[0]
    fewer = after["baseline_hours_per_year"] - after["scenario_hours_per_year"]
    assert first["hours_lower"] < fewer < first["hours_upper"] and first["hours"] == pytest.approx(fewer, rel=0.15)


def test_majors_come_first_and_only_diverting_minors_needs_its_sentence(ranking):
    assert ranking.loc[0, ["lever", "change"]].tolist() == ["stay", "majors=-10%"]
    (row,) = ranking[ranking["advice"] != ""].itertuples()
    assert (row.lever, row.patients) == ("arrivals", "minors") and row.hours > 0 and row.ratio > 1
    assert "eases crowding, but raises the share of stays over 4 h, because" in row.advice


@pytest.mark.parametrize(
    ("stays", "hours", "words"),
    [((-9, -1), (1, 9), "eases crowding, but adds stays"), ((1, 9), (-9, -1), "but adds crowded hours")],
)
def test_any_clear_trade_off_gets_a_sentence(stays, hours, words):
    ends = dict(zip(["lower", "upper", "hours_lower", "hours_upper"], [*stays, *hours], strict=True))
    assert words in _trade_off(pd.Series({"lever": "stay", "patients": "minors", **ends}), 4)


def test_a_log_with_no_streams_ranks_its_whole_levers():
    table = unhindered(visit_log()[["arrival", "departure"]]).rank_levers(progress=False)
    assert sorted(table["lever"]) == ["arrivals", "stay"] and set(table["patients"]) == {"all"}


def test_many_streams_make_few_rows_and_none_is_left_out():
    log = visit_log(per_hour=6)
    log.loc[::6, "stream"] = [f"team {k % 20}" for k in range(len(log[::6]))]
    log.loc[1::13, "stream"] = [f"clinic {k}" for k in range(len(log[1::13]))]
    assert log["stream"].nunique() > 200
    with gathered_caveats():  # the reader's, on rare streams
        fit = unhindered(log)
    with pytest.warns(eb.EdbayesWarning, match=r"The \d+ smallest streams are changed together"):
        table, tried = fit.rank_levers(progress=False), moves.moves_of(model := fit._posterior.model)
    assert len(table) == 2 * moves.MOST_STREAMS + 2 and len(model.names_for("arrivals")) > 20
    named = [name for move in tried if move.lever == "arrivals" for name in move.names]
    assert sorted(named) == sorted(model.names_for("arrivals"))
    assert table.set_index("change").loc["-10% each", "patients"].str.fullmatch(r"\d+ other streams").all()


def test_a_stream_may_have_the_name_of_a_row():
    fit = unhindered(visit_log().replace({"stream": {"minors": "all", "eyes": "admitted"}}))
    table = fit.rank_levers(progress=False)
    assert not table.duplicated(["lever", "patients"]).any() and "all=-10%" in set(table["change"])
    with_arrivals = table.loc[table["lever"] == "arrivals", "patients"]
    assert sorted(with_arrivals) == ["admitted (stream)", "all (stream)", "majors"]


def test_a_department_that_cannot_keep_up_has_no_ranking_and_misses_its_target():
    jammed = unhindered(visit_log(), arrivals_per_hour=40)
    with pytest.raises(eb.InputError, match="cannot keep up, so its levers cannot be compared"):
        jammed.rank_levers(progress=False)
    with pytest.warns(eb.EdbayesWarning, match="They count as missing the target"):
        assert not (jammed.plan(share="50%", progress=False)["value"] >= 0).any()


def test_no_scenario_is_simulated_twice(free):
    trials = Trials.for_decisions(free._question(16, None, 0.9, 0, 1), [4])
    first, second = trials.run([eb.Scenario(stay="-10%"), moves.Move("stay").scenario(-10)])
    assert first is second and trials.run([moves.Move("stay").scenario(0, "Mon")])[0] is trials.today is not first


@pytest.mark.parametrize(
    ("method", "asked", "message"),
    [
        ("plan", {}, "needs a target"),
        ("plan", {"share": "5%", "hours_per_year": 50}, "Ask for each plan alone"),
        ("plan", {"share": "5%", "threshold": 50}, "--threshold is for a target of crowded hours"),
        ("plan", {"over": "4h", "hours_per_year": 50}, "--over goes with --share"),
        ("plan", {"share": 5}, "Give a percentage above 0 and under 100"),
        ("plan", {"share": "0%"}, "Give a percentage above 0 and under 100"),
        ("plan", {"share": "5%", "over": "4h,12h"}, "takes one length"),
        ("plan", {"share": "5%", "probability": 0.2}, "from 0.5 to 0.99"),
        ("rank_levers", {"threshold": [10, 20]}, "takes one threshold"),
        ("rank_levers", {"threshold": "1.4x"}, "threshold in patients"),
        ("rank_levers", {"effort": 0}, "factor above 0"),
        ("rank_levers", {"effort": 1e9}, "too large"),
    ],
)
def test_a_bad_question_is_refused(free, method, asked, message):
    with pytest.raises(eb.InputError, match=message):
        getattr(free, method)(**asked)


def test_the_share_within_the_target_is_not_silently_taken_for_that_over_it(free):
    with pytest.warns(eb.EdbayesWarning, match="If that many must be shorter, write 5%"):
        free.stays(share="95%", effort=0.1)


def test_a_count_of_heads_says_which_fit_can_answer(tmp_path):
    fit = eb.stated("default")
    asked = (lambda: fit.plan(share="5%"), lambda: fit.report(tmp_path / "page.html", 80, share="5%"))
    for ask in (*asked, fit.rank_levers, lambda: eb.plot.stays(fit)):
        with pytest.raises(eb.InputError, match="edbayes fit LOG --model patients"):
            ask()
