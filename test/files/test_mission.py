import dataclasses
import re
import typing
from contextlib import nullcontext
from pathlib import Path

import pytest

from uav_placement.cli.main import main
from uav_placement.files.mission import MissionFile, load_mission
from uav_placement.files.mission.hardware import hardware_origin
from uav_placement.files.shipped import config_directory
from uav_placement.fleet.pads import check_pads
from uav_placement.fleet.tethers import without_cables
from uav_placement.model.errors import InputError
from uav_placement.model.radio.link_table import LinkTable

DOCS = Path(__file__).parents[2] / "docs/reference"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()

    def load(text, users="x,y\n0,0\n400,300\n500,900\n", **arguments):
        Path("site/users.csv").write_text(users)
        Path("site/mission.yaml").write_text(text)
        return load_mission("site/mission.yaml", **arguments)

    return load


@pytest.mark.parametrize("path", sorted(config_directory().glob("*.yaml")), ids=lambda path: path.name)
def test_shipped_missions_load_with_room_for_their_pads(path):
    mission = load_mission(path)
    assert without_cables(mission.airspace).contains_xy([vehicle.pad for vehicle in mission.fleet.roster]).all()
    assert mission.airspace.contains_xy([each.pad for each in mission.fleet.roster if not each.tether_m]).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format: 1\nfleet:\n  cuont: 3", "line 3: fleet.cuont: unknown key; did you mean 'count'"),
        ("fleet: {count: 2}\nfleet: {count: 3}", "line 2: the key 'fleet' is given twice"),
        ("fleet: {count: 2\nradio: {}", "line 2: .* starts on line 1"),
        ("fleet:\n\tcount: 2", "line 2: a tab"),
        ('users: {file: "C:\\Users\\me.csv"}', "backslash"),
        ("format: 2\nwarp_drive: true", "not 2; a newer release"),
        ("x,y\n1,2", "not a mission"),
        ("fleet: {swap_time_s: 2:30}", "fleet.swap_time_s: expected a number"),
        ("fleet: {count: 1e9}", "more than"),
        ("fleet: {vehicles: [{pad: [1e308, 0]}]}", "off the globe"),
        ("area: {min: [0, 0]}", "line 1: area: give either"),
        ("area: {min: [0, 0], max: [9, 9], crs: 'EPSG:32632'}", "'layer' and 'crs' describe a 'file'"),
        ("area: {min: [9, 0], max: [0, 9]}", "west and south"),
        ("area: {min: [8.54, 47.39], max: [8.56, 47.41]}", "degrees need a 'file'"),
        ("no_fly: [[[8.54, 47.39], [8.56, 47.39], [8.56, 47.41]]]", "degrees need a 'file'"),
        ("area: {polygon: [[0, 0], [9, 9], [9, 0], [0, 9]]}", "area.polygon: the polygon crosses itself"),
        ("no_fly:\n- [[0, 0], [9, 0], [9, 9]]\n- [[0, 0], [9, 9]]", r"line 3: no_fly\[1\]: .* 3 different corners"),
        ("no_fly: [[[0, 0], [1, 1], [2, 2]]]", r"line 1: no_fly\[0\]: the corners lie on one line"),
        ("area: {min: [1, 1], max: [9, 9]}\nno_fly: [[[0, 0], [99, 0], [0, 99]]]", "cover the whole area"),
        ("altitude: {min: 130}", "above 'max'"),
        ("masts: []", "did you mean 'towers'"),
        ("formula1car: 1", "expected one of: "),
        ("towers: [{lat: 1, lon: 2}]", r"write a position as at: \{lat"),
        (
            "fleet:\n  packs:\n  - {count: 2, chargers: 0}\n  - {count: 2, chargers: 0, vehicles: [uva1]}",
            r"line 4: fleet.packs\[1\].vehicles: no vehicle is named 'uva1'",
        ),
        ("planner: {optimizer: psoo}", "planner.optimizer: .* did you mean 'pso'"),
        ("planner:\n  optimizer: pso\n  options: {inertai: 1}", "line 3: planner.options.inertai"),
        ("faults: [{kind: pilot, time_s: 5, uav: uav9}]", r"faults\[0\].uav: no vehicle is named 'uav9'"),
        ("users: {file: gone.csv}", "gone.csv: cannot read: No such file"),
        ("users: {file: users.csv, columns: {x: a, lat: b}}", "not both"),
        ("users: {file: users.csv}\narea: {min: [465000, 5247000], max: [466000, 5248000]}", "same frame"),
    ],
)
def test_errors_name_the_file_and_the_place(load, text, message):
    with pytest.raises(InputError, match=rf"^site/mission\.yaml: .*{message}"):
        load(text)


def test_numbers_mean_what_they_look_like(load):
    mission = load("altitude: {min: 050}\nradio: {frequency_hz: 2e9}")
    assert (mission.airspace.heights.floor_m, mission.radio.frequency_hz) == (50, 2e9)


