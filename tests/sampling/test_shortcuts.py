"""A quick fit, and a fit that starts from an earlier one, beside the full fit."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import edbayes as eb
from edbayes.analysis.diagnostics.checks import run_checks
from edbayes.cli import main
from edbayes.sampling import sampler
from edbayes.sampling.coordinates import Coordinates
from edbayes.sampling.density import StandardModel

pytestmark = pytest.mark.caveats("short chains")
MODEL, NAMES = "paper-trapezoid", ("mean_stay", "sigma1", "sigma2")
TABLE = eb.simulate(MODEL, 13, seed=3)


def gaps(fit, reference):
    """Between the posterior means, in the reference's sd."""
    ours, theirs = fit._posterior.draws, reference._posterior.draws
    return np.abs([(ours[name].mean() - theirs[name].mean()) / theirs[name].std() for name in NAMES])


def started_warm(fit):
    return any("started from an earlier fit" in note for note in fit.notes)


@pytest.fixture(scope="module")
def last_week(shared_fit):
    return shared_fit("last week", TABLE[:-168], MODEL)


@pytest.mark.caveats("quick fit")
@pytest.mark.slow
def test_a_quick_fit_is_close_and_says_what_it_is_everywhere(default_fit, simulated, tmp_path):
    eb.fit(simulated[: 16 * 168], quick=True, seed=1, progress=False, out=tmp_path / "quick.nc")
    quick = eb.load(tmp_path / "quick.nc")
    assert gaps(quick, default_fit).max() < 0.5
    assert "QUICK APPROXIMATION" in repr(quick) and "approximation" in quick.idata.posterior.attrs
    assert quick.check().set_index("check").loc["approximation", "passed"]
    for show in (eb.Fit.forecast, eb.Fit.log_likelihood, eb.plot.model_against_data):
        with pytest.warns(eb.EdbayesWarning, match="quick fit: an approximation"):
            show(quick)
    apart = replace(quick._posterior, r_hat=quick._posterior.r_hat | {"sigma2": np.array(1.5)})
    assert not (verdict := run_checks(apart)[0])["passed"] and "most on sigma2" in verdict["advice"]


@pytest.mark.caveats("flows that do not add up")
@pytest.mark.slow
def test_a_refit_draws_from_the_new_posterior_and_not_the_old(last_week):
    changed = TABLE.assign(occupancy=TABLE["occupancy"] + 8 * (TABLE.index % 2) * (TABLE.index >= len(TABLE) - 168))
    afresh, refit = (eb.fit(changed, MODEL, seed=2, progress=False, start_from=old) for old in (None, last_week))
    assert started_warm(refit) and not started_warm(afresh) and refit._posterior.converged
    assert gaps(refit, afresh).max() < 0.2 < 1 < gaps(last_week, afresh).max()


def test_a_refit_takes_up_new_effects(default_fit, simulated):
    """Its four more weeks hold a holiday that the earlier fit never saw."""
    refit = eb.fit(simulated, start_from=default_fit, draws=40, seed=1, progress=False)
    assert len(refit._posterior.coords["effect"]) > len(default_fit._posterior.coords["effect"])
    assert started_warm(refit) and refit._posterior.stats["acceptance_rate"].mean() > 0.6


@pytest.mark.parametrize("earlier", ["trapezoid_fit", "default_fit"])
def test_an_earlier_fit_that_is_no_guide_is_set_aside(earlier, request, caplog):
    other = eb.simulate(eb.spec(MODEL, values={"beta": 0.1}), 13, seed=1)
    with caplog.at_level(logging.INFO, "edbayes"):
        fit = eb.fit(other, MODEL, start_from=request.getfixturevalue(earlier), draws=20, seed=1, progress=False)
    assert "starts afresh" in caplog.text and not started_warm(fit)


def test_an_earlier_fit_that_held_a_parameter_still_is_set_aside(last_week):
    draws = last_week._posterior.draws
    held = eb.Fit(replace(last_week._posterior, draws=draws | {"exit_weekday": 0 * draws["exit_weekday"]}))
    assert not started_warm(eb.fit(TABLE, MODEL, start_from=held, draws=20, seed=1, progress=False))


def test_a_refit_heeds_its_own_target_accept(last_week):
    refit = eb.fit(TABLE, MODEL, start_from=last_week, target_accept=0.99, draws=100, seed=1, progress=False)
    assert started_warm(refit) and refit._posterior.stats["acceptance_rate"].mean() > 0.97


def test_a_refit_keeps_the_smaller_steps_that_a_divergence_called_for(last_week):
    posterior = last_week._posterior
    diverged = {"settings": posterior.settings | {"target_accept": 0.95}, "provenance": {"discarded_divergences": 1}}
    refit = eb.fit(TABLE, MODEL, start_from=eb.Fit(replace(posterior, **diverged)), draws=50, seed=1, progress=False)
    assert refit._posterior.stats["acceptance_rate"].mean() > 0.9 > posterior.stats["acceptance_rate"].mean()


def test_the_command_refits_in_place(last_week, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    last_week.save("ed.nc")
    TABLE.to_csv("all.csv", index=False)
    with pytest.raises(SystemExit, match="0"):
        main(f"fit all.csv --model {MODEL} --from ed.nc --out ed.nc --quick".split())
    assert started_warm(fit := eb.load("ed.nc")) and len(fit.census) == len(TABLE) and fit._posterior.is_quick


@pytest.mark.slow
def test_sites_and_backtests_start_from_their_last_fit(tmp_path, monkeypatch):
    options = {"draws": 150, "seed": 1, "workers": 1, "progress": False}
    assert not started_warm(eb.fit({"A": TABLE[:-168]}, MODEL, out=tmp_path / "old", **options)["A"])
    assert started_warm(eb.fit({"A": TABLE}, MODEL, start_from=tmp_path / "old", **options)["A"])
    assert started_warm(eb.fit({"A": TABLE}, MODEL, out=tmp_path / "old", **options)["A"])
    assert not started_warm(eb.fit({"A": TABLE}, MODEL, out=tmp_path / "old", **options | {"seed": 2})["A"])

    next((tmp_path / "old").glob("*.nc")).unlink()
    assert not started_warm(eb.fit({"A": TABLE}, MODEL, start_from=tmp_path / "old", **options)["A"])

    searches, modes_of = [], sampler.modes_of
    monkeypatch.setattr(sampler, "modes_of", lambda *given: searches.append(1) or modes_of(*given))
    eb.backtest(TABLE, MODEL, train=0.8, refit="1 week", every=48, hours=2, draws=150, seed=1, progress=False)
    assert len(searches) == 1


def test_shortcuts_that_cannot_apply_are_refused(last_week):
    with pytest.raises(eb.InputError, match="sets its own draws"):
        eb.fit(TABLE, quick=True, draws=100)
    with pytest.raises(eb.InputError, match="folder of their earlier fits"):
        eb.fit({"A": TABLE}, start_from=last_week)
    with pytest.raises(eb.InputError, match="Cannot open"):
        eb.fit(TABLE, start_from="absent.nc")


def test_the_coordinates_can_be_undone(default_fit):
    target = StandardModel(default_fit._posterior.model)
    coordinates = Coordinates(target.model, target.logarithms)
    points = target.guess + np.random.default_rng(0).normal(size=(20, len(target.guess)))
    np.testing.assert_allclose(coordinates.from_logarithms(coordinates.to_logarithms(points)), points, atol=1e-9)
