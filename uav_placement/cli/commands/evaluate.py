"""Score a plan, made by anyone, against a mission, and list the limits that it breaks."""

import argparse
from pathlib import Path

from uav_placement.cli import placement_text
from uav_placement.cli.loading import load_and_tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    placement_text.add_problem_arguments(parser, seed_default="the plan's")
    parser.add_argument("plan", type=Path, metavar="plan.json")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the plan again, with these scores")


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.records.plans import read_plan, write_plan
    from uav_placement.model.evaluator import evaluate
    from uav_placement.optimizers.solve import Plan

    mission = load_and_tell(args.mission, args.users)
    placement_text.check_outputs(mission, args.output)
    stored = read_plan(args.plan, mission.origin)
    seeds = (args.seed, stored.document.get("seed"), mission.planner.seed)
    seed = next(seed for seed in seeds if isinstance(seed, int) and seed >= 0)
    scenario = placement_text.starting_scenario(mission, seed)
    evaluation = evaluate(scenario, stored.positions)
    if args.output:
        optimizer = str(stored.document.get("optimizer", "unknown"))
        write_plan(args.output, Plan(optimizer, seed, 0.0, stored.positions, evaluation), mission)
    if not scenario.ground.is_flat:
        print(*placement_text.uav_lines(scenario, stored.names, stored.positions, evaluation), "", sep="\n")
    print(
        placement_text.coverage_line(len(stored.positions), evaluation),
        *placement_text.figure_lines(scenario, evaluation),
        sep="\n",
    )
    if not evaluation.violations:
        print("It keeps every limit.")
    return 0
