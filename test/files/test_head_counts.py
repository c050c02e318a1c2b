import pytest
from support.user_files import answers, read, sites, written

from uav_placement.model.errors import InputError

CAMPS = [900, 25, 75]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Households,Individuals", ["180,900", "5,25", "15,75"]),
        ("Nombre de ménages,Nombre de personnes", ["180,900", "5,25", "15,75"]),
        ("Count,Individuals", ["180,900", "5,25", "15,75"]),
        ("weight,people", ["0.5,900", "0.2,25", "0.3,75"]),
        ("人数", ["900人", "25人", "75 人"]),
    ],
)
def test_a_known_name_is_the_head_count(tmp_path, caplog, header, cells):
    assert read(written(tmp_path, sites(header, *cells))).samples.weight.tolist() == CAMPS
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "cells", "name"),
    [
        ("Ludność", CAMPS, "Ludność"),
        ("wieght", CAMPS, "wieght"),
        ("Households,Razem", ["180,900", "5,25", "15,75"], "Razem"),
        ("Male,Female,Children", ["400,500,300", "13,12,9", "35,40,20"], "Male + Female"),
    ],
)
def test_other_numbers_are_asked_about(tmp_path, header, cells, name):
    path = written(tmp_path, sites(header, *cells))
    assert [read(path, keys).samples.total_weight for keys in answers(path, name)] == [1000, 3]


def test_two_known_names_are_asked_about(tmp_path):
    path = written(tmp_path, sites("People,Population", "900,1", "25,2", "75,3"))
    assert [read(path, keys).samples.total_weight for keys in answers(path)] == [1000, 6, 1006]


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Altitude (m)", CAMPS), ("osm_id", CAMPS), ("poziom", [-70, -95, -61]), ("opis", ["a", "tent 2", ""])],
)
def test_what_cannot_be_people_needs_no_question(tmp_path, header, cells):
    users = read(written(tmp_path, sites(header, *cells)))
    assert users.samples.total_weight == 3 and "no head count" in users.summary


@pytest.mark.parametrize("name", ["Total", "# 2 camp", "Summe", "n/a"])
def test_no_row_is_left_out_for_a_word_in_it(tmp_path, name):
    text = f"name,lat,lon,people\nGym,46.2,6.1,25\nHall,46.3,6.1,75\n{name},46.2,6.2,900\n"
    assert read(written(tmp_path, text)).samples.total_weight == 1000


@pytest.mark.parametrize("row", [",,1000", "Razem,,1000", "138.6,18.432,1000"])
def test_a_row_of_totals_is_told_by_its_numbers(tmp_path, caplog, row):
    assert read(written(tmp_path, sites("people", *CAMPS) + row)).samples.weight.tolist() == CAMPS
    assert "left out line 5" in caplog.text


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
    ],
)
def test_hxl_tags_outrank_the_header(tmp_path, header, tags):
    users = read(written(tmp_path, hxl(header, tags, "180,900,500", "5,25,12", "15,75,40")))
    assert users.samples.weight.tolist() == CAMPS
    assert users.degrees.lon_lat[0].tolist() == [6.143, 46.201]


@pytest.mark.parametrize("header", ["Population,B,C", ""])
def test_hxl_subgroups_are_added_only_when_the_mission_says_so(tmp_path, header):
    path = written(tmp_path, hxl(header, "#affected +children,#affected +f,#affected +m", *["200,300,100"] * 3))
    assert read(path, answers(path, "#affected+f + #affected+m")[0]).samples.total_weight == 1200


@pytest.mark.parametrize("mark", ["-9999", "3.4e38", "N/A", "nan", "-", "999999", "65535", "<5", ""])
def test_a_missing_head_count_is_asked_about(tmp_path, caplog, mark):
    path = written(tmp_path, sites("people", 900, mark, 75))
    assert read(path, answers(path)[0]).samples.weight.tolist() == [900, 75]
    assert "left out 1 place" in caplog.text and "line 3" in caplog.text


@pytest.mark.parametrize("cells", [("about 900", 25, 75), ("900 os.", "25 os.", "75 os."), ("n/a",) * 3])
def test_no_advice_would_lose_a_camp(tmp_path, cells):
    with pytest.raises(InputError, match=r"line 2: .* write a plain number there$"):
        read(written(tmp_path, sites("people", *cells)))


def test_a_round_number_can_be_people(tmp_path):
    assert read(written(tmp_path, sites("people", 9999, 25, 250_000))).samples.total_weight == 260_024
    path = written(tmp_path, sites("people", 9999, 25, 75))
    assert read(path, answers(path)[1]).samples.total_weight == 10_099


def test_a_missing_part_does_not_lose_the_rest(tmp_path):
    path = written(tmp_path, sites("Male,Female", "400,500", "n/a,12", "n/a,n/a"))
    assert read(path, "{columns: {weight: Male + Female}, no_data: n/a}").samples.weight.tolist() == [900, 12]


def test_places_without_a_position_are_left_out_only_on_request(tmp_path, caplog):
    path = written(tmp_path, sites("people", *CAMPS) + ",,300\n")
    assert read(path, answers(path)[0]).samples.total_weight == 1000
    assert "left out 1 place with 300 people" in caplog.text


def test_a_point_between_thousands_is_not_read_as_one_person(tmp_path):
    path = written(tmp_path, sites("people", "1.300", 25, 75))
    assert [read(path, keys).samples.total_weight for keys in answers(path)] == [1400, 101.3]


def test_the_summary(tmp_path):
    users = read(written(tmp_path, sites("Persons", 1900, 25, 75)))
    assert users.summary == (
        "Read 2,000 people at 3 places from users.csv: lat 'lat', lon 'lon', people 'Persons'; WGS 84; standing"
    )
