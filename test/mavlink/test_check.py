"""`check` and `configure` against built-in vehicles."""

import io
import re
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import yaml
from uav_placement.fleet.returns import Returns

from uav_placement.cli.main import main
from uav_placement.fleet.settings import FleetSettings
from uav_placement.mavlink.preflight.fences import judge_stored
from uav_placement.mavlink.preflight.parameters import CHECKLISTS
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin
from uav_placement.sim.builtin.messages import STREAMS
from uav_placement.sim.builtin.storage import StoredItem

SAFE = {"NAV_DLL_ACT": 2, "GF_MAX_HOR_DIST": 900.0, "GF_MAX_VER_DIST": 150.0}
ARDUCOPTER = {
    **{"FS_GCS_ENABLE": 1.0, "BATT_FS_LOW_ACT": 2.0, "FENCE_ENABLE": 1.0, "FENCE_TYPE": 1.0},
    **{"FENCE_RADIUS": 30.0, "FENCE_ALT_MAX": 150.0, "BATT_LOW_VOLT": 14.0},
    **{"FS_GCS_TIMEOUT": 5.0, "RTL_ALT_FINAL": 0.0, "RTL_LOIT_TIME": 5000.0, "MAV_GCS_SYSID": 255.0},
}


class Fleet:
    """Two vehicles that pass every check."""

    def __init__(self, airfield, path, capsys):
        self.airfield, self._path, self._capsys = airfield, path, capsys
        self.one, self.two = airfield.add_vehicle(1, (0, 0, 0)), airfield.add_vehicle(2, (40, 0, 0))
        self.one.parameters |= SAFE | {"RTL_RETURN_ALT": 115.0}
        self.two.parameters |= SAFE | {"RTL_RETURN_ALT": 120.0}
        self.keys = {
            "origin": {"lat": airfield.origin.lat, "lon": airfield.origin.lon, "alt_amsl": 490},
            "area": {"min": [-400, -400], "max": [400, 400]},
            "fleet": {"vehicles": [{"url": airfield.url}, {"url": airfield.url}]},
        }
        airfield.run(5)

    def run(self, command, *arguments):
        self._path.write_text(yaml.safe_dump(self.keys))
        status = main([command, str(self._path), *arguments])
        return status, "".join(self._capsys.readouterr())

    def change(self, message_id, **fields):
        self.one.change(message_id, **fields)

    def move(self, pad):
        self.one.airframe.home = self.one.airframe.position = pad

    def as_arducopter(self, **parameters):
        self.change(mavlink.MAVLINK_MSG_ID_HEARTBEAT, autopilot=mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, custom_mode=0)
        self.one.parameters = ARDUCOPTER | {"RTL_RETURN_ALT": 0.0} | parameters


@pytest.fixture
def fleet(airfield, tmp_path, capsys):
    return Fleet(airfield, tmp_path / "mission.yaml", capsys)


def test_a_sound_fleet_is_go_and_is_only_asked_questions(fleet):
    status, table = fleet.run("check")
    assert status == 0 and len(re.findall(r" go ", table)) == 31 and "caution" not in table
    for vehicle in (fleet.one, fleet.two):
        said = {(message.get_type(), getattr(message, "command", None)) for message in vehicle.heard}
        harmless = {(kind, None) for kind in ("HEARTBEAT", "PARAM_REQUEST_READ", "MISSION_REQUEST_LIST", "MISSION_ACK")}
        assert said and said <= harmless | {("COMMAND_LONG", mavlink.MAV_CMD_REQUEST_MESSAGE)}


