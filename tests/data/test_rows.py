"""Rows that are not one department's visits, and `where`."""

import numpy as np
import pandas as pd
import pytest
from data.exports import (
    assert_counts,
    assert_table,
    labels,
    make_department,
    make_table,
    minutes,
    noted,
    save,
    some,
    stay_minutes,
)

from edbayes.data.reading import read, read_sites
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
ED, OTHER = make_department(), make_department(1, 70)
CLINIC = make_department(2, 80, 40, hours=range(8, 17), weekdays=5)


def mixed(header, ours, theirs, other=OTHER):
    both = pd.concat([ED.assign(**{header: ours}), other.assign(**{header: theirs})], ignore_index=True)
    return both.sort_values("arrival", ignore_index=True)


@pytest.mark.parametrize(
    ("log", "header", "value"),
    [
        (mixed("kind", "Emergency", "Outpatient"), "kind", "emergency"),
        (mixed("Area", "ED", "Outpatients"), "Area", "ED"),
        (mixed("Service", "ED", "Radiology"), "Service", "ED"),
        (mixed("PAT_CLASS_C", 103, 102), "PAT_CLASS_C", 103),
        (mixed("PV1_2", "E", "O"), "PV1_2", "E"),
        (mixed("grp", 7, 9, CLINIC), "grp", 7),
        (mixed("grp", "a", "b", make_department(3, 5, 2500, 0.2)), "grp", "a"),
        (mixed("Visit type", 1, 3, make_department(4, 60, hours=range(8, 21))), "Visit type", 1),
        (mixed("Treating facility", "K1", "K2"), "Treating facility", "K1"),
        (mixed("x", "St Luke's", "City General"), "x", "St Luke's"),
        (mixed("Dept ID", "D10", "D20"), "Dept ID", "D10"),
        (mixed("Location", "Leeds", "Otley"), "Location", "Leeds"),
    ],
    ids=range(12),
)
def test_other_visits_are_noticed_and_where_leaves_them_out(tmp_path, log, header, value):
    path = save(tmp_path / "v.csv", log)
    with pytest.warns(EdbayesWarning, match=f"--where '{header}(=VALUE|!=(?!{value}'))"):
        read(path)
    assert_counts(census := read(path, where={header: value}), ED)
    assert noted(census)["where"] == len(log) - len(ED)


@pytest.mark.parametrize(
    "extra",
    [
        {"triage": labels(ED, "Emergency", "Urgent", "Non-urgent"), "sex": labels(ED, "F", "M")},
        {"disposition": labels(ED, "Outpatient clinic", "Emergency surgery", "Home")},
        {"Arrival mode": labels(ED, "Ambulatory", "Emergency ambulance")},
        {"Patient class": labels(ED, "Emergency", "Inpatient", "Observation")},
        {"Location": np.where(ED.arrival.dt.hour.between(10, 17) & some(ED, 0.4), "Fast track", "Majors")},
        {"Hospital service": labels(ED, "MED", "SUR"), "Pain location": labels(ED, "Head", "Chest")},
        {"Area": labels(ED, "Main ED", "Ambulatory"), "Status": labels(ED, "Admitted from ED", "Left ED")},
        {"zone": labels(ED, "East", "West"), "unit": labels(ED, "a", "b", "c")},
        {"Provider": labels(ED, *"ABCDEFGHJKLMNPQ"), "Transfer to hospital": labels(ED, "General", "St Ann's")},
        {"flag": ED.arrival.dt.hour.between(8, 17) & (ED.arrival.dt.day_of_week < 5)},
        {"system": np.where(ED.index < 2000, "old", "new"), "score": labels(ED, *range(700))},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_ordinary_columns_raise_no_alarm(extra):
    assert_counts(read(ED.assign(**extra)), ED)


@pytest.mark.parametrize("form", ["csv", "ragged", "carriage returns", "parquet", "xlsx"])
def test_where_in_every_format(tmp_path, form):
    log, path = mixed("Class", "ED", "Clinic")[:1200].assign(remark="a\nb" if form == "ragged" else "a"), tmp_path / "v"
    if form == "parquet":
        log.to_parquet(path)
    elif form == "xlsx":
        log.to_excel(path := tmp_path / "v.xlsx", index=False)
    else:
        save(path, log.to_csv(index=False, lineterminator="\r" if "carriage" in form else "\n"))
    with pytest.warns(EdbayesWarning, match="'Class' names both"):
        read(path)
    assert_counts(read(path, where={"class": " ed"}), log[log.Class == "ED"])


@pytest.mark.parametrize("remark", ["plain", '"two\nlines"'])
def test_a_sample_of_a_long_file_keeps_each_cell_with_its_row(tmp_path, remark):
    log = mixed("grp", 1, 2, make_department(2, 450, 40, hours=range(8, 17), weekdays=5)).assign(remark="@")
    with pytest.warns(EdbayesWarning, match="'grp' has a value that is seen only in office hours"):
        read(save(tmp_path / "v.csv", "Title\n" + log.to_csv(index=False).replace("@", remark).rstrip()))


def test_where_takes_any_of_its_values_and_all_of_its_headers():
    log = mixed("site", "North", "South").assign(sex=lambda log: labels(log, "F", "M"))
    assert_counts(read(log, where={"site": ["North", "South"], "sex": "F"}), log[log.sex == "F"])
    assert_counts(read_sites(log, "site", where={"sex": "M"})["North"], log.query("sex == 'M' and site == 'North'"))


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"knd": "ED"}, "no column 'knd'.*Did you mean 'kind'"),
        ({"kind": ["ED", "Clinc"]}, "no row with 'clinc'.*'ED', 'Clinic'"),
        ({"kind": []}, "no value"),
        (5, "must map"),
    ],
)
def test_a_wrong_where_is_refused(where, message):
    with pytest.raises(InputError, match=f"(?i){message}"):
        read(mixed("kind", "ED", "Clinic"), where=where)


