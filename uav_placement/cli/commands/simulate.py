"""Fly a mission in fast time with the same decision loop as `fly`. Needs no ROS."""

import argparse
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
    from uav_placement.files.records.flight_writer import FlightRecorder, new_record_directory
    from uav_placement.files.records.plans import read_plan, read_plan_to_fly
    from uav_placement.files.terminal import plain_output
    from uav_placement.files.traffic.rehearsal import Rehearsal
    from uav_placement.fleet.policies.policy_log import PolicyError
    from uav_placement.fleet.state import EventKind
    from uav_placement.fleet.tally import FlightTally
    from uav_placement.model.errors import InputError
    from uav_placement.sim.fast_time import Simulation
    from uav_placement.sim.mobility import mission_crowd

    mission = load_and_tell(args.mission)
    # A generated crowd is the one that the plan was made for.
    planned_seed = read_plan(args.plan, mission.origin).seed if args.plan else None
    seed = next(seed for seed in (args.seed, planned_seed, mission.planner.seed) if seed is not None)
    mission = mission.seeded(seed)
    approved = read_plan_to_fly(args.plan, mission) if args.plan else None
    crowd = mission_crowd(mission, seed)
    if crowd is None:
        raise InputError(f"{args.mission}: users: simulate needs 'file' or 'generate'")
    simulation = Simulation(mission, crowd, args.policy, seed, approved=approved)
    directory = new_record_directory(args.out)
    recorder = FlightRecorder(directory, mission)
    tally = FlightTally(mission.scenario(), mission.fleet, simulation.radio_world)
    tally.losses.start_s = mission.start_s
    console = terminal_console(soft_wrap=True)
    try:
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress, plain_output():
            task = progress.add_task("Flying", total=args.duration)
            for tick in simulation.run(args.duration):
                tally.scenario, tally.losses.markings = tick.scenario, tick.markings
                moment = tally.add(tick.time_s, tick.vehicles, tick.users, tick.on_duty, tick.board, tick.truth)
                recorder.add(moment)
                recorder.add_traffic(moment, tick.traffic)
                recorder.add_packs(tick.time_s, simulation.depot.ledger.packs)
                recorder.markings.note(tick.time_s, tick.markings)
                progress.update(task, completed=tick.time_s)
                for event in tick.events:
                    recorder.event(event)
                    if event.warning or not event.uav or event.kind is EventKind.ALARM_OVER:
                        console.print(event_line(event))
    except PolicyError:
        pass  # the summary says so
    finally:
        policy = {"policy": simulation.policy_log.to_values()}
        recorder.close(tally.summary() | policy, tally.losses.rows())
    tally.losses.make_fresh_plans()
    recorder.close(tally.summary() | policy, tally.losses.rows())
    summary = tally.summary() | policy | recorder.findings()
    unnoticed = Rehearsal(mission).passes_without({each["id"] for each in recorder.encounters.to_values()})
    lines = summary_line(summary), *clearance_lines(directory), *trouble_lines(summary), *unnoticed
    console.print(*lines, f"Record: {directory}", sep="\n")
    return 1 if simulation.policy_log.failures else 0
