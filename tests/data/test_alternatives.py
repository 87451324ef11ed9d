import pandas as pd
import pytest
from data.exports import (
    HOUR,
    assert_counts,
    assert_table,
    make_department,
    make_table,
    minutes,
    save,
    some,
    stay_minutes,
)

from edbayes.data.reading import read
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ED, TABLE = make_department(), make_table()
CAME, LEFT, STAY = ED.arrival, ED.departure, stay_minutes(ED)
ADMITTED = some(ED, 0.2)
HOME = LEFT + minutes(ADMITTED * (2000 + 13 * STAY))
ROOMED = CAME + minutes(STAY * 0.3)


@pytest.mark.parametrize(
    ("columns", "better"),
    [
        ({"Arrival": CAME, "Discharge": HOME, "ED LOS (min)": STAY}, "ED LOS"),
        ({"Arrival": CAME, "Discharged": HOME, "Left ED at": LEFT}, "Left ED at"),
        ({"Arrival": CAME, "LOS (days)": (HOME - CAME) / (24 * HOUR), "Time left A&E": LEFT}, "Time left A&E"),
        ({"Arrival": CAME, "Discharge": LEFT + minutes(ADMITTED * 400), "ED_MINUTES": STAY}, "ED_MINUTES"),
        ({"Admit": ROOMED, "Door time": CAME, "Departure": LEFT}, "Door time"),
        ({"In room": ROOMED, "Registration": CAME, "Departure": LEFT}, "Registration"),
    ],
)
@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M"])
def test_the_clearly_right_column_is_taken_aloud(tmp_path, columns, better, style):
    path = save(tmp_path / "v.csv", pd.DataFrame(columns).to_csv(index=False, date_format=style))
    with pytest.warns(EdbayesWarning, match=f"{better}.*disagree.*second was used"):
        census = read(path)
    assert_counts(census, ED)
    assert better in census.recipe.columns_text


@pytest.mark.parametrize(
    ("columns", "choice"),
    [
        ({"Arrival": CAME, "Discharge": HOME, "LOS (min)": STAY}, {"stay": "LOS (min)"}),
        ({"Admission": ROOMED, "Triage time": CAME, "Departure": LEFT}, {"arrival": "Triage time"}),
    ],
)
def test_alternatives_that_only_the_user_can_judge_stop_the_reading(columns, choice):
    ((role, header),) = choice.items()
    with pytest.raises(InputError, match="disagree: the mean stay") as refusal:
        read(pd.DataFrame(columns))
    assert f"--column {role}='{header}'" in str(refusal.value)
    assert_counts(read(pd.DataFrame(columns), columns=choice), ED)


@pytest.mark.parametrize(
    "columns",
    [
        {"Arrival": CAME, "Departure": LEFT, "ED LOS (min)": STAY // 2},
        {"InRoomTS": CAME, "OutRoomTS": LEFT, "Registration": CAME - minutes(STAY / 3)},
    ],
)
def test_a_likely_choice_stands_with_a_warning(columns):
    with pytest.warns(EdbayesWarning, match="first was used"):
        assert_counts(read(pd.DataFrame(columns)), ED)


def test_a_transfer_shows_that_the_discharge_is_the_hospitals():
    with pytest.warns(EdbayesWarning) as caught:
        read(pd.DataFrame({"Arrival": CAME, "Discharge": HOME, "Moved to ward": LEFT.where(ADMITTED)}))
    assert "takes 'Moved to ward' where it is filled" in str(caught[0].message)


@pytest.mark.parametrize(
    "extra",
    [
        {"LOS (hours)": (STAY / 60).round()},
        {"ED LOS": STAY},
        {"Hospital discharge": HOME, "LOS (days)": (HOME - CAME).dt.days},
        {"Triage time": CAME + minutes(STAY / 10), "Registration": CAME - minutes(STAY % 4)},
        {"Ambulance arrival at scene": CAME - HOUR, "Arrival hour": CAME.dt.hour, "Arrival mode": "walk"},
        {"ED discharge order time": LEFT - HOUR, "ED discharge time": LEFT - minutes(STAY / 10)},
        {"Arrival in UTC": CAME - 2 * HOUR, "Appointment check-in": CAME - minutes(STAY / 3)},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_other_milestones_and_stays_that_agree_raise_no_alarm(extra):
    assert_counts(read(ED.assign(**extra)), ED)


def test_a_ward_keeps_its_own_times():
    ward = make_department(a_day=8, stay=4000, days=200)
    before = ward.arrival - 7 * HOUR - minutes(ward.index % 200)
    export = ward.set_axis(["Admission", "Discharge"], axis=1).assign(**{"Triage time": before, "ED LOS (min)": 400})
    assert_counts(read(export), ward)


def test_a_count_beside_the_occupancy_is_compared():
    table = TABLE[["time"]].assign(Census=TABLE.occupancy + 300, **{"Patients in ED": TABLE.occupancy})
    with pytest.warns(EdbayesWarning, match="'Census' and 'Patients in ED' disagree"):
        read(table)
    assert_table(read(table, columns={"occupancy": "Patients in ED"}), TABLE[["time", "occupancy"]])


@pytest.mark.parametrize(
    ("times", "named"),
    [
        ({"Date": TABLE.time + 1.1 * HOUR, "Extract": TABLE.time.dt.strftime("%H:%M")}, {"time": "Extract"}),
        ({"Date": TABLE.time + HOUR, "Extract": TABLE.time}, {"time": "Extract"}),
        ({"Extract": TABLE.time, "Timestamp": TABLE.time + HOUR}, {"date": "Extract"}),
    ],
)
def test_a_named_time_column_is_always_the_one_used(times, named):
    assert_table(read(TABLE.drop(columns="time").assign(**times), columns=named), TABLE)


def test_every_read_says_which_columns_it_used_and_what_it_found(caplog):
    with caplog.at_level("INFO", "edbayes"):
        census = read(ED.assign(ID=ED.index + 1))
    for shown in (caplog.text, repr(census)):
        assert "'arrival' as arrival, 'departure' as departure, 'ID' as id" in shown
        assert f"Arrivals: {24 * census.table.arrivals.mean():.0f} a day, most in the hour from 15:00" in shown
        assert f"typically about {STAY.median() / 60:.1f} h" in shown
        assert f"mean {census.occupancy.mean():.1f} patients" in shown
