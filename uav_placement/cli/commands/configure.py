"""Set the failsafes and the spread return heights on the mission's real vehicles.

It lists the changes, and makes them only with your consent.
"""

import argparse

from uav_placement.cli.arguments import consents
from uav_placement.cli.commands import check


def add_arguments(parser: argparse.ArgumentParser) -> None:
    check.add_arguments(parser)
    parser.add_argument("--yes", action="store_true", help="consent to the changes without being asked")


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.mission import load_mission
    from uav_placement.files.mission.hardware import hardware_origin, hardware_vehicles
    from uav_placement.fleet.returns import Returns
    from uav_placement.mavlink.preflight.parameters import wanted_values
    from uav_placement.mavlink.preflight.settings_check import judge_ceiling
    from uav_placement.mavlink.preflight.visit import Visit, converse, visiting
    from uav_placement.model.errors import RunError

    mission = load_mission(args.mission)
    origin, vehicles = hardware_origin(mission), hardware_vehicles(mission, args.uav)
    findings = judge_ceiling(mission.fleet, mission.airspace)
    if illegal := [f"{each.found}: {each.remedy}" for each in findings if each.verdict == "no-go"]:
        raise RunError(f"{mission.path}: {'; '.join(illegal)}. Nothing was changed")
    returns = Returns(mission.fleet, mission.airspace)
    with visiting(vehicles, mission.mavlink, origin, mission.airspace.ground.is_flat) as visits:
        converse(visits, Visit.ask_for_everything, args.timeout)
        names = {visit: name for name, visit in visits.items()}
        homes = {visit: visit.readings.home for visit in names}  # as they are now, since they drift

        def changes(visit: Visit) -> dict[str, float]:
            readings = visit.readings
            assert readings.autopilot
            speed = max(readings.track.clock_rate or 1.0, 1.0)
            height_m = returns.wanted_m(names[visit], homes[visit])
            return wanted_values(readings.autopilot, visit.survey.values, speed, height_m)

        def write(visit: Visit) -> bool:
            visit.poll()  # it may have been armed while the question waited
            if visit.misses_heartbeat():
                return True
            if objection := visit.objection_to_changes():
                raise RunError(f"{names[visit]}: {objection}; run `check` to see what was written")
            for key, value in changes(visit).items():
                visit.connection.set_parameter(key, value)
            return bool(changes(visit))

        for name, visit in visits.items():
            if objection := visit.objection_to_changes():
                raise RunError(f"{name}: {objection}; nothing was changed")
            for key, value in changes(visit).items():
                print(f"{name}: {key} {visit.survey.values[key]:g} -> {value:g}")
        if not any(map(changes, names)):
            print("Nothing to change.")
            return 0
        if not (args.yes or consents("Write these?")):
            raise RunError("nothing was changed; answer y, or give --yes")
        converse(visits, write, args.timeout)
        if failed := [f"{names[visit]} {key}" for visit in names for key in changes(visit)]:
            raise RunError(f"not confirmed: {', '.join(failed)}")
    print("Written and read back.")
    return 0
