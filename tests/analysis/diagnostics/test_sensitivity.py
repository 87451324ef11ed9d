"""Power scaling, against a closed form and against real refits."""

import numpy as np
import pytest

import edbayes as eb
from edbayes.analysis.diagnostics.sensitivity import log_priors, response
from edbayes.scenario import Scenario


@pytest.mark.parametrize("noise_share", [0, 0.4])
def test_the_slopes_are_those_of_a_conjugate_normal(noise_share):
    """Prior N(0, 1) to the power a, and one reading of 2 with precision 3: the posterior is N(6/(a+3), 1/(a+3))."""
    rng = np.random.default_rng(0)
    draws = rng.normal(1.5, 0.5, 400_000)
    noisy = draws + rng.normal(0, 0.5 * np.sqrt(noise_share / (1 - noise_share)), len(draws))
    found = response(noisy, -(draws**2) / 2, noise_share)
    assert found.shift == pytest.approx(np.log(2) * -6 / 16 / 0.5, abs=0.01)
    assert found.log_width == pytest.approx(np.log(2) * -1 / 8, abs=0.01)


def test_the_error_allows_for_autocorrelation():
    rng = np.random.default_rng(0)
    found = [response(*np.repeat(rng.normal(size=(2, 800)), 5, axis=1)) for _ in range(300)]
    assert np.mean([r.shift_mcse for r in found]) == pytest.approx(np.std([r.shift for r in found]), rel=0.15)


def fit_with_stay_prior(power):
    """Four weeks whose stay is 4 h, with a tight prior about 4.6 h."""
    ends = 4.6 * np.exp(np.array([-0.03, 0.03]) / np.sqrt(power))
    spec = eb.spec("paper-trapezoid", exits={"mean_stay": ends.tolist()})
    return eb.fit(eb.simulate("paper-trapezoid", 4, seed=1), spec, chains=2, draws=1000, seed=1, progress=False)


def log_risk_of_every_draw(fit):
    question = fit._question(100, None, 0.9, seed=1, effort=0.2)
    return np.log(question.simulate(Scenario(), draws=fit._posterior.size).chances.ravel())


@pytest.mark.slow
@pytest.mark.caveats("short chains", "given stay")
def test_a_conflicting_prior_is_named_and_its_pull_matches_refits():
    weaker, fit, stronger = (fit_with_stay_prior(power) for power in (2**-0.5, 1, 2**0.5))
    table = fit.sensitivity(100).set_index("answer")
    stay = table.loc["mean_stay"]
    assert (stay["prior"], stay["passed"]) == ("mean_stay", False)
    assert "mean_stay" in stay["advice"]
    low, middle, high = (np.log(f._posterior.draws["mean_stay"]) for f in (weaker, fit, stronger))
    assert stay["shift"] == pytest.approx((high.mean() - low.mean()) / middle.std(), rel=0.15)
    assert stay["width"] == pytest.approx(high.std() / low.std(), abs=0.15)
    assert stay["likelihood_shift"] == pytest.approx(-stay["shift"], rel=0.15)

    low, middle, high = (log_risk_of_every_draw(f) for f in (weaker, fit, stronger))
    assert table.loc["risk", "mean"] == pytest.approx(np.exp(middle).mean(), rel=0.02)
    assert table.loc["risk", "shift"] == pytest.approx((high.mean() - low.mean()) / middle.std(), abs=0.2)


def test_years_of_data_leave_the_priors_no_say(trapezoid_fit):
    posterior = trapezoid_fit._posterior
    for name in ("mean_stay", "sigma1", "sigma2"):
        for density in log_priors(posterior).values():
            assert response(posterior.values()[name], density).strength < 0.2


@pytest.mark.slow
def test_the_default_model_has_a_row_for_each_answer_and_threshold(default_fit):
    table = default_fit.sensitivity([70, 80])
    assert list(table["threshold"].dropna()) == [70] * 4 + [80] * 4
    assert table["passed"].dtype == bool
    assert table.query("answer == 'risk'")["passed"].all()
    ratio = default_fit.what_if(80, arrivals="+10%", effort=0.2)["mean"].item()
    assert table.set_index(["answer", "threshold"])["mean"]["ratio for arrivals +10%", 80] == pytest.approx(ratio, 0.03)


def test_a_stated_model_is_refused():
    with pytest.raises(eb.InputError, match="no priors"):
        eb.stated("paper").sensitivity(120)
