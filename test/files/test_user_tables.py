import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uav_placement.files.geodata.people.reader import read_users
from uav_placement.files.geodata.people.user_settings import ColumnNames, UserSettings
from uav_placement.model.errors import InputError

CLEAN = "id,x,y,weight\nZoë,-1290.5,49.25,2\nb,306.75,1000,1988\n"
XY, WEIGHT = [[-1290.5, 49.25], [306.75, 1000]], [2, 1988]


@pytest.fixture
def read(tmp_path):
    def read(content, **columns):
        path = tmp_path / "users.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_users(path, UserSettings(columns=ColumnNames(**columns)))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings(read, encoding):
    users = read(CLEAN.encode(encoding)).samples
    assert (users.xy.tolist(), users.weight.tolist(), users.ids) == (XY, WEIGHT, ("Zoë", "b"))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " | "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n\r\n"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Crowd at the lake; x, y\n\n,,,\n" + CLEAN + "# counted on Sunday\n",
        CLEAN + "Razem,,,1990\n",
        "```\n" + CLEAN + "```\n",
        "X;Y;People\n-1.290,5;49,25;2\n306,75;1.000;1.988\n",
        'x,y,weight\n"-1,290.5",49.25,2\n306.75,"1,000","1,988"\n',
        'x,y,weight\n"-1290,5","49,25",2\n"306,75",1000,1988\n',
        "x;y;weight\n−1 290,5;49,25;2\n306,75;1\xa0000;1'988\n",
        'Notes,Northing (m),Easting [km],Total population\n"two\nlines, here",49.25,-1.2905,2\n,1000,0.30675,1988\n',
        "# pos_x,pos_y,POP\n-1290.5,49.25,2\n# pos_x,pos_y,POP\n306.75,1e3,1988\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, text):
    users = read(text).samples
    np.testing.assert_allclose(users.xy, XY)
    assert users.weight.tolist() == WEIGHT


