import bz2
import gzip
import lzma
import zipfile

import pandas as pd
import pytest
from data.exports import assert_clean, assert_counts, assert_table, clean_census, make_table, make_visits, noted, save

from edbayes import limits
from edbayes.data.reading import read, read_sites
from edbayes.errors import EdbayesWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
VISITS = make_visits()
TEXT = VISITS.to_csv(index=False)
HEADER, _, BODY = TEXT.partition("\n")


def test_the_clean_log_is_counted_right():
    assert_counts(clean_census(), VISITS)
    assert set(noted(clean_census())) == {"start_edge", "end_edge"}


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(",", ";"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "|"),
        TEXT.replace(",", " , "),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",\n"),
        TEXT.replace("\n", "\n\n"),
        TEXT.replace("V000007", '"V000007\nsecond line"'),
        VISITS.to_csv(index=False, quoting=1).replace('","', '", "'),
        "sep=;\n" + TEXT.replace(",", ";"),
        f"ED visits\nStart date,2024-03-05,End date,2024-03-16\n\n{TEXT},,\nTotal,1152\n",
        f'"ED visits\nMarch",,\n{TEXT}',
        " Visit ID ,ARRIVAL  TIME,Departure Date/Time (local)\n" + BODY,
        "PatID,InRoomTS,OutRoomTS\n" + BODY,
        VISITS.sample(frac=1, random_state=0).to_csv(),
        VISITS.assign(admit_time=VISITS.departure, discharge_time=VISITS.arrival, LOS=1).to_csv(),
        VISITS.assign(arrival_hour=VISITS.arrival.dt.hour, arrival_day="Monday").to_csv(),
    ],
    ids=range(19),
)
def test_layouts(tmp_path, text):
    assert_clean(read(save(tmp_path / "v.csv", text)))


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        *[(name, "Entrée") for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")],
        ("cp1255", "זמן הגעה"),
        ("cp1251", "Поступление"),
        ("cp932", "来院日時"),
    ],
)
def test_encodings(tmp_path, encoding, header):
    path = save(tmp_path / "v.csv", TEXT.replace("arrival", header), encoding)
    assert_clean(read(path, columns={"arrival": header}))


def test_a_wrong_encoding_is_named(tmp_path):
    with pytest.raises(InputError, match="--encoding"):
        read(save(tmp_path / "v.csv", TEXT.replace("V000001", "é"), "cp1252"), encoding="utf-8")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_files_whole_and_cut_short(tmp_path, module):
    path, packed = tmp_path / "misnamed.csv", module.compress(TEXT.encode())
    path.write_bytes(packed)
    assert_clean(read(path))
    path.write_bytes(packed[:-200])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        archive.writestr("export/v.csv", TEXT)
    assert_clean(read(tmp_path / "v.zip"))


def test_workbooks(tmp_path):
    path, table = tmp_path / "v.xlsx", make_table(hours=30)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Exported on Monday"]}).to_excel(book, sheet_name="Notes")
        VISITS.to_excel(book, sheet_name="Visits", startrow=3, startcol=1, index=False)
        table.to_excel(book, sheet_name="Hourly", index=False)
    with pytest.raises(InputError, match="'Visits', 'Hourly'.*--sheet"):
        read(path)
    with pytest.raises(InputError, match="Did you mean 'Hourly'"):
        read(path, sheet="Hourli")
    assert_clean(read(path, sheet="visits"))
    assert_table(read(path, sheet=3), table)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_parquet(tmp_path):
    VISITS.to_parquet(tmp_path / "v.parquet")
    assert_clean(read(tmp_path / "v.parquet"))
    table = make_table(tz="Asia/Kolkata")
    table.set_index("time").rename_axis(None).to_parquet(tmp_path / "t.parquet")
    assert_table(census := read(tmp_path / "t.parquet"), table)
    assert census.tz == "Asia/Kolkata"


def test_dataframes_with_any_index_and_types():
    before = VISITS.copy()
    for frame in (
        VISITS.set_index("arrival"),
        VISITS.set_index("arrival").rename_axis(None),
        VISITS.set_index(["visit_id", "arrival"]),
        VISITS.set_axis([7] * len(VISITS)),
        VISITS.astype(object),
        VISITS.astype(str).astype("category"),
        VISITS.convert_dtypes(dtype_backend="pyarrow"),
    ):
        assert_clean(read(frame))
    pd.testing.assert_frame_equal(VISITS, before)
    table = make_table()
    indexed = table.set_index("time")
    for frame in (indexed, indexed.rename_axis("whenever"), indexed.to_period("h"), indexed.occupancy):
        assert_table(read(frame), table[["time", "occupancy"]])