def test_behind_a_ridge_check_names_the_unsafe_station_and_configure_mends_it(fleet, tmp_path):
    heights = 490 + 200 * np.maximum(1 - abs(np.arange(-695, 700, 10) - 250) / 150, 0)
    header = "ncols 140\nnrows 140\nxllcorner -700\nyllcorner -700\ncellsize 10"
    np.savetxt(tmp_path / "ridge.asc", np.tile(heights, (140, 1)), "%.1f", header=header, comments="")
    (tmp_path / "users.csv").write_text("x,y\n480,0\n")
    origin = fleet.airfield.origin
    fleet.keys |= {
        "terrain": {"file": "ridge.asc", "crs": f"+proj=tmerc +lat_0={origin.lat} +lon_0={origin.lon} +ellps=WGS84"},
        "area": {"min": [-200, -200], "max": [550, 200]},
        "users": {"file": "users.csv"},
        "radio": {"link": "range", "radius_m": 40},
    }
    for vehicle in (fleet.one, fleet.two):
        vehicle.parameters |= {"GF_MAX_VER_DIST": 400.0, "RTL_MIN_DIST": 80.0}
    status, table = fleet.run("check")
    assert status == 1 and re.search(r"uav1 +way home +no-go +station 1 at [\d., ]+ is unsafe", table)
    assert "too low for the ground" in table and "RTL_MIN_DIST = 80" in table
    assert fleet.run("configure", "--yes")[0] == 0
    assert 210 < fleet.one.parameters["RTL_RETURN_ALT"] < fleet.two.parameters["RTL_RETURN_ALT"] < 230
    status, table = fleet.run("check")
    assert status == 0 and re.search(r"ceiling +caution +to clear the ground", table)


def got_heartbeats(vehicle):
    return any(message.get_type() == "HEARTBEAT" for message in vehicle.heard)


@pytest.mark.parametrize("has_lost_a_station", [False, True])
def test_an_arducopter_gets_heartbeats_only_to_end_its_failsafe(fleet, has_lost_a_station):
    fleet.as_arducopter(RTL_ALT_M=115.0, NAV_DLL_ACT=0)  # the built-in vehicle reads that once it hears a station
    if has_lost_a_station:
        fleet.change(mavlink.MAVLINK_MSG_ID_HEARTBEAT, system_status=mavlink.MAV_STATE_CRITICAL)
    fleet.run("check")
    assert got_heartbeats(fleet.one) == has_lost_a_station


@pytest.mark.parametrize("is_arducopter", [False, True])
def test_it_holds_off_no_failsafe_of_a_vehicle_that_flies(fleet, is_arducopter):
    if is_arducopter:
        fleet.as_arducopter(RTL_ALT_M=115.0)
        fleet.change(mavlink.MAVLINK_MSG_ID_HEARTBEAT, system_status=mavlink.MAV_STATE_CRITICAL)
    fleet.one.airframe.arm()
    fleet.one.airframe.take_off(20)
    fleet.run("check")
    assert not got_heartbeats(fleet.one)


def test_it_asks_a_quiet_vehicle_over_a_lossy_link(airfield, tmp_path, capsys):
    airfield.through_relay(0.3)
    fleet = Fleet(airfield, tmp_path / "mission.yaml", capsys)
    for message_id in STREAMS:
        off = (mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 0, message_id, -1, *(0,) * 5)
        fleet.one.receive(mavlink.MAVLink_command_long_message(1, 1, *off))
    assert fleet.run("check")[0] == 0


def parameter(**values):
    return lambda fleet: fleet.one.parameters.update(values)


def says(name, **fields):
    return lambda fleet: fleet.change(getattr(mavlink, f"MAVLINK_MSG_ID_{name}"), **fields)


def stores(command, *places, size=0):
    def spoil(fleet):
        storage = fleet.one.storage
        items = storage.rally_points if command == mavlink.MAV_CMD_NAV_RALLY_POINT else storage.fence
        items += [StoredItem(command, *fleet.airfield.origin.to_lat_lon(*at), size or len(places)) for at in places]

    return spoil


def square(half_m):
    return [(x * half_m, y * half_m) for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]


def arducopter(millivolts=16800, **parameters):
    def spoil(fleet):
        fleet.as_arducopter(RTL_ALT_M=115.0, **parameters)
        says("SYS_STATUS", voltage_battery=millivolts)(fleet)

    return spoil


