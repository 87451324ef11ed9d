"""The published table, the figures and the whole analysis."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import edbayes as eb
from edbayes.cli import main
from edbayes.paper.figures import Panels


@pytest.mark.slow
def test_the_published_results_are_reproduced(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["paper", "--format", "csv"])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out)).set_index("result")
    assert set(table["ours_from"]) == {"the published parameters, not the hospital's data"}
    np.testing.assert_allclose(table["difference"], table["ours"] - table["published"], atol=1e-9)
    assert (table["percent"].filter(regex="mean|Mean|ratio|80 <=").abs() < 5).all()
    # The tails depend on the measured arrivals, which were not published. The paper's own error here is 11%.
    assert table.loc["P(n > 140)", "ours"] == pytest.approx(0.00085, abs=2 * 0.00009)


def test_options_for_data_are_refused_without_data(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["paper", "--out", "figures"])
    assert "Without DATA" in capsys.readouterr().err


@pytest.fixture(scope="module")
def hourly_fit(simulated, truth_beside):
    return truth_beside("default", eb.read(simulated))


def test_every_panel_draws_on_the_axes_given_with_labels(visits, truth_beside):
    panels = Panels([truth_beside("paper", eb.read(visits)[: 7 * 168])._posterior], 0.9, 0)
    for name in panels.drawers:
        ax = Figure().add_subplot()
        assert panels.draw(name, ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data(), name


def test_plot_shows_the_data_and_a_band_for_each_fit(hourly_fit):
    ax = eb.paper.plot("4b", [hourly_fit, hourly_fit])
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), eb.paper.metrics(hourly_fit, weekly=True).query("metric == 'occupancy'")["mean"]
    )
    assert len(ax.collections) == 2
    plt.close(ax.figure)


def test_plot_refuses_what_it_cannot_draw(hourly_fit, trapezoid_fit):
    cases = [
        ("6A", hourly_fit, "sweep"),
        ("9", hourly_fit, "no panel"),
        ("5B", (), "Give a fit"),
        ("5B", eb.stated("paper"), "no data"),
        ("5B", "visits.csv", "needs a fit"),
        ("3B", hourly_fit, "visit log"),
        ("S2B", [hourly_fit, trapezoid_fit], "different data"),
    ]
    for panel, fit, message in cases:
        with pytest.raises(eb.InputError, match=message):
            eb.paper.plot(panel, fit)


@pytest.mark.slow
def test_the_whole_analysis_of_occupancy_alone_says_what_it_leaves_out(truth_beside, tmp_path, monkeypatch):
    census = eb.read(eb.simulate("paper-trapezoid", 12, seed=0)[["time", "occupancy"]])
    fit = truth_beside("paper-trapezoid", census)
    monkeypatch.setattr("edbayes.paper.whole_analysis._simpler_fits", lambda *_: [])  # spares a compilation
    with pytest.warns(eb.EdbayesWarning) as caught:
        table = eb.paper.analyse(fit, threshold=120, out=tmp_path / "figures", seed=0).set_index("result")
    said = [str(warning.message) for warning in caught]
    assert len(said) == len(set(said))
    assert all(any(part in text for text in said) for part in ("two-stage are left out", "Panel 4A is left out"))
    assert table.loc["P(n > 120) ratio, arrivals +10%", "mean"] == pytest.approx(2.75, rel=0.03)
    assert table.loc["occupancy, max", "observed"] == census.occupancy.max()
    written = {path.stem.removeprefix("figure-") for path in (tmp_path / "figures").iterdir()}
    assert written == {"1", "2", "4", "5", "6", "S1", "S2", "S3"}