def test_files_are_relative_to_the_mission_and_the_override_to_the_shell(load):
    mission = load("users: {file: .\\users.csv}\nmavlink: {signing_key_file: fleet.key}")
    assert len(mission.recorded_users.at(0)) == 3
    assert mission.mavlink.signing_key_file == str(Path("site/fleet.key").absolute())
    Path("other.csv").write_text("x,y\n5,500\n")
    assert len(load("users: {generate: {}}", users_file="other.csv").recorded_users.at(0)) == 1


def test_the_default_area_holds_users_pads_and_gateway(load):
    mission = load(
        "users: {file: users.csv}\nfleet: {base: [-700, 0], count: 30}\nbackhaul: {range_m: 900, gateway: [0, 2000]}"
    )
    assert mission.airspace.contains_xy([(0, 0), (500, 900), (0, 2000)]).all()
    check_pads(mission.airspace, mission.fleet)


def test_the_default_base_has_room_for_the_pads_beside_a_zone(load):
    mission = load(
        "users: {file: users.csv}\nfleet: {count: 9}\nno_fly: [[[250, 150], [550, 150], [550, 450], [250, 450]]]"
    )
    check_pads(mission.airspace, mission.fleet)
    assert mission.airspace.contains_xy(mission.fleet.base)


def test_surprises_are_pointed_out(load, caplog):
    load("users: {file: users.csv}\narea: {min: [5000, 0], max: [6000, 900]}", users="lat,lon\n47.4,8.5")
    assert "metres of area count from the middle of users.csv" in caplog.text
    assert "no user is inside the area" in caplog.text


def _keys(hint):
    if dataclasses.is_dataclass(hint):
        for name, inner in typing.get_type_hints(hint).items():
            if LinkTable not in typing.get_args(inner):  # loading fills it in
                yield name.removesuffix("_")
                yield from _keys(inner)
    for argument in typing.get_args(hint):
        yield from _keys(argument)


def test_every_key_is_in_the_docs():
    reference = (DOCS / "mission.md").read_text()
    pages = [reference, *((DOCS / name).read_text() for name in set(re.findall(r"\]\(([\w-]+\.md)", reference)))]
    documented = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", "\n".join(pages)))))
    assert sorted(set(_keys(MissionFile)) - documented) == []


@pytest.mark.parametrize("users", ["x,y,Guests\n0,0,4\n400,300,5\n", "lat,lon,Guests\n47.4,8.5,4\n47.401,8.5,5\n"])
def test_init_writes_a_mission_whose_options_all_work(load, users):
    Path("it's: #1.csv").write_text(users)
    assert main(["init", "it's: #1.csv", "--column", "weight=Guests", "-o", "new/mission.yaml"]) == 0
    mission, text = load_mission("new/mission.yaml"), Path("new/mission.yaml").read_text()
    assert mission.recorded_users.at(0).total_weight == 9
    uncommented = re.sub(r"(?m)^( *)# ([a-z_]+: )", r"\1\2", text).replace(", {file: zones.kml}", "")
    Path("new/all.yaml").write_text(uncommented)
    full = load_mission("new/all.yaml")
    assert full.airspace.area.equals(mission.airspace.area) and full.fleet.spares and full.backhaul
    assert full.fleet.wind.speed_m_s == 7


def test_init_takes_a_fence_and_overwrites_nothing(load, capsys):
    Path("f.json").write_text('{"type": "Polygon", "coordinates": [[[8.5, 47.4], [8.51, 47.4], [8.5, 47.41]]]}')
    assert main(["init", "f.json"]) == 0
    mission, text = load_mission("mission.yaml"), Path("mission.yaml").read_text()
    assert mission.users[0].generate and mission.airspace.area.area == pytest.approx(420_000, rel=0.01)
    assert main(["init", "f.json"]) == 2
    assert "exists already" in capsys.readouterr().err and Path("mission.yaml").read_text() == text


def test_init_writes_nothing_for_a_bad_file(load):
    Path("bad.csv").write_text("x,y\n1,two\n")
    assert main(["init", "bad.csv"]) == 2
    assert not Path("mission.yaml").exists()


@pytest.mark.parametrize(
    ("side_m", "terrain", "may_fly"),
    [(1000, "", True), (1001, "", False), (1001, "terrain: flat", True), (1001, "terrain: {sample: jacksboro}", True)],
)
def test_real_vehicles_over_a_wide_area_need_to_be_told_of_the_ground(tmp_path, side_m, terrain, may_fly):
    origin = "origin: {lat: 36.26417, lon: -84.26" + ("}" if "sample" in terrain else ", alt_amsl: 300}")
    (path := tmp_path / "mission.yaml").write_text(f"{origin}\narea: {{min: [0, 0], max: [300, {side_m}]}}\n{terrain}")
    mission = load_mission(path)
    assert mission.airspace.ground.is_flat == ("sample" not in terrain)
    with nullcontext() if may_fly else pytest.raises(InputError, match=r"terrain: .* 1,001 m across.*terrain: flat"):
        hardware_origin(mission)
