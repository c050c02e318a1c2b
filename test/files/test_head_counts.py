import pytest
from support.user_files import advice, read, sites, written

from uav_placement.model.errors import InputError

CAMPS = [900, 25, 75]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Households,Individuals", ["180,900", "5,25", "15,75"]),
        ("Number of families,Total number of individuals,Female", ["180,900,500", "5,25,12", "15,75,40"]),
        ("IDP HH,IDP IND", ["180,900", "5,25", "15,75"]),
        ("Nombre de ménages,Nombre de personnes", ["180,900", "5,25", "15,75"]),
        ("pop_female,pop_total,pop_0_4", ["500,900,90", "12,25,2", "40,75,7"]),
        ("Population 2020,IDPs,Population density", ["900,100,4000", "25,5,300", "75,5,900"]),
        ("Count,Individuals", ["180,900", "5,25", "15,75"]),
        ("hti_general_2020,altitude", ["900,12", "25,410", "75,3000"]),
        ("Household size", CAMPS),
    ],
)
def test_a_column_that_names_everybody_is_the_head_count(tmp_path, caplog, header, cells):
    assert read(written(tmp_path, sites(header, *cells))).samples.weight.tolist() == CAMPS
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Ludność", CAMPS),
        ("Ludność", [900, 50, 50]),
        ("Ludność", [350, 325, 325]),
        ("Male,Female,Children", ["400,500,300", "13,12,9", "35,40,20"]),
        ("Adults,Children", ["600,300", "16,9", "55,20"]),
        ("Male,Female,Total", ["400,500,900", "13,12,25", "35,40,75"]),
        ("Households,Razem", ["180,900", "5,25", "15,75"]),
    ],
)
def test_a_column_that_may_be_the_head_count_is_asked_about(tmp_path, header, cells):
    path = written(tmp_path, sites(header, *cells))
    use_it, leave_it = advice(path)
    assert read(path, use_it).samples.total_weight == 1000
    assert read(path, leave_it).samples.total_weight == 3


@pytest.mark.parametrize(
    ("header", "cells", "cause"),
    [
        ("Households", [180, 5, 15], "counts households, not people"),
        ("pop_female", [500, 12, 40], "no column counts everybody"),
        ("Latrines for IDPs", [50, 2, 4], "could be the head count"),
        ("IDPs,Returnees", ["800,100", "20,5", "70,5"], r"IDPs \+ Returnees"),
        ("Households,HH size", ["180,5", "5,5", "15,6"], "counts households"),
        ("Ludność", ['"1,300"', "n/a", "<5"], "could be the head count"),
    ],
)
def test_a_part_is_never_taken_for_the_whole(tmp_path, header, cells, cause):
    with pytest.raises(InputError, match=cause):
        read(written(tmp_path, sites(header, *cells)))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("altitude", CAMPS),
        ("GPS accuracy (m)", CAMPS),
        ("osm_id", CAMPS),
        ("Year", [1990, 2020, 2024]),
        ("poziom", [-70, -95, -61]),
        ("Lp", [11, 12, 13]),
        ("kod", ["0120", "4410", "9000"]),
        ("telefon", [48601234567, 48509876543, 48777000111]),
        ("refugee", [1, 0, 1]),
    ],
)
def test_other_numbers_are_not_people(tmp_path, caplog, header, cells):
    users = read(written(tmp_path, sites(header, *cells)))
    assert users.samples.total_weight == 3 and "no head count" in users.summary
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "people"),
    [
        (sites("wysokość", 412.5, 430.1, 398.7), 3),
        (sites("rok", 1998, 2020, 2024), 3),
        (sites("ocena", 5, 2, 3), 3),
        (sites("imsi,bajty", "a,900", "b,25", "c,75"), 3),
        ("id,time,x,y,bajty\na,0,0,0,900\na,5,9,0,25\n", 1),
        (sites("IDPs,Razem", "800,900", "20,25", "70,75"), 890),
    ],
)
def test_an_unlikely_head_count_is_noted(tmp_path, caplog, text, people):
    assert read(written(tmp_path, text)).crowd().at(0).total_weight == people
    assert "is not used; if it is the weight, name it in users.columns.weight" in caplog.text