KEEP_IN, KEEP_OUT = mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION
COMPASS = mavlink.MAV_SYS_STATUS_SENSOR_3D_MAG
ROWS = [
    ("arming", "no-go", "pre-arm checks have not passed", lambda f: setattr(f.one, "checks_pass", False)),
    ("arming", "no-go", "compass", says("SYS_STATUS", onboard_control_sensors_enabled=COMPASS)),
    ("link-loss failsafe", "no-go", "COM_DL_LOSS_T = 300 +needs 10", parameter(COM_DL_LOSS_T=300)),
    ("link-loss failsafe", "no-go", "COM_DLL_EXCEPT = 2 +needs 0", parameter(COM_DLL_EXCEPT=2)),
    ("link-loss failsafe", "go", "COM_DL_LOSS_T = 10 *$", lambda f: f.one.parameters.pop("COM_DLL_EXCEPT")),
    ("take-off", "no-go", "COM_TAKEOFF_ACT = 1.*stored mission", parameter(COM_TAKEOFF_ACT=1)),
    ("return", "no-go", "RTL_LAND_DELAY = -1 +needs 0", parameter(RTL_LAND_DELAY=-1.0)),
    ("return", "no-go", "RTL_TYPE = 2", parameter(RTL_TYPE=2)),
    ("return", "no-go", "1 stored rally", stores(mavlink.MAV_CMD_NAV_RALLY_POINT, (100, 0))),
    ("return", "no-go", "RTL_ALT_FINAL = 500", arducopter(RTL_ALT_FINAL=500.0)),
    ("landing", "no-go", "stay armed", parameter(COM_DISARM_LAND=-1.0)),
    ("stored fence", "no-go", r"keep-in shape 1 bars 47\.", stores(KEEP_IN, *square(300))),
    ("stored fence", "no-go", "keep-out shape 1", stores(KEEP_OUT, (200, 200), size=30)),
    ("stored fence", "go", "1 shape", stores(KEEP_IN, *square(400))),
    ("return height", "no-go", "125, above the legal ceiling of 120", parameter(RTL_RETURN_ALT=125.0)),
    ("ceiling", "no-go", "altitude.max is 140", lambda f: f.keys.update(altitude={"max": 140})),
    ("ceiling", "no-go", "uav2 at 125 m", lambda f: f.keys["fleet"].update(return_z_m=120)),
    ("return height", "caution", "needs 140", lambda f: f.keys.update(altitude={"max": 140, "legal_max": 150})),
    ("battery voltage", "no-go", "4 cells is about 50%, and it reports 100%", arducopter(15360)),
    ("battery voltage", "go", "12 cells", arducopter(50200, BATT_LOW_VOLT=39.6)),
    ("battery failsafe", "no-go", "10.5 does not suit.*14 for 4", arducopter(BATT_LOW_VOLT=10.5)),
    ("link", "no-go", "no heartbeat from system 1.*check power", lambda f: f.airfield.vehicles.remove(f.one)),
    ("id", "no-go", "two vehicles.*MAV_SYS_ID", lambda f: f.airfield.add_vehicle(1, (0, 60, 0))),
    ("autopilot", "no-go", "fixed wing", says("HEARTBEAT", type=mavlink.MAV_TYPE_FIXED_WING)),
    ("autopilot", "caution", "armed", says("HEARTBEAT", base_mode=129)),
    ("GPS", "no-go", "no 3D fix.*open sky", says("GPS_RAW_INT", fix_type=2)),
    ("GPS", "caution", "5 satellites", says("GPS_RAW_INT", satellites_visible=5)),
    ("GPS", "caution", "0 satellites", says("GPS_RAW_INT", satellites_visible=255)),
    ("battery", "no-go", "30%.*swap", says("SYS_STATUS", battery_remaining=30)),
    ("battery", "caution", "unknown", says("SYS_STATUS", battery_remaining=-1)),
    ("home", "no-go", "not set", says("HOME_POSITION", latitude=0, longitude=0)),
    ("home", "no-go", "outside the area.*origin.lat", lambda f: f.move((5000, 0, 0))),
    ("home height", "no-go", r"\+47.0 m.*by \+47", lambda f: f.move((0, 0, 47))),
    ("home height", "caution", "-7.0 m", lambda f: f.move((0, 0, -7))),
    ("pad spacing", "no-go", "2.0 m between uav1 and uav2", lambda f: f.move((38, 0, 0))),
    ("pad spacing", "caution", "one at a time", lambda f: f.move((30, 0, 0))),
    ("parameters", "no-go", "no answer for GF_ACTION", lambda f: f.one.parameters.pop("GF_ACTION")),
    ("link-loss failsafe", "no-go", "NAV_DLL_ACT = 0 +needs 2", parameter(NAV_DLL_ACT=0)),
    ("battery failsafe", "caution", "COM_LOW_BAT_ACT = 0 +needs 3", parameter(COM_LOW_BAT_ACT=0)),
    ("battery failsafe", "caution", "does not watch", says("SYS_STATUS", onboard_control_sensors_enabled=0)),
    ("return height", "caution", "RTL_RETURN_ALT = 30 +needs 115", parameter(RTL_RETURN_ALT=30.0)),
    ("fence", "no-go", "raise GF_MAX_HOR_DIST to over 566", parameter(GF_MAX_HOR_DIST=500.0)),
    ("fence", "no-go", "raise GF_MAX_VER_DIST to over 120", parameter(GF_MAX_VER_DIST=100.0)),
    ("fence", "caution", "no radius or height limit", parameter(GF_ACTION=0)),
    ("return height", "caution", "needs 11500", lambda f: f.as_arducopter(RTL_ALT=1500.0, SYSID_MYGCS=255.0)),
    ("return height", "caution", "needs 115:", lambda f: f.as_arducopter(RTL_ALT_M=15.0, MAV_GCS_SYSID=255.0)),
    ("link-loss failsafe", "no-go", "system 200", lambda f: f.as_arducopter(RTL_ALT_M=120.0, MAV_GCS_SYSID=200.0)),
]


