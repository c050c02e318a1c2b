"""A go or no-go table for the mission's real vehicles. It changes nothing on them. Exits with 1 on no-go."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from uav_placement.cli.arguments import positive_number
from uav_placement.cli.loading import load_and_tell
from uav_placement.model.errors import InputError

if TYPE_CHECKING:
    from uav_placement.files.mission import Mission

TIMEOUT_S = 30.0
_STYLES = {"go": "green", "caution": "yellow", "no-go": "bold red"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", type=Path)
    parser.add_argument("--uav", action="append", default=[], metavar="NAME", help="only this vehicle; may be repeated")
    parser.add_argument(
        "--timeout", type=positive_number, default=TIMEOUT_S, metavar="S", help="how long to wait for answers (30)"
    )


def run(args: argparse.Namespace) -> int:
    mission = load_and_tell(args.mission, in_flight=True, needs_plug_ins=False)
    if mission.closure:
        raise InputError(f"{mission.path}: {mission.closure}")
    return 0 if is_go(mission, args.uav, args.timeout) else 1


def is_go(mission: "Mission", names: Sequence[str] = (), timeout_s: float = TIMEOUT_S) -> bool:
    """Check the vehicles and print the table."""
    from rich import box
    from rich.table import Column, Table
    from rich.text import Text

    from uav_placement.cli.console import terminal_console
    from uav_placement.files.mission.hardware import hardware_origin, hardware_vehicles
    from uav_placement.mavlink.preflight.checks import check_fleet
    from uav_placement.mavlink.preflight.visit import PreflightClient, poll_until_done, visiting

    origin, vehicles = hardware_origin(mission), hardware_vehicles(mission, names)
    with visiting(vehicles, mission.mavlink, origin, mission.airspace, mission.fleet) as clients:
        poll_until_done(clients, PreflightClient.ask_for_everything, timeout_s)
        rows = check_fleet(clients, mission.fleet, mission.airspace, origin)
    texts = (Column(title, overflow="fold") for title in ("Found", "Remedy"))
    table = Table("UAV", "Check", "Result", *texts, box=box.SIMPLE_HEAD)
    for uav, (subject, verdict, found, remedy) in rows:
        table.add_row(
            uav, subject, Text(verdict, _STYLES[verdict]), Text(found), Text("" if verdict == "go" else remedy)
        )
    blocking = sum(finding.verdict == "no-go" for _, finding in rows)
    console = terminal_console()
    console.width = console.width if console.is_terminal else 300
    console.print(
        table, Text(f"NO-GO: {blocking} check(s) failed", "bold red") if blocking else Text("GO", "bold green")
    )
    return not blocking
