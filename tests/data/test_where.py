"""`where` keeps just the rows that pandas would."""

import numpy as np
import pandas as pd
import pytest

import edbayes as eb
from edbayes.data.reading import read_like
from edbayes.data.recipe import Recipe


@pytest.fixture(scope="module")
def log():
    rng, came = np.random.default_rng(1), pd.Series(pd.date_range("2024-01-01", periods=900, freq="11min"))
    left = came + pd.to_timedelta(rng.gamma(4, 50, 900).round() + 1, "min")
    columns = {"ward": ["CDU", "Blue", "Red", ""], "age": range(95), "Urgent!": "YN", "LOS>4h": "YN"}
    columns |= {"band": ["<18", ">65"], "born": ["1990-05-01", "2010-01-31", "2010-02-01"]}
    return pd.DataFrame(
        {"arrival": came, "departure": left} | {k: rng.choice(list(v), 900) for k, v in columns.items()}
    )


def counts(census):
    return census.table.drop(columns="time").fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize(
    ("where", "query"),
    [
        ("ward!=CDU", "ward != 'CDU'"),
        (["ward != cdu", "Ward!=Red"], "ward not in ('CDU', 'Red')"),
        (["ward=CDU", "WARD=Red"], "ward in ('CDU', 'Red')"),
        ("ward=", "ward == ''"),
        ("ward!=", "ward != ''"),
        ("age<9", "age < 9"),
        ("age<=9", "age <= 9"),
        ("age>9", "age > 9"),
        (["age >= 18", "age<65.5", "ward!=CDU"], "18 <= age < 65.5 and ward != 'CDU'"),
        ({"age>=": 18, "ward": ["Red", "Blue"]}, "age >= 18 and ward in ('Red', 'Blue')"),
        ("born<=2010-01", "born < '2010-02'"),
        ("born>2010-01-31", "born >= '2010-02'"),
        ("Urgent!=Y", "urgent == 'Y'"),
        ("Urgent!!=Y", "urgent != 'Y'"),
        ("LOS>4h=Y", "long == 'Y'"),
        ("band=<18", "band == '<18'"),
    ],
)
def test_a_condition_keeps_its_rows_and_a_fit_recalls_it(log, where, query):
    rows = log.rename(columns={"Urgent!": "urgent", "LOS>4h": "long"}).query(query)[["arrival", "departure"]]
    census = eb.read(log, where=where)
    assert counts(census) == counts(eb.read(rows)) == counts(read_like(log, census.recipe))


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        *((text, "cannot read the") for text in ("ward~=CDU", "!ward=CDU", "ward^=C", "age+=1", "-ward=CDU", "age!<5")),
        ({"ward!": "CDU"}, "cannot read the '!'"),
        *((text, "needs a number") for text in ("age<>5", "age>1,5", "age>18y", "ward>CDU", "18<age<65")),
        *((text, "finds no row") for text in ("ward==CDU", "age=>5", "ward!=CDU,Red", "ward!=C*", "ward!==CDU")),
        ("ward>5", "nothing to compare"),
        ("age>2024-01-01", "nothing to compare"),
        (["age>60", "age<50"], "no row meets all"),
        ("ward", "a header, a comparison and a value"),
    ],
)
def test_any_other_condition_is_refused(log, where, cause):
    with pytest.raises(eb.InputError, match=cause):
        eb.read(log, where=where)


@pytest.mark.parametrize(
    ("change", "where", "caveat"),
    [
        ({}, "ward!=CUD", "no row with 'CUD' under 'ward' to leave out"),
        ({"age": "unknown"}, "age>=18", "leaves out 30 rows whose cell is empty or cannot be compared"),
        ({"ward": "C.D.U."}, "ward!=CDU", "keeps 30 rows whose 'ward' differs"),
        ({"ward": "NULL"}, "ward!=", "keeps 30 rows .* a word for an empty cell"),
    ],
)
def test_rows_that_may_have_been_meant_otherwise_are_warned_of(log, change, where, caveat):
    log = log.astype({"age": str})
    log.loc[::30, list(change)] = list(change.values())
    with pytest.warns(eb.EdbayesWarning, match=caveat):
        eb.read(log, where=where)


def test_newer_data_is_read_as_a_release_read_the_fits(log):
    """It took 'ward!=CDU' for 'ward=CDU', and the fit is of those rows."""
    assert counts(read_like(log, Recipe(where={"ward!": ["CDU"]}))) == counts(eb.read(log, where="ward=CDU"))
