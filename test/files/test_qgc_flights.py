"""Exported plans on the real autopilots, uploaded item by item as QGroundControl does."""

import json
import math
import time

import pytest
from pymavlink.dialects.v20 import common as mavlink
from support.arducopter import arducopter, needs_arducopter
from support.fence_files import crowded_mission
from support.sitl import Witness, needs_px4, px4

from uav_placement.cli.main import main
from uav_placement.files.mission import load_mission

SPEED = 8


class Station(Witness):
    def __init__(self, origin):
        super().__init__(origin)
        self.speeds_m_s, self.texts = [], []

    def until(self, condition, repeat=lambda: None):
        deadline = time.monotonic() + 90
        while not condition():
            assert time.monotonic() < deadline, self.texts
            self.listen()
            if self.mode:
                self.mav.heartbeat_send(mavlink.MAV_TYPE_GCS, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, 0)
                repeat()
            time.sleep(0.2)

    def upload(self, kind, items):
        """Each item is a frame, a command and seven parameters."""
        self.listen()
        self.mav.mission_count_send(1, 1, len(items), kind)
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline:
            for message in self._messages():
                if message.get_type() == "MISSION_ACK":
                    return message.type
                if message.get_type() in ("MISSION_REQUEST", "MISSION_REQUEST_INT"):
                    frame, command, parameters = items[message.seq]
                    *first, lat, lon, height = (math.nan if value is None else value for value in parameters)
                    place = (round(lat * 1e7), round(lon * 1e7), height)
                    self.mav.mission_item_int_send(1, 1, message.seq, frame, command, 0, 1, *first, *place, kind)
            time.sleep(0.002)
        raise AssertionError("the upload was not acknowledged")

    def _note(self, message):
        super()._note(message)
        if message.get_type() == "GLOBAL_POSITION_INT":
            self.speeds_m_s.append(math.hypot(message.vx, message.vy) / 100)
        elif message.get_type() == "STATUSTEXT":
            self.texts.append(message.text)


def fence_items(fence):
    for shape in fence["polygons"]:
        command = mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION + (not shape["inclusion"])
        yield from ((0, command, [len(shape["polygon"]), 0, 0, 0, *corner, 0]) for corner in shape["polygon"])
    for circle in (shape["circle"] for shape in fence["circles"]):
        yield 0, mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, [circle["radius"], 0, 0, 0, *circle["center"], 0]


@pytest.mark.parametrize(
    "firmware", [pytest.param("px4", marks=needs_px4), pytest.param("ardupilot", marks=needs_arducopter)]
)
def test_the_autopilot_takes_the_plan_and_its_fence_and_flies_at_its_speed(tmp_path, firmware):
    path, plan = crowded_mission(tmp_path)
    assert main(["export", str(path), str(plan), "--format", "qgc", "--firmware", firmware]) == 0
    mission, document = load_mission(path), json.loads((tmp_path / "plan-qgc/uav1.plan").read_text())
    items = [(item["frame"], item["command"], item["params"]) for item in document["mission"]["items"]]
    home = document["mission"]["plannedHomePosition"]
    with Station(mission.origin) as station:
        if firmware == "px4":
            vehicle = px4(mission, "uav1", tmp_path / "px4", station.port, SPEED, profile="-m minimal -r 40000")
        else:
            items.insert(0, (0, mavlink.MAV_CMD_NAV_WAYPOINT, [0, 0, 0, 0, *home]))
            own = {"FS_GCS_ENABLE": 0, "FENCE_ENABLE": 1, "FENCE_TYPE": 4}
            vehicle = arducopter(tmp_path / "copter", *home, 1, station.port, SPEED, **own)

        def start():
            if firmware == "ardupilot":
                station.command(1, mavlink.MAV_CMD_DO_SET_MODE, 1, 4)  # it arms in Guided, not in Auto
                station.command(1, mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
            else:
                station.command(1, mavlink.MAV_CMD_MISSION_START)

        with vehicle:
            station.until(lambda: station.speeds_m_s and station.position and math.hypot(*station.position[:2]) < 5)
            fence = list(fence_items(document["geoFence"]))
            assert station.upload(mavlink.MAV_MISSION_TYPE_FENCE, fence) == mavlink.MAV_MISSION_ACCEPTED
            assert station.upload(mavlink.MAV_MISSION_TYPE_MISSION, items) == mavlink.MAV_MISSION_ACCEPTED
            station.until(lambda: station.armed, start)
            station.command(1, mavlink.MAV_CMD_MISSION_START)
            station.until(lambda: math.dist(station.position, (350, 0, 25)) < 3 and station.speeds_m_s[-1] < 0.3)
    assert max(station.speeds_m_s) == pytest.approx(7, abs=0.3)  # left alone they fly at 5 and at 10
    assert station.mode in ("Mission", "Auto")
    assert mission.airspace.contains_xy([point for _, *point in station.track if point[2] > 2]).all()
