"""Which autopilot a QGroundControl plan is for. Only a vehicle's heartbeat tells a mission that."""

from dataclasses import dataclass
from pathlib import Path

from uav_placement.files.mission import Mission
from uav_placement.files.text import parse_json, read_text
from uav_placement.model.errors import InputError


@dataclass(frozen=True)
class Firmware:
    name: str
    number: int  # MAV_AUTOPILOT
    takes_off_where_it_stands: bool  # whatever place the take-off item names
    most_mission_items: int  # on a common flight controller
    speed_limit: tuple[str, float] | None  # a parameter that overrules the plan, and its default in m/s


FIRMWARES = {
    "px4": Firmware("PX4", 12, False, 500, ("MPC_XY_VEL_MAX", 12.0)),
    "ardupilot": Firmware("ArduPilot", 3, True, 718, None),
}


def firmware_of_fence(mission: Mission) -> tuple[str, Path] | None:
    """The firmware that a QGroundControl plan among the mission's files was drawn for, and that file."""
    for path in mission.files:
        if path.suffix.lower() != ".plan":
            continue
        try:
            number = parse_json(path, read_text(path))["mission"]["firmwareType"]
        except (InputError, KeyError, TypeError):  # only its fence had to be sound
            continue
        for key, firmware in FIRMWARES.items():
            if firmware.number == number:
                return key, path
    return None
