import errno
import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.data.screening import REASONS
from edbayes.model.compat import import_arviz
from edbayes.model.schema import SCHEMA
from edbayes.model.states import loadings

FIXTURES = Path(__file__).parent.parent / "fixtures"
pytestmark = pytest.mark.caveats("failed checks")


@pytest.fixture
def saved(default_fit, tmp_path):
    default_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_answers_exactly_as_before(default_fit, saved):
    eb.load(saved).save(saved)
    loaded = eb.load(saved)
    for question in ("summary", "check", "risk", "forecast"):
        pd.testing.assert_frame_equal(getattr(loaded, question)(), getattr(default_fit, question)(), check_exact=True)
    pd.testing.assert_frame_equal(loaded.census.table, default_fit.census.table)
    assert (loaded.spec, loaded.census.tz, loaded.notes) == (default_fit.spec, "Europe/London", default_fit.notes)


def test_arviz_opens_the_file(saved):
    posterior = import_arviz().from_netcdf(str(saved)).posterior
    assert posterior["beta"].sel(day_group="Mon").dims == ("chain", "draw")


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
@pytest.mark.slow
@pytest.mark.caveats("earlier model")
def test_format_1_from_either_stack_still_opens(stack):
    """Fits of simulated data, and the answers that they gave when they were saved."""
    fit, expected = (
        eb.load(FIXTURES / f"format-1-{stack}.nc"),
        json.loads((FIXTURES / "format-1.json").read_text())[stack],
    )
    assert fit.census.tz == "Europe/London" and len(fit.census) == expected["hours"]
    np.testing.assert_allclose(fit.summary()["mean"], expected["summary"], rtol=1e-9)
    assert fit.risk("busy", effort=4)["mean"][0] == pytest.approx(expected["risk"], rel=0.02)
    np.testing.assert_allclose(fit.forecast(6)["mean"], expected["forecast"], rtol=0.02)
    ratio = fit.what_if("busy", stay="-20min", noise="-50%", effort=4)["mean"][0]
    assert ratio == pytest.approx(expected["what-if"], rel=0.02)


@pytest.mark.caveats("earlier model")
def test_a_format_1_fit_of_the_default_model_advises_a_refit_and_saves_again(tmp_path):
    fit = eb.load(FIXTURES / "format-1-pymc6.nc")
    with pytest.warns(eb.EdbayesWarning, match="earlier default model.*Fit again"):
        before = fit.forecast(3)
    assert "Fit again" in fit.notes[-1]
    fit.save(tmp_path / "again.nc")
    pd.testing.assert_frame_equal(eb.load(tmp_path / "again.nc").forecast(3), before)


@pytest.mark.parametrize("name", ["arrivals.nc", "occupancy.nc", "model.toml"])
@pytest.mark.caveats("no arrivals", "before and after")
def test_format_2_still_opens(name):
    """Fits of simulated data and a model file, and the answers that they gave when they were saved."""
    expected = json.loads((FIXTURES / "format-2.json").read_text())[name]
    fit = (eb.load if name.endswith(".nc") else eb.stated)(FIXTURES / f"format-2-{name}")
    np.testing.assert_allclose(fit.summary()["mean"], expected["summary"], rtol=1e-9)
    np.testing.assert_allclose(fit.crowding()["mean"][::10], expected["crowding"], rtol=1e-9)
    row = fit.what_if(80, arrivals="+10%", stay="-10min", noise="-50%").iloc[0]
    np.testing.assert_allclose(row[["mean", "baseline", "stay_ratio"]].astype(float), expected["what-if"], rtol=0.03)
    if "impact" in expected:
        np.testing.assert_allclose(fit.impact(80)["mean"], expected["impact"], rtol=0.03)
    if "forecast" in expected:
        np.testing.assert_allclose(fit.forecast(6)["mean"], expected["forecast"], rtol=0.01)


@pytest.mark.parametrize("name", ["arrivals", "occupancy", "own-model"])
@pytest.mark.caveats("no arrivals")
def test_fits_saved_without_their_weekly_rates_still_get_them_back(name):
    expected = json.loads((FIXTURES / "0.2.0" / "answers.json").read_text())[name]
    fit = eb.load(FIXTURES / "0.2.0" / f"{name}.nc")
    for rate, values in expected["rates"].items():
        np.testing.assert_allclose(fit._posterior.draws[rate][1, 3, ::31], values, rtol=1e-6)
    np.testing.assert_allclose(fit.summary()["mean"], expected["summary"], rtol=1e-9)
    np.testing.assert_allclose(fit.forecast(6)["mean"], expected["forecast"], rtol=0.01)


