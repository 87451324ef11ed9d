"""The patient model's density, against a plain reference, finite differences and the `pm.Model`."""

from dataclasses import replace

import numpy as np
import pytest
from patient_logs import census_of, model_of, visit_log
from scipy import integrate, stats
from scipy.fft import idct
from scipy.special import expit, gammaln, softmax

from edbayes.model.patients import levels
from edbayes.model.patients.legs import bin_edges
from edbayes.model.patients.mode import at_mode
from edbayes.model.patients.parameters import LEVEL_PARAMETERS
from edbayes.sampling.density import StandardVector


@pytest.fixture(scope="module")
def model():
    """With a target, a holiday, an odd day, a gap, batches, a stay of no length and patients still present."""
    table = visit_log(days=16, per_hour=2)
    table = table[(table["arrival"].dt.day != 9) | (np.arange(len(table)) % 3 == 0)].reset_index(drop=True)
    census = census_of(table)
    visits, arrivals = census.visits, census.arrivals.copy()
    departure, arrivals[100:110] = visits.departure.copy(), np.nan
    instant = np.flatnonzero(visits.admitted == 0)[50]
    departure[instant] = visits.arrival[instant]
    batch = (np.arange(len(visits)) % 40 == 7) & (visits.admitted == 0)
    census = replace(census, arrivals=arrivals, visits=replace(visits, departure=departure, closed_in_batch=batch))
    return model_of(census, patients={"target": "4h"}, calendar={"holidays": ["2024-01-05"]})


@pytest.fixture(scope="module")
def point(model):
    free, rng = StandardVector(model), np.random.default_rng(1)
    logs = free.logs(free.guess + 0.3 * free.spreads.clip(max=0.5) * rng.standard_normal(len(free.guess)))
    return logs, 0.1 * rng.standard_normal((len(model.parameters.series), model.days))


