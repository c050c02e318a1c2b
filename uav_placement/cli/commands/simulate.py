"""Fly a mission in fast time with the same decision loop as `fly`. Needs no ROS."""

import argparse
from contextlib import closing, suppress
from pathlib import Path

from uav_placement.cli.arguments import POLICY_HELP, positive_number, whole_number
from uav_placement.cli.loading import load_and_tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", type=Path)
    parser.add_argument(
        "--duration", type=positive_number, default=1800.0, metavar="S", help="until the fleet is sent home (1800)"
    )
    parser.add_argument("--seed", type=whole_number, metavar="N", help="of the crowd and the optimizer")
    stations = parser.add_mutually_exclusive_group()
    stations.add_argument("--policy", default="follow", metavar="NAME", help=POLICY_HELP)
    stations.add_argument("--plan", type=Path, metavar="plan.json", help="fly these stations, and plan none")
    parser.add_argument("--out", type=Path, metavar="DIR", help="for the record (a new one under flights/)")


def run(args: argparse.Namespace) -> int:
    from rich.progress import Progress

    from uav_placement.cli.console import terminal_console
    from uav_placement.cli.flight_summary import event_line, summary_line, trouble_lines
    from uav_placement.files.records.clearances import clearance_lines
    from uav_placement.files.records.flight_writer import new_record_directory
    from uav_placement.files.records.plans import read_plan, read_plan_to_fly
    from uav_placement.files.terminal import plain_output
    from uav_placement.files.text import read_versioned_json
    from uav_placement.files.traffic.rehearsal import Rehearsal
    from uav_placement.fleet.policies.policy_log import PolicyError
    from uav_placement.fleet.state import UNHEARD_LANDING, EventKind
    from uav_placement.sim.simulated_flight import SimulatedFlight

    mission = load_and_tell(args.mission)
    # A generated crowd is the one that the plan was made for.
    planned_seed = read_plan(args.plan, mission.origin).seed if args.plan else None
    seed = next(seed for seed in (args.seed, planned_seed, mission.planner.seed) if seed is not None)
    mission = mission.seeded(seed)
    flight = SimulatedFlight(mission, args.policy, seed, read_plan_to_fly(args.plan, mission) if args.plan else None)
    directory = new_record_directory(args.out)
    console = terminal_console(soft_wrap=True)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    landings = []
    # The summary tells of a policy that has failed.
    with suppress(PolicyError), closing(flight.record(directory, args.duration)) as ticks, progress, plain_output():
        task = progress.add_task("Flying", total=args.duration)
        for tick in ticks:
            progress.update(task, completed=tick.time_s)
            for event in tick.events:
                if event.warning or not event.uav or event.kind is EventKind.ALARM_OVER:
                    console.print(event_line(event))
                if event.text.endswith(UNHEARD_LANDING):
                    landings.append(event_line(event))
    summary = read_versioned_json(directory / "summary.json")
    unnoticed = Rehearsal(mission).passes_without({each["id"] for each in summary["encounters"]})
    lines = summary_line(summary), *clearance_lines(directory), *trouble_lines(summary), *landings, *unnoticed
    console.print(*lines, f"Record: {directory}", sep="\n")
    return 1 if flight.simulation.policy_log.failures else 0
