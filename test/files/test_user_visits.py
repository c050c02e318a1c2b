import unicodedata

import pytest
from support.user_files import answers, read, written

from uav_placement.model.errors import InputError
from uav_placement.model.user_feed import UserFeed

A, B, C, D = "46.201,6.143", "46.212,6.155", "46.187,6.134", "46.195,6.121"
NEAR_A, NEAR_B = "46.2011,6.1431", "46.2119,6.1551"


def table(header, *rows):
    return "\n".join([f"{header},lat,lon,people", *rows])


@pytest.mark.parametrize(
    "text",
    [
        table("name,date", f"Camp,2024-05-01,{A},900", f"Camp,2024-05-02,{B},25", f"Mill,2024-05-03,{C},75"),
        table("date", f"2024-05-01,{A},900", f"2024-05-01,{B},25", f"2024-05-03,{C},5", f"2024-05-03,{D},70"),
        table("date", f"01/05/2024,{A},900", f"01/05/2024,{B},25", f"03/05/2024,{C},5", f"03/05/2024,{D},70"),
        table("date", f"45413,{A},900", f"45413,{B},25", f"45414,{C},5", f"45414,{D},70"),
        table("name,date", f"Camp,2024-05-01,{A},900", f"Mill,2024-05-02,{NEAR_A},100"),
        table("time", f"2024-05-01T09:00,{A},900", f"2024-05-01T09:20,{B},100"),
        table(
            "name,date",
            f"tent,2024-05-01,{A},500",
            f"tent,2024-05-01,{NEAR_A},400",
            "tent,2024-05-02,46.2012,6.1432,100",
        ),
    ],
)
def test_visited_sites_are_all_there(tmp_path, text):
    users = read(written(tmp_path, text))
    assert [users.crowd().at(time_s).total_weight for time_s in (0, 1e7)] == [1000, 1000]
    assert users.summary.endswith("standing")


def rounds(header, first, second, a=NEAR_A, b=NEAR_B):
    """Two of three sites are counted again. The later round comes first."""
    later = [f"{second.format('Camp')},{a},900", f"{second.format('Mill')},{b},25"]
    earlier = [f"{first.format(name)},{at},{n}" for name, at, n in (("Camp", A, 700), ("Mill", B, 40), ("Farm", C, 75))]
    return table(header, *later, *earlier)


@pytest.mark.parametrize(
    "text",
    [
        rounds("name,date", "{},2024-05-01", "{},2024-06-01"),
        rounds("Site name,Date", "{},28 May 2024", "{},1 June 2024"),
        rounds("id,timestamp", "{},2024-05-01 00:00:00", "{},2024-06-01 00:00:00"),
        rounds("name,date", "{},2024-05-01 09:00", "{},2024-05-01 18:00", A, B),
        rounds("date", "2024-05-01", "2024-06-01", A, B),
    ],
)
def test_rounds_of_a_survey_count_each_site_once(tmp_path, caplog, text):
    path = written(tmp_path, text)
    assert read(path).crowd().at(0).weight.tolist() == [900, 25, 75]
    assert "left out 2 earlier visits" in caplog.text
    assert read(path, "columns: {time: false}").samples.total_weight == 1740


@pytest.mark.parametrize(
    "text",
    [
        rounds("nazwa,kiedy", "{},2024-05-01 09:00", "{},2024-05-01 18:00", A, B),
        rounds("nazwa,kiedy", "{},1", "{},2", A, B),
        rounds("name,kiedy", "{},2023", "{},2024"),
    ],
)
def test_repeated_places_are_asked_about_in_any_language(tmp_path, text):
    path = written(tmp_path, text)
    as_rounds, _, added_up = answers(path, "kiedy")
    assert [read(path, keys).samples.total_weight for keys in (as_rounds, added_up)] == [1000, 1740]


def test_rounds_with_new_fixes_need_the_column_of_names(tmp_path):
    path = written(tmp_path, rounds("nazwa,kiedy", "{},2024-05-01", "{},2024-06-01"))
    with pytest.raises(InputError, match="may be one site"):
        read(path, answers(path, "kiedy")[0])
    assert read(path, "columns: {time: kiedy, id: nazwa}").samples.total_weight == 1000


