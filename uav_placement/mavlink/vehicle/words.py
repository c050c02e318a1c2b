"""MAVLink's numbers in plain words. pymavlink's own names are jargon, and differ between its versions."""

from uav_placement.mavlink.wire.protocol import RESULT_UNSUPPORTED_FRAME, mavlink

_RESULTS = {
    mavlink.MAV_RESULT_ACCEPTED: "accepted",
    mavlink.MAV_RESULT_TEMPORARILY_REJECTED: "refused for now",
    mavlink.MAV_RESULT_DENIED: "refused as not allowed in this state or with these values",
    mavlink.MAV_RESULT_UNSUPPORTED: "not supported by this autopilot",
    mavlink.MAV_RESULT_FAILED: "tried, but it failed",
    mavlink.MAV_RESULT_IN_PROGRESS: "still in progress",
    6: "cancelled before it was done",
    mavlink.MAV_RESULT_COMMAND_LONG_ONLY: "refused, because the autopilot takes it only without a coordinate frame",
    mavlink.MAV_RESULT_COMMAND_INT_ONLY: "refused, because the autopilot takes it only with a coordinate frame",
    RESULT_UNSUPPORTED_FRAME: "refused, because the autopilot does not support the coordinate frame",
    10: "refused, because another ground station is in control",
}
_COMMANDS = {
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM: "arming",
    mavlink.MAV_CMD_NAV_TAKEOFF: "take-off",
    mavlink.MAV_CMD_DO_REPOSITION: "go-to",
    mavlink.MAV_CMD_DO_CHANGE_SPEED: "speed change",
    mavlink.MAV_CMD_DO_SET_MODE: "mode change",
    mavlink.MAV_CMD_DO_FENCE_ENABLE: "turning the geofence on",
}
# Those that an autopilot may report and that we do not fly.
_VEHICLE_TYPES = {
    0: "generic aircraft",
    1: "fixed wing",
    5: "antenna tracker",
    6: "ground station",
    7: "airship",
    8: "balloon",
    9: "rocket",
    10: "ground rover",
    11: "boat",
    12: "submarine",
    16: "flapping wing",
    17: "kite",
    19: "two-rotor tailsitter VTOL plane",
    20: "four-rotor tailsitter VTOL plane",
    21: "tilt-rotor VTOL plane",
    22: "standard VTOL plane",
    23: "tailsitter VTOL plane",
    24: "tilt-wing VTOL plane",
    25: "VTOL plane",
    28: "parafoil",
    45: "spacecraft",
    46: "four-legged robot",
    47: "gyrodyne",
}


def result_words(result: int) -> str:
    return _RESULTS.get(result, f"refused with result code {result}, which this package does not know")


def command_words(command_id: int) -> str:
    return _COMMANDS.get(command_id, f"command {command_id}")


def vehicle_type_words(vehicle_type: int) -> str:
    return _VEHICLE_TYPES.get(vehicle_type, f"type {vehicle_type}")


def autopilot_words(autopilot: int) -> str:
    """These are products' names, so pymavlink's will do."""
    entry = mavlink.enums["MAV_AUTOPILOT"].get(autopilot)
    if entry is None or entry.name.endswith(("ENUM_END", "RESERVED")):
        return f"number {autopilot}"
    return str(entry.name).removeprefix("MAV_AUTOPILOT_").replace("_", " ").lower()


def printable(text: str) -> str:
    """One line that cannot steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text).strip()
