"""Whether an earlier `fly` has left vehicles in the air."""

import time

from uav_placement.files.mission.hardware import hardware_origin
from uav_placement.files.records.bridge_memory import handover_path, was_left_aloft
from uav_placement.mavlink.preflight.visit import visiting
from uav_placement.nodes.startup.graph import Flight

_LONGEST_LISTENING_S = 3.0
NO_CHECK = "Vehicles are in the air, so their bridges start at once. Each checks its vehicle before the next take-off."


def has_vehicles_in_the_air(flight: Flight) -> bool:
    """Then no check may keep their bridges away, since their link-loss failsafes are counting."""
    mission = flight.mission
    left = [each for each in flight.bridged if was_left_aloft(handover_path(mission, flight.namespace, each))]
    deadline = time.monotonic() + _LONGEST_LISTENING_S
    with visiting(left, mission.mavlink, hardware_origin(mission), mission.airspace) as visits:
        while time.monotonic() < deadline and not all(visit.readings.autopilot for visit in visits.values()):
            for visit in visits.values():
                visit.connection.ask_for_heartbeat(time.monotonic())
                visit.connection.link.poll()
            if any(visit.readings.armed for visit in visits.values()):
                return True
            time.sleep(0.1)
    return False