def test_a_number_for_each_row_does_not_hide_the_rounds(tmp_path):
    path = written(tmp_path, table("id,date", f"1,2024-05-01,{A},700", f"2,2024-06-01,{A},900"))
    assert [read(path, keys).samples.total_weight for keys in answers(path)] == [1600, 900, 1600]


@pytest.mark.parametrize("name", ["id", "name"])
def test_a_trace_with_an_unknown_time_is_no_crowd(tmp_path, name):
    path = written(tmp_path, f"{name},czas,x,y\na,09:00,0,0\na,09:01,60,0\n")
    assert read(path, answers(path, "czas")[1]).crowd().at(30).xy.tolist() == [[30, 0]]


@pytest.mark.parametrize(
    "text",
    [
        table("device,time", f"kim,09:00,{A},900", f"kim,09:40,{B},25", f"kim,10:30,{C},75"),
        table("name,time", f"Camp,09:00,{A},400", f"Camp,10:00,{B},400", f"Mill,11:00,{C},200"),
        table("id,date", f"1,2024-05-01,{A},900", f"1,2024-05-02,{B},25", f"2,2024-05-03,{C},75"),
        table("time", f"09:00,{A},900", f"09:00,{B},25", f"14:00,{C},5", f"14:00,{D},70"),
        table("date", f"2024-05-01,{A},400", f"2024-05-01,{B},100", f"2024-05-03,{C},400", f"2024-05-03,{D},100"),
        "time,x,y\n" + "".join(f"{second},{second},0\n" for second in range(1000)),
    ],
    ids=range(6),
)
def test_times_that_could_be_either_are_asked_about(tmp_path, text):
    path = written(tmp_path, text)
    as_visits, as_trace = answers(path)
    assert read(path, as_visits).crowd().at(0).total_weight == 1000
    assert read(path, as_trace).crowd().at(0).total_weight < 1000


@pytest.mark.parametrize(
    ("rows", "latest"),
    [
        ((("2024-05-01", 500), ("2024-05-01", 200), ("2024-06-01", 600), ("2024-06-01", 400)), 1000),
        ((("09:00", 705), ("09:20", 995)), 995),
    ],
)
def test_what_may_be_a_list_of_arrivals_is_asked_about(tmp_path, rows, latest):
    path = written(tmp_path, table("Site,time", *(f"Camp,{time},{A},{people}" for time, people in rows)))
    with pytest.raises(InputError, match=r"users\.moving: false"):
        read(path)
    assert read(path, "moving: false").samples.total_weight == latest
    assert read(path, "columns: {time: false}").samples.total_weight == 1700


@pytest.mark.parametrize(
    "text",
    [
        table("id,time", f"bus,2024-05-01T09:00,{A},40", f"bus,2024-05-01T09:30,{B},40"),
        table("id,time", f"march,0,{A},40", f"march,900,{B},55"),
        table("time", f"0,{A},30", f"0,{B},10", f"60,{C},300", f"60,{D},10"),
    ],
)
def test_movement(tmp_path, text):
    users = read(written(tmp_path, text))
    assert users.crowd().at(0).total_weight == 40
    assert users.summary.startswith("Read 40 people") and "; moving" in users.summary


def test_the_summary_counts_those_who_come_later(tmp_path):
    rows = [f"a,0,{A},40", f"a,10,{B},40", f"b,60,{C},7", f"b,70,{D},7"]
    assert read(written(tmp_path, table("id,time", *rows))).summary.endswith("moving, and 7 people more later")


def test_ids_that_differ_only_in_unicode_form_are_one(tmp_path):
    one, other = (unicodedata.normalize(form, "Zoë") for form in ("NFD", "NFC"))
    crowd = read(written(tmp_path, f"id,time,x,y\n{one},0,0,0\n{other},10,100,0\n")).crowd()
    assert (crowd.at(5).ids, crowd.at(5).xy.tolist()) == ((other,), [[50, 0]])
    feed = UserFeed(60)
    feed.add_fix(0, other, (0, 0))
    feed.add_fix(1, one, (100, 0))
    assert (feed.users(1).ids, feed.users(1).xy.tolist()) == ((other,), [[100, 0]])
