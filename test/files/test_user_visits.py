import unicodedata

import pytest
from support.user_files import advice, read, written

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
        table("time", *(f"2024-05-0{day}T09:00,{at},250" for day, at in zip("1133", (A, B, C, D), strict=True))),
        table("device,date", f"kim,2024-05-01,{A},900", f"kim,2024-05-01,{B},25", f"kim,2024-05-02,{C},75"),
        table("Site,Visit date", f"Camp,2024-05-01,{A},900", f"Mill,2024-05-02,{A},100"),
        table("Visit date", f"2024-05-01,{A},900", f"2024-05-02,{NEAR_A},100"),
        table("Site,time", f"Camp,2024-05-01T09:00,{A},5", f"Camp,2024-05-01T09:20,{A},995"),
    ],
)
def test_visited_sites_are_all_there(tmp_path, text):
    users = read(written(tmp_path, text))
    assert [users.crowd().at(time_s).total_weight for time_s in (0, 1e7)] == [1000, 1000]
    assert users.summary.endswith("standing")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("name,date", "{},2024-05-01", "{},2024-06-01"),
        ("id,timestamp", "{},2024-05-01T09:00", "{},2024-06-01T14:00"),
        ("Site name,Date of assessment", "{},28 May 2024", "{},1 June 2024"),
        ("site_id,Round", "{},R9", "{},R10"),
        ("date", "2024-05-01", "2024-06-01"),
        ("Year", "2023", "2024"),
    ],
)
def test_rounds_of_a_survey_count_each_site_once(tmp_path, caplog, header, first, second):
    rows = [
        f"{second.format('Camp')},{NEAR_A},900",
        f"{second.format('Mill')},{NEAR_B},25",
        f"{first.format('Camp')},{A},700",
        f"{first.format('Mill')},{B},40",
        f"{first.format('Farm')},{C},75",
    ]
    path = written(tmp_path, table(header, *rows))
    assert read(path).crowd().at(0).weight.tolist() == [900, 25, 75]
    assert "left out 2 earlier visits" in caplog.text
    assert read(path, "columns: {time: false}").samples.total_weight == 1740


@pytest.mark.parametrize(
    "text",
    [
        table("device,time", f"kim,09:00,{A},900", f"kim,09:40,{B},25", f"kim,10:30,{C},75"),
        table(
            "name,time",
            f"Camp,2024-05-01 09:00,{A},900",
            f"Camp,2024-05-01 10:00,{B},25",
            f"Mill,2024-05-01 11:00,{C},75",
        ),
        table("id,date", f"1,2024-05-01,{A},900", f"1,2024-05-02,{B},25", f"2,2024-05-03,{C},75"),
        table("time", f"09:00,{A},900", f"09:00,{B},25", f"14:00,{C},5", f"14:00,{D},70"),
    ],
)
def test_times_that_could_be_either_are_asked_about(tmp_path, text):
    path = written(tmp_path, text)
    as_visits, as_trace = advice(path)
    assert read(path, as_visits).crowd().at(0).total_weight == 1000
    assert read(path, as_trace).crowd().at(0).total_weight < 1000


def test_several_rows_to_a_site_and_round_are_asked_about(tmp_path):
    rows = [f"Camp,{round_},{A},{people}" for round_, people in ((1, 500), (1, 200), (2, 600), (2, 400))]
    path = written(tmp_path, table("Site,Round", *rows))
    assert [read(path, keys).samples.total_weight for keys in advice(path)] == [1000, 1700]


@pytest.mark.parametrize(
    "text",
    [
        table("id,time", f"bus,2024-05-01T09:00,{A},40", f"bus,2024-05-01T09:30,{B},40"),
        table("id,time", f"march,2024-05-01T09:00,{A},40", f"march,2024-05-01T09:01,{B},55"),
        table("id,time", f"march,0,{A},40", f"march,900,{B},55"),
        table("id,time", f"camp,09:00,{A},40", f"camp,12:00,{A},55"),
        table("id,date", f"herders,2024-05-01,{A},40", f"herders,2024-05-02,{B},40"),
        table("time", f"09:00,{A},30", f"09:00,{B},10", f"09:01,{C},300", f"09:01,{D},10"),
    ],
)
def test_real_movement_stays_movement(tmp_path, text):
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