def test_another_spelling_of_a_value_is_not_left_out_in_silence():
    with pytest.warns(EdbayesWarning, match=f"leaves out {len(OTHER):,} rows whose 'kind' differs"):
        assert_counts(read(mixed("kind", "ED", "E.D."), where={"kind": "ED"}), ED)


def test_a_census_has_no_rows_to_choose():
    with pytest.raises(InputError, match="no rows left"):
        read(read(ED), where={"kind": "ED"})


def test_a_table_of_several_series_names_the_column_that_parts_them():
    table = make_table()
    both = pd.concat([table.assign(Bereich="a"), make_table(seed=1).assign(Bereich="b")])
    with pytest.raises(InputError, match="differ in 'Bereich'"):
        read(both)
    assert_table(read(both, where={"Bereich": "a"}), table)


def joined(visits, share=0.25):
    numbered = visits.assign(FIN=visits.index * 7 + 5000)
    return pd.concat([numbered, numbered[some(visits, share)]]).sort_values("arrival", ignore_index=True)


@pytest.mark.parametrize("header", ["ID", "visit_id", "Row"])
@pytest.mark.parametrize("rounding", ["1min", "15min"])
def test_rows_multiplied_by_a_join(header, rounding):
    visits = ED.apply(lambda times: times.dt.round(rounding))
    log = joined(visits).rename_axis(header).reset_index()
    with pytest.warns(EdbayesWarning) as caught:
        read(log)
    assert any("--column id='FIN'" in str(warning.message) for warning in caught)
    assert_counts(read(log, columns={"id": "FIN"}), visits)
    with pytest.warns(EdbayesWarning, match="same times as another"):
        read(log.drop(columns="FIN"))


@pytest.mark.parametrize(
    ("header", "pause", "message"),
    [
        ("Encounter", 0, "make 3,360 visits"),
        ("MRN", 1, "one 'MRN' to its last"),
        ("Acct", 1, "'Acct'"),
        (None, 0, "move"),
    ],
)
def test_a_row_for_each_move(header, pause, message):
    visits, moved = ED.assign(**{header: ED.index + 1} if header else {}), ED.arrival + minutes(stay_minutes(ED) / 3)
    with pytest.warns(EdbayesWarning, match=message):
        read(pd.concat([visits.assign(departure=moved), visits.assign(arrival=moved + minutes([pause])[0])]))


@pytest.mark.parametrize("rounding", ["1min", "5min", "15min"])
@pytest.mark.parametrize("a_day", [30, 600])
def test_rounded_times_coincide_by_chance(rounding, a_day):
    visits = make_department(5, a_day, days=14).apply(lambda times: times.dt.round(rounding))
    serial = (visits.arrival - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    assert_counts(read(visits.assign(ID=visits.index + 1, stamp=serial)), visits)


def test_many_copies_are_noticed_even_with_ids_of_their_own():
    log = joined(ED).drop(columns="FIN")
    with pytest.warns(EdbayesWarning, match="'case_id' differs between them"):
        read(log.assign(case_id=np.random.default_rng(0).permutation(len(log)) + 1))


def test_a_ward_takes_emergencies_and_others_alike():
    ward = make_department(a_day=10, stay=3000, days=60)
    assert_counts(read(ward.assign(Type=labels(ward, "Emergency", "Elective"))), ward)


def test_a_gym_with_classes_and_couples():
    gym = make_department(6, 150, 60, 0.3, hours=range(6, 21))
    start = gym.arrival.dt.floor("h")
    gym = gym.mask(
        np.c_[[some(gym, 0.4)] * 2].T, pd.DataFrame({"arrival": start, "departure": start + minutes([45])[0]})
    )
    assert_counts(read(gym.assign(ID=gym.index + 1)), gym)
    couples = joined(gym, 0.1).drop(columns="FIN")
    assert_counts(read(couples.assign(person_id=np.random.default_rng(0).permutation(len(couples)) + 1)), couples)
