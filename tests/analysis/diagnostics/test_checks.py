"""Faults that the checks must catch, put into a sound fit."""

import re
from dataclasses import replace

import numpy as np

from edbayes.analysis.diagnostics import predictive_checks
from edbayes.analysis.diagnostics.checks import run_checks
from edbayes.analysis.summary import data_notes
from edbayes.model.verdicts import AT_LIMIT


def failures(posterior):
    return {row["check"]: row["advice"] for row in run_checks(posterior) if not row["passed"]}


def test_a_state_that_swamps_its_rate_fails_however_wild_its_histories(default_fit):
    sound = default_fit._posterior
    wild = replace(sound, draws=sound.draws | {"service_size": np.full_like(sound.draws["service_size"], 2.0)})
    found = failures(wild)
    assert "'service' swings by 200%" in found["hidden states"]
    assert "overall sd" in found


def test_a_spell_of_unrecorded_exits_is_pointed_out(default_fit):
    sound = default_fit._posterior
    census = sound.inputs.census
    occupancy = census.occupancy.copy()
    occupancy[1000:1100] += 3 * np.arange(100)
    inputs = replace(sound.inputs, census=replace(census, occupancy=occupancy))
    spell = f"to {census.time[1099]:%Y-%m-%d %H:%M} it reached {occupancy.max():.0f} patients"
    assert spell in (note := data_notes(inputs)[-1]) and "Of the fullest 1% of hours, 100% are" in note
    start = failures(sound.with_inputs(inputs))["overall sd"].partition("--start ")[2].rstrip(".")
    assert f"--start {start}" in note and 1100 < census.time.searchsorted(start) < 1200
    late = replace(inputs, census=replace(census, occupancy=np.roll(occupancy, 1000)))
    assert "--end 2024-03-2" in data_notes(late)[-1]
    assert not any("spell" in note for note in default_fit.notes)


def test_a_tail_far_too_thin_fails_even_if_a_few_histories_reach_the_data(default_fit):
    sound = default_fit._posterior
    factor = np.full((*sound.draws["arrival_rate"].shape[:2], 1), 0.7)
    factor[0, :50] = 1.0  # under 2% of the draws
    no_slow_states = {f"{state}_size": 0 * sound.draws["level_size"] for state in ("level", "pace", "rhythm")}
    calm = replace(sound, draws=sound.draws | no_slow_states | {"arrival_rate": sound.draws["arrival_rate"] * factor})
    assert {"high occupancy, 95th percentile", "high occupancy, 99th percentile"} <= set(failures(calm))


def test_a_wrong_level_fails_though_the_slow_path_makes_up_for_it(default_fit):
    sound = default_fit._posterior
    assert "overall mean" in failures(
        replace(sound, draws=sound.draws | {"arrival_rate": 0.7 * sound.draws["arrival_rate"]})
    )


def test_the_parameter_that_has_not_converged_is_named(default_fit):
    sound = default_fit._posterior
    found = failures(replace(sound, r_hat=sound.r_hat | {"sigma2": np.array(1.2)}))
    assert list(found) == ["r_hat"] and "most on sigma2" in found["r_hat"]


def test_a_gross_gap_fails_even_if_the_data_lies_among_the_histories(default_fit):
    """Half of the draws are sound and half are wild, so nothing in the data is a surprise."""
    sound = default_fit._posterior
    size = sound.draws["demand_size"].copy()
    size[:2] = 0.7
    found = failures(replace(sound, draws=sound.draws | {"demand_size": size}))
    assert {"overall sd", "spread of histories", "high occupancy, 99th percentile"} <= set(found)
    assert "what-ifs too mild" in found["overall sd"]


def test_a_model_without_slowing_misses_the_response_to_arrivals(default_fit):
    sound = default_fit._posterior
    free = replace(sound, draws=sound.draws | {"exit_elasticity": 2 + 0 * sound.draws["exit_elasticity"]})
    assert re.search("What-ifs and plans will be (far )?too mild", failures(free)["response to arrivals"])


def test_readings_that_turn_jumpy_fail_the_recent_forecasts(default_fit):
    sound = default_fit._posterior
    occupancy = sound.inputs.census.occupancy.copy()
    occupancy[-700:] += np.random.default_rng(0).integers(-10, 11, 700)
    inputs = replace(sound.inputs, census=replace(sound.inputs.census, occupancy=occupancy.clip(0)))
    assert "too sure" in failures(sound.with_inputs(inputs))["recent forecasts"]


def test_a_wrong_cycle_and_a_wrong_memory_fail(default_fit):
    sound = default_fit._posterior
    late = {"arrival_rate": np.roll(sound.draws["arrival_rate"], 12, -1), "clearance": 3 * sound.draws["clearance"]}
    assert {"hourly mean", "hourly sd"} <= set(failures(replace(sound, draws=sound.draws | late)))
    brief = {f"{state}_time": 1 + 0 * sound.draws["level_time"] for state in sound.inputs.spec.states}
    assert "autocorrelation" in failures(replace(sound, draws=sound.draws | brief))


def test_a_result_at_a_limit_is_settled_with_more_histories(default_fit, monkeypatch):
    def at_limit_with_few(posterior, remedy, seed, count):
        return [{"advice": AT_LIMIT if count == 200 else f"Settled by {count}."}]

    monkeypatch.setattr(predictive_checks, "_checks", at_limit_with_few)
    assert predictive_checks.predictive_checks(default_fit._posterior, "", 0) == [{"advice": "Settled by 1000."}]
