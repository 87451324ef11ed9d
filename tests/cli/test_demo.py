import re

import pandas as pd
import pytest

import edbayes as eb


@pytest.mark.slow
@pytest.mark.usefixtures("rough_simulation")
def test_the_demo_prints_the_answers_of_the_fit_that_it_writes(run, tmp_path):
    code, out, _ = run("demo", "--out", tmp_path / "new" / "demo", "--seed", 2)
    folder = tmp_path / "new" / "demo"
    fit, data = eb.load(folder / "fit.nc"), pd.read_csv(folder / "simulated.csv")
    assert code == 0 and "Simulated department" in (folder / "report.html").read_text(encoding="utf-8")
    assert (
        list(data["occupancy"]) == list(fit.census.occupancy) == list(eb.simulate("default", 26, seed=2)["occupancy"])
    )
    risk, share = fit.risk().iloc[0], float(re.search(r"patients in ([\d.]+)%", out)[1]) / 100
    assert share == pytest.approx(risk["mean"], abs=(risk["upper"] - risk["lower"]) / 4)
    more, shorter, steadier = map(float, re.findall(r"multiplied by ([\d.]+)", out))
    assert more > 1 > max(shorter, steadier) and "in the next 24 hours" in out


def test_the_demo_refuses_a_file_for_its_folder(run, tmp_path):
    (tmp_path / "file").touch()
    code, _, said = run("demo", "--out", tmp_path / "file")
    assert code == 2 and "Cannot make the folder" in said