@pytest.mark.parametrize(
    "text",
    [
        "Latitude,Longitude\n-37.5,144.25\n",
        "GPS lng;GPS lat\n144,250;-37,500\n",
        "Breite;Länge\n37°30'00\" S;E 144° 15'\n",
        "latitudeE7,longitudeE7\n-375000000,1442500000\n",
        "x,y,lat,lon\n5,6,-37.5,144.25\n",
    ],
)
def test_degrees(read, text):
    np.testing.assert_allclose(read(text).degrees.lon_lat, [[144.25, -37.5]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y\n8.5456,47.3977\n8.5471,47.3989\n", "look like degrees"),
        ("x,y\n-37.81,144.97\n-37.82,144.96\n", 'lon: "y", lat: "x"'),
        ("lat,lon\n144.97,-37.81\n", "line 2: .* swapped"),
        ("lat,lon\n8.5 E,47.3 N\n", "swapped"),
        ("lat,lon\n5247000,465000\n", "metres"),
        ("x,y,weight\n1,2,3\n4,5,many\n", "line 3: column 'weight': 'many' is no head count"),
        ("x,y,weight\n1,2,\n", "line 2: column 'weight': is empty"),
        ("x,y,weight\n1,2,-3\n", "no head count"),
        ("x,y\nnan,2\n", "not a number"),
        ("x,y\n1,2\n,3\n", "line 3: column 'x': is empty"),
        ("x,y\n1e300,2\n", "too large"),
        ("x;y;weight\n10;20;1.234\n", "could be 1234, or a fraction"),
        ("x,y\n10,5,20,5\n", "line 2: 4 cells under 2 column names; decimal commas"),
        ('x,y,name\n1,2,"open\n3,4,b\n5,6,c\n', "line 2: a quote"),
        ("x,y,weight\n1,2,3\n4,5,6\n1,1,1\n6,8,10\n", "line 5: .* totals"),
        ("x,y,people,population\n1,2,3,4\n", "could each be the weight"),
        ("10,20\n30,40\n", "no header"),
        ("a,b\n1,2\n", "The columns are 'a', 'b'"),
        (" \n", "empty"),
        ('2025-06-01T09:00:00Z\t*\t{"lon":8.0,"lat":47.0}\n', "no header"),
        (b"x,y\n1,2\x00\x00\x03", "line 2: binary data"),
        ("Sites by latitude and longitude\nszer.,dł.\n46.2,6.1\n", "The columns are 'szer.', 'dł.'"),
        ("id,time,x,y\na,01/02/2025 10:00,1,2\na,02/02/2025 10:00,3,4\n", "line 3: .* day or the month first"),
        ("id,time,x,y\na,2025-03-01T10:00Z,1,2\na,2025-03-01T11:00,3,4\n", "time zone"),
        ("id,time,x,y\na,23:59:00,1,2\na,00:01:00,3,4\n", "midnight"),
        ("id,time,x,y\na,45717.41,1,2\na,45717.42,3,4\n", "count of days"),
        ("id,time,x,y\na,0,1,2\na,0,300,4\na,5,3,4\n", "somewhere else at the same time"),
        ("id,time,x,y\na,0,1,2\n,3,300,4\na,5,3,4\n", "line 3: has no id"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(InputError, match=rf"(?s)users\.csv: .*{cause}"):
        read(text)


def test_the_mission_names_columns_or_leaves_them_out(read):
    text = "x,y,Guests,weight\n8.5456,47.3977,5,heavy\n"
    geographic = read(text, lon="x", lat="y", weight="guests")
    assert (geographic.degrees.lon_lat.tolist(), geographic.samples.total_weight) == ([[8.5456, 47.3977]], 5)
    metric = read(text, x="x", y="y", weight=False)
    assert (metric.degrees, metric.samples.total_weight) == (None, 1)
    with pytest.raises(InputError, match="names 'Visitors', but no column"):
        read(text, weight="Visitors")


def test_demand_takes_its_unit_from_the_name_and_defaults_to_the_weight(read):
    assert read("x,y,Demand (kbit/s)\n1,2,500\n").samples.demand_mbps.tolist() == [0.5]
    assert read("x,y,weight\n1,2,7\n").samples.demand_mbps.tolist() == [7]


@pytest.mark.parametrize("name", ["Рона", "مخيم", "ค่าย", "👨‍💻"])
def test_short_utf_8_is_never_taken_for_another_encoding(read, name):
    assert read(f"id,x,y\n{name},1,2\n").samples.ids == (name,)


def test_windows_1252(read):
    users = read(CLEAN.encode("cp1252")).samples
    assert (users.xy.tolist(), users.weight.tolist()) == (XY, WEIGHT)


def test_shift_jis(read):
    users = read("名称,緯度,経度,人数\n避難所,35.1,139.2,150\n小学校の体育館,35.2,139.3,70\n".encode("shift_jis"))
    assert (users.samples.total_weight, users.samples.ids[0]) == (220, "避難所")


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("time", "100", "160"),
        ("Time (min)", "0", "1"),
        ("timestamp", "1740823200000", "1740823260000"),
        ("time", "2025-03-01T10:00:00Z", "2025-03-01T11:01:00.000+01:00"),
        ("time", "2025-03-01 10:00", "2025-03-01 10:01"),
        ("time", "31.03.2025 23:59:30", "01.04.2025 00:00:30"),
        ("time", "3/4/2025 12:59 PM", "3/4/2025 1:00 PM"),
        ("time", "9:59:30", "10:00:30"),
        ("date,time", "2025-03-01,23:59:30", "2025-03-02,00:00:30"),
    ],
)
def test_times_count_from_the_earliest(read, name, first, second):
    crowd = read(f"id,{name},x,y\na,{second},600,0\na,{first},0,0\n").crowd()
    assert [crowd.at(time_s).xy[0, 0] for time_s in (0, 15, 60, 999)] == [0, 150, 600, 600]


def test_traced_users_come_and_go(read):
    spans = {"early": (0, 30), "staggered": (3, 103), "late": (60, 100)}
    rows = [f"{name},{t},{t},0" for name, (start, end) in spans.items() for t in range(start, end + 1, 10)]
    crowd = read("id,time,x,y\n" + "\n".join(rows)).crowd()
    assert [crowd.at(time_s).ids for time_s in (0, 45, 1e6)] == [
        ("early", "staggered"),
        ("staggered",),
        ("staggered", "late"),
    ]


def test_rows_without_ids_are_snapshots(read):
    crowd = read("time,x,y\n0,1,1\n0,2,2\n10,30,3\n10,40,4\n10,50,5\n").crowd()
    assert [crowd.at(time_s).xy[:, 0].tolist() for time_s in (9, 10)] == [[1, 2], [30, 40, 50]]


def test_users_seen_once_each_stand_still_together(read):
    assert len(read("id,time,x,y\na,0,1,1\nb,500,200,2\n").crowd().at(0)) == 2


def test_repeated_names_without_times_stay_apart(read):
    assert len(set(read("name,x,y\ntent,1,1\ntent,20,2\n,30,3\n").samples.ids)) == 3


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.text("0123456789,;.\t\n\"-+e :/TZ#°'Na", max_size=60), st.sampled_from(["x,y\n", "id;time;lat;lon\n", ""]))
def test_any_text_is_read_or_refused(tmp_path_factory, body, header):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text(header + body, encoding="utf-8")
    try:
        assert np.isfinite(read_users(path).crowd().at(1.0).xy).all()
    except InputError as error:
        assert "fuzzed.csv" in str(error)