def test_several_files_in_different_formats(tmp_path):
    VISITS[400:].to_parquet(tmp_path / "b.parquet")
    assert_clean(read([tmp_path / "b.parquet", save(tmp_path / "a.csv", VISITS[:400])]))
    with pytest.raises(InputError, match="one kind"):
        read([VISITS, make_table()])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        (BODY, "no header row"),
        ("who,came,went\n" + BODY, "'came', 'went'.*--column"),
        ("id,arrival,arrived\n" + BODY, "not recognised"),
        ("arrived,arrival,departure\n" + BODY, "--column arrival=HEADER"),
        ("arrival,id,departure\n" + BODY, "row 2: this is not a date"),
        (TEXT.replace("V000003", "Smith, V000003"), "row 5 has 4 cells under 3"),
        (TEXT.replace("V000003", '"V000003'), "row 5 opens a quotation mark"),
        (TEXT.replace("V000003", '"V000003').replace("V000009", 'V000009"'), "row 5 opens a quotation mark"),
        ("\x01\0\x02\x03\0\x04\x05" * 50, "not a CSV"),
    ],
    ids=range(11),
)
def test_refusals_name_the_cause_and_quote_no_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(save(tmp_path / "v.csv", text))
    assert "v.csv" in str(refusal.value)
    assert "V0000" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tz": "London"}, "Europe/London"),
        ({"columns": {"arival": "x"}}, "Did you mean 'arrival'"),
        ({"columns": {"arrival": "arival"}}, "no column 'arival'.*Did you mean 'arrival'"),
        ({"tz": "EST"}, "America/New_York"),
        ({"date_order": "us"}, "day-first"),
        ({"stay_unit": "moons"}, "minutes"),
        ({"encoding": "zip"}, "--encoding"),
        ({"start": "01/02/2024"}, "--start"),
        ({"start": "2030-01-01"}, "No hour"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read(VISITS, **options)


def test_names_that_may_mean_something_else_warn_until_confirmed():
    log = VISITS.rename(columns={"departure": "Discharged"}).assign(admit_time="")
    assert_clean(read(log))
    log.loc[::30, "Discharged"] += pd.Timedelta(hours=30)
    table = make_table()[["time", "occupancy"]].rename(columns={"occupancy": "Patients"})
    for frame, role, header in ((log, "departure", "Discharged"), (table, "occupancy", "Patients")):
        with pytest.warns(EdbayesWarning, match=f"'{header}' was read as.*--column {role}="):
            guessed = read(frame)
        assert_table(guessed, read(frame, columns={role: header}).table)


def test_missing_file_folder_and_other_objects(tmp_path):
    for source in (tmp_path / "none.csv", tmp_path, [], 7, TEXT):
        with pytest.raises(InputError):
            read(source)


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="row 3.*100 years"):
        read(pd.DataFrame({"time": ["2090-01-01 01:00", "2090-01-01 02:00", "1975-01-01 01:00"], "occupancy": 1}))
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    (tmp_path / "v.gz").write_bytes(gzip.compress(TEXT.encode()))
    for source in (tmp_path / "v.gz", VISITS, [VISITS[:600], VISITS[600:]]):
        with pytest.raises(InputError, match="limit of 1,000 rows"):
            read(source)


def test_sites_are_split_and_never_merged_unseen(tmp_path):
    tables = {"007": make_table(seed=1), "7": make_table(seed=2, hours=48), "Hôtel-Dieu": make_table(seed=3)}
    tables["Hôtel-Dieu"].loc[5, "occupancy"] = -1
    rows = pd.concat([table.assign(Hospital=name) for name, table in tables.items()])
    text = rows.to_csv(index=False, date_format="%d/%m/%Y %H:%M") + ",999,,,Total\n"
    sites = read_sites(save(tmp_path / "all.csv", text, "cp1252"), "hospital")
    assert list(sites) == list(tables)
    assert_table(sites["007"], tables["007"])
    assert_table(sites["7"], tables["7"])  # too short to settle the date order by itself
    assert isinstance(sites["Hôtel-Dieu"], InputError)
    assert "row 355" in str(sites["Hôtel-Dieu"])
    for frame in (rows[:348], rows[:600].rename(columns={"Hospital": "area"}).replace(-1, 1)):
        with pytest.raises(InputError, match="--site"):
            read(frame)
    with pytest.raises(InputError, match="no column 'ward' .--site"):
        read_sites(rows, "ward")


def test_a_log_of_several_sites_warns():
    both = pd.concat([VISITS.assign(site="a"), make_visits(seed=1).assign(site="b", visit_id="")])
    with pytest.warns(EdbayesWarning, match="2 sites.*--site"):
        read(both)
    assert_clean(read_sites(both, "site")["a"])