@pytest.mark.parametrize(("subject", "verdict", "text", "spoil"), ROWS, ids=[f"{row[0]} {row[1]}" for row in ROWS])
def test_each_fault_has_its_row_and_remedy(fleet, subject, verdict, text, spoil):
    spoil(fleet)
    status, table = fleet.run("check", "--timeout", "5")
    assert re.search(rf"(uav1|fleet) +{subject} +{verdict} .*{text}", table, re.M), table
    assert status == (verdict == "no-go")


def sign(vehicle, takes_unsigned):
    vehicle.mav.signing.secret_key = bytes(range(32))
    vehicle.mav.signing.sign_outgoing = True
    vehicle.mav.signing.allow_unsigned_callback = lambda mav, message_id: takes_unsigned


@pytest.mark.parametrize("loss", [0.0, 0.3])
def test_a_vehicle_that_signs_is_judged_by_its_answers(airfield, tmp_path, capsys, loss):
    airfield.through_relay(loss)
    fleet = Fleet(airfield, tmp_path / "mission.yaml", capsys)
    sign(fleet.one, takes_unsigned=True)
    sign(fleet.two, takes_unsigned=False)
    status, table = fleet.run("check")
    assert status == 1 and re.search(r"uav1 +link +go .*takes unsigned", table), table
    assert re.search(r"uav2 +link +no-go .*signing_key_file", table), table
    assert fleet.run("check", "--uav", "uav1")[0] == 0
    assert "signing_key_file" in fleet.run("configure", "--yes")[1]


@pytest.mark.parametrize("signs", [False, True])
@pytest.mark.parametrize("command", [["check"], ["configure", "--yes"]])
def test_a_vehicle_that_falls_silent_meanwhile_is_named_for_that(fleet, command, signs):
    if signs:
        sign(fleet.one, takes_unsigned=False)
    airfield = fleet.airfield
    dies_at = airfield.monotonic() + 2

    def lose_power():
        if airfield.monotonic() > dies_at:
            airfield.vehicles = [fleet.two]

    airfield.pumps.append(lose_power)
    status, text = fleet.run(*command)
    assert status == 1 and "no heartbeat from system 1" in text and "signing_key_file" not in text


def test_one_vehicle_can_be_checked_alone(fleet):
    fleet.airfield.vehicles.remove(fleet.one)
    status, table = fleet.run("check", "--uav", "uav2")
    assert status == 0 and "uav1" not in table


