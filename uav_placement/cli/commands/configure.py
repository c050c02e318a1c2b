"""Set the failsafes and store the geofence on the mission's real vehicles.

It lists the changes, and makes them only with your consent. It first saves what they replace, beside the mission.
"""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from uav_placement.cli.arguments import consents
from uav_placement.cli.commands import check
from uav_placement.model.errors import InputError, RunError

if TYPE_CHECKING:
    from uav_placement.mavlink.preflight.configuration import Change, Settings
    from uav_placement.mavlink.preflight.visit import Visit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    check.add_arguments(parser)
    parser.add_argument("--restore", type=Path, metavar="FILE", help="put back what an earlier run saved in this file")
    parser.add_argument("--yes", action="store_true", help="consent to the changes without being asked")


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.mission import load_mission
    from uav_placement.files.mission.hardware import hardware_origin, hardware_vehicles
    from uav_placement.files.records.vehicle_backup import read_backup, save_backup
    from uav_placement.mavlink.preflight.configuration import Change, settings_for_mission
    from uav_placement.mavlink.preflight.settings_check import judge_ceiling
    from uav_placement.mavlink.preflight.visit import Visit, converse, visiting

    mission = load_mission(args.mission)
    saved = read_backup(args.restore) if args.restore else None
    origin, vehicles = hardware_origin(mission), hardware_vehicles(mission, args.uav or list(saved or ()))
    if saved is None and (illegal := next(judge_ceiling(mission.airspace), None)):
        raise RunError(f"{mission.path}: {illegal.found}: {illegal.remedy}. Nothing was changed")
    if saved is not None and (unsaved := [vehicle.name for vehicle in vehicles if vehicle.name not in saved]):
        raise InputError(f"{args.restore}: it holds nothing for {', '.join(unsaved)}")
    with visiting(vehicles, mission.mavlink, origin, mission.airspace) as visits:
        converse(visits, Visit.ask_for_settings, args.timeout)
        changes: dict[str, Change] = {}
        for name, visit in visits.items():
            if objection := visit.objection_to_changes() or (saved and _mismatch(saved[name], visit)):
                raise RunError(f"{name}: {objection}; nothing was changed")
            change = Change(visit, saved[name] if saved else settings_for_mission(visit, origin))
            changes |= {name: change} if change.pending else {}
        if not changes:
            print("Nothing to change.")
            return 0
        print(*(f"{name}: {line}" for name, change in changes.items() for line in change.lines()), sep="\n")
        if not (args.yes or consents("Write these?")):
            raise RunError("nothing was changed; answer y, or give --yes")
        backup = save_backup(args.mission, {name: change.before for name, change in changes.items()})
        print(f"Saved what they replace. To put it back: uav-placement configure {args.mission} --restore {backup}")
        _write(visits, changes, args.timeout)
    print("Written and confirmed.")
    return 0


def _mismatch(saved: "Settings", visit: "Visit") -> str:
    autopilot = visit.readings.autopilot
    if not autopilot or (saved.autopilot, saved.system_id) != (autopilot.name, visit.connection.system_id):
        return f"the backup is of another vehicle: {saved.autopilot} with system id {saved.system_id}"
    lacking = [name for name in saved.parameters if name not in visit.survey.values]
    if lacking:
        print(f"This firmware has no {', '.join(lacking)}, so the saved value is left out.")
    return ""


def _write(visits: Mapping[str, "Visit"], changes: Mapping[str, "Change"], timeout_s: float) -> None:
    from uav_placement.mavlink.preflight.visit import converse

    names = {visit: name for name, visit in visits.items()}

    def write(visit: "Visit") -> bool:
        visit.poll()  # it may have been armed while the question waited
        if names[visit] not in changes:
            return False
        if visit.misses_heartbeat() or visit.survey.is_reading:
            return True
        if objection := visit.objection_to_changes():
            raise RunError(f"{names[visit]}: {objection}; run `check` to see what was written")
        return changes[names[visit]].write()

    converse(visits, write, timeout_s)
    if failed := [f"{name} {what}" for name, change in changes.items() for what in change.pending]:
        raise RunError(f"not confirmed: {', '.join(failed)}")
