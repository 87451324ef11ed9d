import json

import pytest

import edbayes as eb
from edbayes.cli import main

SITE = {"beds": 60, "hospital_beds": 800, "boarders": 15, "boarding_time": "6h", "waiting_time": "90min"}


def test_each_threshold_is_the_last_occupancy_within_its_score():
    def score(patients):
        return -20 + 85.8 * patients / 60 + 600 * 15 / 800 + 13.4 * 1 + 0.93 * 6 + 5.64 * 1.5

    with pytest.warns(eb.EdbayesWarning, match="alone put the department at the level 'busy'"):
        table = eb.nedocs(**SITE, ventilated=1)
    assert list(table["score"]) == [20, 60, 100, 140, 180]
    assert all(score(row.threshold) <= row.score < score(row.threshold + 1) for row in table.itertuples())


def test_levels_serve_as_named_thresholds():
    table = eb.nedocs(**SITE | {"boarders": 5})
    model = eb.spec("paper", thresholds=dict(zip(table["name"], table["threshold"], strict=True)))
    found = eb.stated(model).risk("severe", effort=0.05)
    assert found["threshold"][0] == table.set_index("name")["threshold"]["severe"]


def test_a_wait_that_looks_like_minutes_is_questioned():
    with pytest.warns(eb.EdbayesWarning) as caught:
        eb.nedocs(**SITE | {"waiting_time": 45})
    assert "write 45min" in str(caught[0].message)


@pytest.mark.parametrize("bad", [{"beds": 0}, {"boarders": -1}, {"beds": "many"}, {"waiting_time": "-1h"}])
def test_bad_input_is_refused(bad):
    with pytest.raises(eb.InputError):
        eb.nedocs(**SITE | bad)


def test_command(capsys):
    site = SITE | {"boarders": 5}
    with pytest.raises(SystemExit, match="0"):
        main(["nedocs", *(f"--{name.replace('_', '-')}={value}" for name, value in site.items()), "--format=json"])
    assert json.loads(capsys.readouterr().out) == eb.nedocs(**site).to_dict("records")