def test_what_format_1_leaves_to_the_code_is_unchanged():
    for name, value in json.loads((FIXTURES / "format-1.json").read_text())["left out"].items():
        section, key = name.split(".")
        assert SCHEMA[section][key][1] == value, name
    assert REASONS[:4] == ("", "frozen feed", "false drop", "spike")
    angle = 2 * np.pi * 5 / 24  # at 05:00
    rhythm = np.sqrt([0.6, 0.6, 0.4, 0.4]) * [np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    for has_arrivals in (False, True):
        on_arrivals, on_exits = loadings(has_arrivals)
        np.testing.assert_allclose(on_arrivals[5, :8], [1, 0, 1, not has_arrivals, *rhythm])
        np.testing.assert_allclose(on_exits[5, :8], [0, 1, 0, has_arrivals, 0, 0, 0, 0])


def test_a_fit_keeps_the_version_that_made_it(saved, monkeypatch):
    made_by = eb.__version__
    monkeypatch.setattr(eb, "__version__", "99")
    eb.load(saved).save(saved)
    with h5py.File(saved) as file:
        assert json.loads(file.attrs["details"])["settings"]["edbayes_version"] == made_by


def test_a_format_1_model_file_still_opens():
    assert eb.stated(FIXTURES / "format-1.toml").risk(80)["mean"][0] == pytest.approx(
        json.loads((FIXTURES / "format-1.json").read_text())["model file"], rel=0.02
    )


@pytest.mark.parametrize("kept", [0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(eb.InputError, match="fit.nc is cut short or damaged"):
        eb.load(saved)


def test_damaged_draws_are_refused(saved):
    with h5py.File(saved) as file:
        offset = file["posterior/sigma1"].id.get_chunk_info(0).byte_offset
    content = bytearray(saved.read_bytes())
    content[offset + 20] ^= 0x55
    saved.write_bytes(content)
    with pytest.raises(eb.InputError, match="damaged"):
        eb.load(saved)


def test_foreign_missing_and_newer_files_are_refused(saved, tmp_path):
    (tmp_path / "text.nc").write_text("time,occupancy")
    h5py.File(tmp_path / "other.nc", "w").close()
    with h5py.File(saved, "a") as file:
        file.attrs["edbayes_format"] = 4
    messages = {
        "text.nc": "not an edbayes fit",
        "other.nc": "not an edbayes fit",
        "no.nc": "Cannot open",
        "fit.nc": "Upgrade",
    }
    for name, message in messages.items():
        with pytest.raises(eb.InputError, match=message):
            eb.load(tmp_path / name)


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space left on device"), eb.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_save_leaves_the_earlier_file_whole(default_fit, saved, monkeypatch, failure, raised):
    before, write = saved.read_bytes(), Path.write_bytes

    def write_half(path, content):
        write(path, content[: len(content) // 2])
        raise failure

    monkeypatch.setattr(Path, "write_bytes", write_half)
    with pytest.raises(raised):
        default_fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.caveats("short chains")
def test_no_visit_reaches_a_fit(tmp_path):
    rng = np.random.default_rng(0)
    arrival = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, 700, 7000)), "h")
    visits = pd.DataFrame({"visit_id": [f"SECRET{k}" for k in range(7000)], "arrival": arrival})
    visits["departure"] = arrival + pd.to_timedelta(rng.exponential(4, 7000), "h")
    visits.loc[3000, "departure"] = arrival[2000]
    eb.fit(pd.concat([visits, visits[100:103]]), "paper-trapezoid", draws=20, seed=1, progress=False).save(
        tmp_path / "fit.nc"
    )
    assert b"SECRET" not in (tmp_path / "fit.nc").read_bytes()
    assert eb.load(tmp_path / "fit.nc").census.stay_counts.sum() > 6000


def test_a_file_holds_the_hourly_rates_and_every_digit_of_the_draws(default_fit, tmp_path):
    default_fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        for name, draws in default_fit._posterior.draws.items():
            np.testing.assert_array_equal(file["posterior"][name], draws)
        stays = file["posterior"]["mean_stay"][()]
        assert "arrival_rate" in file["posterior"] and np.mean(stays == stays.astype(np.float32)) < 0.01
