"""Faults that the checks must catch, put into a sound fit."""

from dataclasses import replace

import numpy as np

from edbayes.analysis.checks import run_checks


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
    census = sound.evidence.census
    occupancy = census.occupancy.copy()
    occupancy[1000:1100] += 3 * np.arange(100)
    evidence = replace(sound.evidence, census=replace(census, occupancy=occupancy))
    advice = failures(replace(sound, evidence=evidence))["overall sd"]
    assert f"to {census.time[1099]:%Y-%m-%d %H:%M} it reached {occupancy.max():.0f} patients" in advice


def test_the_parameter_that_has_not_converged_is_named(default_fit):
    sound = default_fit._posterior
    found = failures(replace(sound, r_hat=sound.r_hat | {"sigma2": np.array(1.2)}))
    assert list(found) == ["r_hat"] and "most on sigma2" in found["r_hat"]