@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (lambda keys: keys["origin"].pop("alt_amsl"), "alt_amsl"),
        (lambda keys: keys["fleet"]["vehicles"][1].pop("url"), "fleet.vehicles[1].url"),
        (lambda keys: keys["fleet"]["vehicles"][1].update(url="udp://:14540"), "fleet.vehicles[1].url"),
        (lambda keys: keys["fleet"]["vehicles"][1].update(system_id=1), "system_id"),
        (lambda keys: keys.update(mavlink={"signing_key_file": "absent"}), "signing_key_file"),
        (lambda keys: keys.update(mavlink={"ground_station_url": "udpin:127.0.0.1:9"}), "ground_station_url"),
    ],
)
def test_a_mission_unfit_for_hardware_is_bad_input(fleet, spoil, named):
    spoil(fleet.keys)
    status, text = fleet.run("check")
    assert status == 2 and named in text


def test_configure_writes_only_what_differs_and_only_with_consent(fleet):
    fleet.one.parameters |= {"NAV_DLL_ACT": 0, "COM_LOW_BAT_ACT": 2}
    fleet.two.parameters["RTL_RETURN_ALT"] = 30.0
    status, text = fleet.run("configure")
    assert status == 1 and "uav1: NAV_DLL_ACT 0 -> 2" in text and fleet.one.parameters["NAV_DLL_ACT"] == 0
    assert fleet.run("configure", "--yes")[0] == 0
    assert fleet.one.parameters["NAV_DLL_ACT"] == fleet.one.parameters["COM_LOW_BAT_ACT"] == 2
    assert fleet.two.parameters["RTL_RETURN_ALT"] == 120
    assert fleet.run("configure") == (0, "Nothing to change.\n")


def test_configure_names_and_refuses_what_would_pass_the_legal_ceiling(fleet):
    fleet.keys["fleet"]["return_z_m"] = 118
    status, text = fleet.run("configure", "--yes")
    assert status == 1 and "uav2 at 123 m" in text and fleet.one.parameters["RTL_RETURN_ALT"] == 115


@pytest.mark.parametrize("count", [1, 3, 21, 100])
def test_default_return_heights_are_legal_and_each_its_own(count):
    fleet = FleetSettings(count=count)
    returns = Returns(fleet, Airspace(shapely.box(0, 0, 1, 1)))
    heights = [returns.wanted_m(vehicle.name) for vehicle in fleet.roster]
    assert len(set(heights)) == count and min(heights) >= 20 and max(heights) == 120


def test_configure_reports_a_write_that_did_not_hold(fleet):
    fleet.one.parameters["NAV_DLL_ACT"] = 0
    fleet.one.ignores = lambda message: message.get_type() == "PARAM_SET"
    status, text = fleet.run("configure", "--yes", "--timeout", "3")
    assert status == 1 and "not confirmed: uav1 NAV_DLL_ACT" in text


def test_configure_leaves_a_vehicle_that_was_armed_while_it_asked(fleet, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def readline(self):
            fleet.one.airframe.arm()
            fleet.airfield.run(1.5)
            return "y\n"

    monkeypatch.setattr("sys.stdin", Terminal())
    fleet.one.parameters["NAV_DLL_ACT"] = 0
    status, text = fleet.run("configure")
    assert status == 1 and "it is armed" in text and fleet.one.parameters["NAV_DLL_ACT"] == 0


@pytest.mark.parametrize(("beyond_m", "verdict"), [(-5, "go"), (5, "no-go")])
def test_a_stored_fences_long_edge_follows_its_parallel(beyond_m, verdict):
    """The southern edge is 50 km long, and the straight line between its ends passes 53 m north of the origin."""
    corners = [(47.0, 7.67), (47.0, 8.33), (47.2, 8.33), (47.2, 7.67)]
    items = [SimpleNamespace(command=KEEP_IN, param1=4, x=lat * 1e7, y=lon * 1e7) for lat, lon in corners]
    names, airspace = CHECKLISTS["PX4"].fence, Airspace(shapely.box(-100, -beyond_m, 100, 200))
    (finding,) = judge_stored(names, {names.action: 1}, items, Origin(47.0, 8.0), airspace)
    assert finding.verdict == verdict
