"""The recipes of docs/architecture.md, followed in a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import edbayes as eb

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow

WITH_A_STATE = """
import json, sys
import numpy as np
import edbayes as eb

fixtures = sys.argv[1]
for name, answers, key in (("format-1-pymc6", "format-1", "pymc6"), ("format-2-arrivals", "format-2", "arrivals.nc")):
    recorded = json.load(open(f"{fixtures}/{answers}.json"))[key]["forecast"]
    np.testing.assert_allclose(eb.load(f"{fixtures}/{name}.nc").forecast(6)["mean"], recorded, rtol=0.02)

values = {"weather_size": "20%", "weather_time": "2 days"}
stormy = eb.spec(weather={"size": ["1%", "20%"], "time": ["1 day", "4 days"]}, values=values)
spreads = [eb.simulate(model, 30, seed=1)["arrivals"].rolling(24).sum().std() for model in ("default", stormy)]
assert spreads[1] > 1.3 * spreads[0], spreads
assert "weather_size" in eb.build_model(eb.simulate(stormy, 4, seed=1), stormy)
"""

WITH_A_LEVER = """
import edbayes as eb

department = eb.stated("paper-trapezoid", weeks=4)
more = department.what_if(100, arrivals="+5%")["mean"][0]
assert abs(department.what_if(100, referrals="+10%")["mean"][0] - more) < 1e-4
assert "referrals" in set(department.elasticity(100, effort=0.1)["lever"])
department.save("ed.nc")
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(Path(eb.__file__).parent, tmp_path / "edbayes")  # with its compiled kernels
    shutil.copytree(ROOT / "models", tmp_path / "models")
    return tmp_path


def add_before(path, mark, line):
    text = path.read_text(encoding="utf-8")
    assert text.count(mark) == 1
    path.write_text(text.replace(mark, f"{line}\n{mark}"), encoding="utf-8")


def run(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_new_hidden_state_works_and_saved_fits_still_open(copy):
    add_before(copy / "edbayes/model/states.py", "}\nOWNERS", '    "weather": State(on_exits=False, slow=False),')
    run(copy, "-c", WITH_A_STATE, str(ROOT / "tests" / "fixtures"))


def test_a_new_lever_takes_two_files(copy):
    field = '    referrals: Change = _field(Lever("A change in referrals, who are half of arrivals.", "Cut", "Add"))'
    effect = '    "referrals": lambda move: Factors(arrivals=(1 + move.factor) / 2),'
    add_before(copy / "edbayes/scenario.py", "    during: ", field)
    add_before(copy / "edbayes/model/hourly/levers.py", "}\n\n\ndef week_under", effect)
    run(copy, "-c", WITH_A_LEVER)
    assert "scenario" in run(copy, "-m", "edbayes", "what-if", "ed.nc", "--threshold", "100", "--referrals", "+10%")