def reference(model, logs, waves):
    """One visit at a time, with the crowd counted by brute force and the work integrated numerically."""
    kinds, crowd, records, parameters = model.kinds, model.crowd, model.records, model.parameters
    values = {name: logs[at][None] for name, at in model.likelihood.places.items()}
    given = parameters.coefficients_of({k: np.exp(v) if parameters.is_logged(k) else v for k, v in values.items()})
    given, hours, pools = type(given)(*(field[0] for field in given)), len(records.watched), len(kinds.pools)
    row, design = model.inputs.effects.design(model.inputs.census.time[:hours], None)
    slot, day, group = model.inputs.slot[:hours], model.day[:hours], np.array(kinds.stream_group)[records.stream]
    hourly = given.weekly[:, slot] + (given.effects @ design.T)[:, row]
    hourly += (parameters.loadings @ idct(waves * (np.arange(model.days) > 0), norm="ortho"))[:, day]

    known = np.isfinite(records.departure) & ~records.in_batch
    stays = [np.r_[records.stay[known & (records.stream == one)], records.stay[known].mean()] for one in range(3)]
    gone = np.where(records.in_batch, records.arrival + np.array([s.mean() for s in stays])[records.stream], np.inf)
    now, ready, left = np.arange(2 * hours)[:, None] / 2, *np.minimum([records.ready, records.departure], gone)
    spans = (records.arrival, ready), (ready, left), (records.arrival, records.arrival + 2)
    counts = [((a < now) & (now <= b) & (group == one)).sum(1) for a, b in spans for one in range(len(kinds.groups))]
    lines = hourly[: 3 * pools].repeat(2, 1) + given.crowding @ crowd.signals_at(np.array(counts), slot.repeat(2))
    edges = bin_edges(parameters.target)

    def leg_term(visit, part):
        leg, came = kinds.leg_of[records.stream[visit], part], records.arrival[visit]
        pool, knots, slopes = kinds.leg_pool[leg], kinds.knots[kinds.leg_form[leg]], given.slopes[kinds.leg_form[leg]]
        start, end = (records.ready[visit], records.departure[visit]) if part == 2 else (came, records.ready[visit])
        until, by_then = records.watched_until(np.array([came]))[0], end - start < 5 / 60 or records.in_batch[visit]
        stop = min(max(end, start + 5 / 60), until)
        if stop <= start:
            return 0

        def log_pace(time):
            return lines[pool, (2 * time).astype(int)] + given.haste[pool, np.searchsorted(edges, time - came)]

        cuts = np.unique(np.r_[start, stop, np.arange(2 * hours) / 2, came + edges].clip(start, stop))
        work, first = np.diff(cuts) @ np.exp(log_pace((cuts[1:] + cuts[:-1]) / 2)), int(2 * start)
        sharpness = np.exp(lines[2 * pools + pool, first])
        relative = (np.log(work) - given.median[leg, 0] - lines[pools + pool, first]) * sharpness
        grid = np.unique(np.clip([0, relative, *knots], min(relative, 0), max(relative, 0)))
        score = np.sign(relative) * integrate.trapezoid(np.interp(grid, knots, np.exp(slopes)), grid)
        if end >= until or by_then:
            return stats.norm.logsf(score) if end >= until else stats.norm.logcdf(score)
        density = stats.norm.pdf(score) * np.interp(relative, knots, np.exp(slopes)) * sharpness / work
        return np.log(density) + log_pace(np.array(end))

    total, weights = 0.0, chances_admitted(model)
    for visit in np.flatnonzero(records.counted):
        stream, admitted, came = records.stream[visit], records.admitted[visit], records.arrival[visit]
        total += sum(w * leg_term(visit, part) for part, w in enumerate((1 - weights[visit], weights[visit])) if w)
        total += leg_term(visit, 2) if records.boarded[visit] else 0
        if admitted >= 0 and stream in kinds.undecided:
            total += stats.bernoulli.logpmf(admitted, expit(given.admission[stream, slot[int(came)] % 24]))
        if admitted == 1:
            odds = given.boarding[stream, np.searchsorted(edges, records.ready[visit] - came)]
            total += stats.bernoulli.logpmf(records.boarded[visit], expit(odds))

    rates = np.exp(hourly[3 * pools :])[kinds.stream_group] * softmax(given.share[:, 0])[:, None]
    total += np.log(rates[records.stream, records.arrival.clip(0).astype(int)][records.counted]).sum()
    came = np.bincount(records.arrival[records.counted].astype(int), minlength=hours)
    (size, odds), means = np.exp(given.chance[:, 0]), rates.sum(0) * records.watched
    for date in range(model.days):
        blocks = [np.bincount(slot[day == date] % 24 // 4, one[day == date]) for one in (came, means)]
        y, mean = (one[blocks[1] > 0] for one in blocks)
        ordinary = stats.nbinom.logpmf(y, size**-2, 1 / (1 + mean * size**2)) + gammaln(y + 1) - y * np.log(mean)
        odd = integrate.quad(lambda q, y=y, m=mean: q ** y.sum() * np.exp(-q * m.sum()), 0, 1, epsabs=0)[0]
        total += np.log((np.exp(ordinary.sum()) + odds * odd) / (1 + odds))
    return total


def chances_admitted(model):
    from edbayes.model.patients.legs import _chance_admitted

    return _chance_admitted(model.records, model.kinds)


def test_the_log_has_every_kind_of_leg(model):
    runs = model.likelihood._stays.spans.runs
    assert set(runs[:, 5]) == {0, 1, 2}
    assert model.kinds.has_boarding
    assert 0 < chances_admitted(model)[model.records.admitted < 0].max() < 1
    assert model.inputs.effects.names


def test_the_likelihood_is_the_plain_one(model, point):
    assert model.likelihood(*point)[0] == pytest.approx(reference(model, *point), abs=2e-3)


def test_the_days_terms_add_up(model, point):
    assert model.likelihood.by_day(*point)[0].sum() == pytest.approx(model.likelihood(*point)[0], abs=1e-3)


def test_the_gradient_is_that_of_finite_differences(model, point):
    (logs, waves), likelihood, rng = point, model.likelihood, np.random.default_rng(2)
    for name, places in [*likelihood.places.items(), ("waves", [])]:
        step, wave_step = np.zeros_like(logs), rng.standard_normal(waves.shape) * 3e-4 * (name == "waves")
        step[places] = 3e-4 * rng.standard_normal(len(places))
        change = likelihood(logs + step, waves + wave_step)[0] - likelihood(logs - step, waves - wave_step)[0]
        # The gradient jumps where a leg passes a knot, so it is averaged along the step.
        along = [likelihood(logs + share * step, waves + share * wave_step) for share in np.linspace(-0.95, 0.95, 20)]
        slope = np.mean([by_logs @ step + np.vdot(by_waves, wave_step) for _, by_logs, by_waves in along])
        assert change / 2 == pytest.approx(slope, rel=5e-3, abs=5e-5), name


@pytest.fixture(scope="module")
def density(model):
    with np.errstate(all="ignore"):
        return at_mode(model.likelihood, StandardVector(model))


def test_the_samplers_gradient_is_that_of_finite_differences(density):
    rng = np.random.default_rng(3)
    at, count = rng.standard_normal(density.size), len(density.centre)
    places = density.transport.likelihood.places
    for axes in (range(count, density.size), *(places[name] for name in (*LEVEL_PARAMETERS, "full_elasticity"))):
        step = np.zeros(density.size)
        step[list(axes)] = 0.01 * rng.standard_normal(len(axes))
        change = density(at + step)[0] - density(at - step)[0]
        along = [density(at + share * step)[1] @ step for share in np.linspace(-0.95, 0.95, 20)]  # over the jumps
        assert change / 2 == pytest.approx(np.mean(along), rel=0.01, abs=1e-4)


def test_the_samplers_density_is_the_pymc_models_with_the_jacobian(model, density):
    built, found = model.pymc_model(), []
    logp = built.compile_logp(sum=False, mode="FAST_COMPILE")
    for at in np.random.default_rng(4).standard_normal((2, density.size)):
        free, waves = density.unwhitened(at)
        values = {"day_waves": waves}
        for name, prior in model.priors.items():
            values[name + "_log__" * (prior.kind == "positive")] = free[model.likelihood.places[name]].reshape(
                prior.shape
            )
        ends = [
            [np.hstack([part.ravel() for part in density.unwhitened(at + s * e)]) for s in (-0.01, 0.01)]
            for e in np.eye(len(at))
        ]
        found.append(
            sum(map(np.sum, logp(values))) + np.linalg.slogdet(np.diff(ends, axis=1)[:, 0] / 0.02)[1] - density(at)[0]
        )
    assert found[0] == pytest.approx(found[1], abs=0.02)


def test_the_waves_have_the_law_of_an_ar1_process():
    variance = levels.spectrum(np.array(0.1), np.array(48.0), levels.cosines(200))
    covariance = levels.waves(200, 200) * variance @ levels.waves(200, 200).T
    np.testing.assert_allclose(covariance[100, 100:105], 0.01 * np.exp(-np.arange(5) / 2), rtol=1e-6)