def hxl(header, tags, *cells):
    rows = sites("", *cells).partition("\n")[2]
    return f"{header and f'N,E,{header}'}\n#geo +lat,#geo +lon,{tags}\n{rows}"


@pytest.mark.parametrize("header", ["Population,B,C", ""])
@pytest.mark.parametrize(
    "tags",
    [
        "#affected+idps+hh,#affected+idps+ind,#affected+f",
        "#inneed,#population +total,#population+children",
        "#population+hh,#Affected,#affected+injured",
        "#households_num,#people_num,#females_num",
    ],
)
def test_hxl_tags_outrank_the_header(tmp_path, header, tags):
    header = header.replace("Population,B", "A,Individuals") if "_num" in tags else header
    users = read(written(tmp_path, hxl(header, tags, "180,900,500", "5,25,12", "15,75,40")))
    assert users.samples.weight.tolist() == CAMPS
    assert users.degrees.lon_lat[0].tolist() == [6.143, 46.201]


@pytest.mark.parametrize("header", ["A,B,C", ""])
def test_hxl_subgroups_are_added_only_when_the_mission_says_so(tmp_path, header):
    path = written(tmp_path, hxl(header, "#affected +children,#affected +f,#affected +m", *["200,300,100"] * 3))
    assert read(path, advice(path)[0]).samples.total_weight == 1200
    assert read(path, "columns: {weight: '#affected+m'}").samples.total_weight == 300


@pytest.mark.parametrize("mark", ["-9999", "-1", "-99999.0", "3.4e38", "-3.4028235e+38", "N/A", "#N/A", "nan", "-"])
def test_marks_for_no_data_leave_their_places_out(tmp_path, caplog, mark):
    assert read(written(tmp_path, sites("people", 900, mark, 75))).samples.weight.tolist() == [900, 75]
    assert "left out 1 place" in caplog.text and "line 3" in caplog.text


@pytest.mark.parametrize("mark", ["999999", "65535", "9999", "<5", "", "-7"])
def test_doubtful_marks_are_asked_about(tmp_path, caplog, mark):
    path = written(tmp_path, sites("people", 900, mark, 75))
    assert read(path, advice(path)[0]).samples.weight.tolist() == [900, 75]
    assert "left out 1 place" in caplog.text


def test_one_camp_among_thousands_of_single_people_is_seen(tmp_path):
    rows = [f"{row},0,{900 if row == 4321 else 1}" for row in range(5000)]
    with pytest.raises(InputError, match="could be the head count"):
        read(written(tmp_path, "\n".join(["x,y,ile", *rows])))


def test_a_round_number_can_be_people(tmp_path, caplog):
    assert read(written(tmp_path, sites("people", 9999, 25, 250_000))).samples.total_weight == 260_024
    assert read(written(tmp_path, sites("people", 9999, 25, 75)), "no_data: []").samples.total_weight == 10_099
    assert not caplog.text
    assert read(written(tmp_path, sites("people", 999, 25, 75))).samples.total_weight == 1099
    assert "999 may stand for no data" in caplog.text


def test_a_file_without_any_head_count_in_its_column_is_refused(tmp_path):
    with pytest.raises(InputError, match="no place has a head count"):
        read(written(tmp_path, sites("Individuals", -9999, "n/a", -9999)))


def test_a_missing_part_does_not_lose_the_rest(tmp_path):
    path = written(tmp_path, sites("Male,Female", "400,500", "n/a,12", "n/a,n/a"))
    assert read(path, "columns: {weight: Male + Female}").samples.weight.tolist() == [900, 12]


def test_places_without_a_position_are_left_out_only_on_request(tmp_path, caplog):
    path = written(tmp_path, sites("people", *CAMPS) + ",,300\n")
    assert read(path, advice(path)[0]).samples.total_weight == 1000
    assert "left out 1 place with 300 people" in caplog.text


def test_a_point_between_thousands_is_not_read_as_one_person(tmp_path):
    with pytest.raises(InputError, match="if it is 1300, write it so"):
        read(written(tmp_path, sites("people", "1.300", 25, 75)))


def test_the_summary(tmp_path):
    users = read(written(tmp_path, sites("Total IDPs", 1900, 25, 75)))
    assert users.summary == (
        "Read 2,000 people at 3 places from users.csv: lat 'lat', lon 'lon', people 'Total IDPs'; WGS 84; standing"
    )
