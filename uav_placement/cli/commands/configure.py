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
    from uav_placement.mavlink.preflight.configuration import ConfigurationChange, Settings
    from uav_placement.mavlink.preflight.visit import PreflightClient


def add_arguments(parser: argparse.ArgumentParser) -> None:
    check.add_arguments(parser)
    parser.add_argument("--restore", type=Path, metavar="FILE", help="put back what an earlier run saved in this file")
    parser.add_argument("--yes", action="store_true", help="consent to the changes without being asked")


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.mission import load_mission
    from uav_placement.files.mission.hardware import hardware_origin, hardware_vehicles
    from uav_placement.files.records.vehicle_backup import read_backup, save_backup
    from uav_placement.mavlink.preflight.checks import check_ceiling
    from uav_placement.mavlink.preflight.configuration import ConfigurationChange, settings_for_mission
    from uav_placement.mavlink.preflight.visit import PreflightClient, poll_until_done, visiting
    from uav_placement.model.plug_ins import without_plug_ins

    with without_plug_ins():
        mission = load_mission(args.mission, in_flight=True)
    saved = read_backup(args.restore) if args.restore else None
    origin, vehicles = hardware_origin(mission), hardware_vehicles(mission, args.uav or list(saved or ()))
    if saved is None and (illegal := next(check_ceiling(mission.airspace), None)):
        raise RunError(f"{mission.path}: {illegal.found}: {illegal.remedy}. Nothing was changed")
    if saved is not None and (unsaved := [vehicle.name for vehicle in vehicles if vehicle.name not in saved]):
        raise InputError(f"{args.restore}: it holds nothing for {', '.join(unsaved)}")
    with visiting(vehicles, mission.mavlink, origin, mission.airspace, mission.fleet) as clients:
        poll_until_done(clients, PreflightClient.ask_for_settings, args.timeout)
        changes: dict[str, ConfigurationChange] = {}
        for name, client in clients.items():
            if objection := client.objection_to_changes() or (saved and _mismatch(saved[name], client)):
                raise RunError(f"{name}: {objection}; nothing was changed")
            change = ConfigurationChange(client, saved[name] if saved else settings_for_mission(client, origin))
            changes |= {name: change} if change.pending else {}
        if not changes:
            print("Nothing to change.")
            return 0
        print(*(f"{name}: {line}" for name, change in changes.items() for line in change.lines()), sep="\n")
        if not (args.yes or consents("Write these?")):
            raise RunError("nothing was changed; answer y, or give --yes")
        backup = save_backup(args.mission, {name: change.before for name, change in changes.items()})
        print(f"Saved what they replace. To put it back: uav-placement configure {args.mission} --restore {backup}")
        _write(clients, changes, args.timeout)
    print("Written and confirmed.")
    return 0


def _mismatch(saved: "Settings", client: "PreflightClient") -> str:
    autopilot = client.readings.autopilot
    if not autopilot or (saved.autopilot, saved.system_id) != (autopilot.name, client.connection.system_id):
        return f"the backup is of another vehicle: {saved.autopilot} with system id {saved.system_id}"
    lacking = [name for name in saved.parameters if name not in client.reader.values]
    if lacking:
        print(f"This firmware has no {', '.join(lacking)}, so the saved value is left out.")
    return ""


def _write(
    clients: Mapping[str, "PreflightClient"], changes: Mapping[str, "ConfigurationChange"], timeout_s: float
) -> None:
    from uav_placement.mavlink.preflight.visit import poll_until_done

    names = {client: name for name, client in clients.items()}

    def write(client: "PreflightClient") -> bool:
        client.poll()  # it may have been armed while the question waited
        if names[client] not in changes:
            return False
        if client.misses_heartbeat() or client.reader.is_reading:
            return True
        if objection := client.objection_to_changes():
            raise RunError(f"{names[client]}: {objection}; run `check` to see what was written")
        return changes[names[client]].write()

    poll_until_done(clients, write, timeout_s)
    if failed := [f"{name} {what}" for name, change in changes.items() for what in change.pending]:
        raise RunError(f"not confirmed: {', '.join(failed)}")
