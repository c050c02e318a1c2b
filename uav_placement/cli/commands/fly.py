"""Start the whole node graph for a mission, without `ros2 launch`."""

import argparse
from pathlib import Path

from uav_placement.cli.arguments import POLICY_HELP, add_key, gateway_settings, positive_number
from uav_placement.cli.loading import load_and_tell
from uav_placement.nodes.page.page_link import PageLink, reserve_page


def add_flight_arguments(parser: argparse.ArgumentParser, duration_s: float | None, speed: float) -> None:
    parser.add_argument(
        "--duration", type=positive_number, default=duration_s, metavar="S", help="mission seconds until sent home"
    )
    parser.add_argument(
        "--speed", type=positive_number, default=speed, metavar="X", help="simulated seconds per second"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="for the record (a new one under flights/)")
    parser.add_argument("--optimizer", metavar="NAME", help="takes the place of the mission's")
    parser.add_argument("--view", action="store_true", help="serve the operator's page, and print its link")
    parser.add_argument("--view-host", metavar="ADDRESS", help="for the page to listen on (127.0.0.1: this computer)")
    parser.add_argument("--view-port", type=int, metavar="N", help="for the page (the first free one from 8080)")


def page_link(args: argparse.Namespace) -> PageLink | None:
    """An address or a port asks for the page too."""
    is_wanted = args.view or args.view_host or args.view_port is not None
    return reserve_page(args.view_host, args.view_port) if is_wanted else None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", type=Path)
    parser.add_argument("--backend", required=True, metavar="builtin|px4-sih|px4-gazebo|hardware")
    add_flight_arguments(parser, None, 1.0)
    parser.add_argument("--plan", type=Path, metavar="plan.json", help="fly these stations, and plan none")
    parser.add_argument("--policy", metavar="NAME", help=f"{POLICY_HELP}. `external` flies the topic stations/wanted")
    parser.add_argument("--yes", action="store_true", help="give the start order that hardware otherwise waits for")
    parser.add_argument("--namespace", default="", metavar="NAME", help="for every node and topic")
    apart = parser.add_mutually_exclusive_group()
    apart.add_argument("--bridge", action="append", default=[], metavar="UAV", help="run only this vehicle's bridge")
    apart.add_argument("--remote-bridges", action="store_true", help="run all but the bridges")
    add_key(parser, "of the ground computer, for --bridge")
    parser.add_argument("--listen", default="", metavar="ADDRESS", help="for those with the key (every network)")


def run(args: argparse.Namespace) -> int:
    from uav_placement.cli.run_flight import fly
    from uav_placement.nodes.startup.graph import Flight

    flight = Flight(
        load_and_tell(args.mission, in_flight=True, needs_plug_ins=not args.bridge),
        args.backend,
        args.duration,
        args.speed,
        args.namespace,
        args.optimizer,
        page_link(args),
        tuple(args.bridge),
        args.remote_bridges,
        gateway_settings(args, args.listen),
        args.plan,
        args.policy,
    )
    return fly(flight, args.out, args.yes)
