"""Score a plan, made by anyone, against a mission, and list the limits that it breaks."""

import argparse
from dataclasses import replace
from pathlib import Path

from uav_placement.cli import placement_text
from uav_placement.cli.loading import load_and_tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    placement_text.add_problem_arguments(parser, seed_default="the plan's")
    parser.add_argument("plan", type=Path, metavar="plan.json")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the plan again, with these scores")


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.records.plans import origin_objection, read_plan, write_plan
    from uav_placement.fleet import planning
    from uav_placement.fleet.given_plans import evaluate_flyable, left_out_by
    from uav_placement.model.evaluator import Served, evaluate
    from uav_placement.optimizers.solve import Plan

    mission = load_and_tell(args.mission, args.users)
    placement_text.check_outputs(mission, args.output)
    stored = read_plan(args.plan, mission.origin)
    seed = stored.seed_for(mission) if args.seed is None else args.seed
    mission = mission.seeded(seed)
    scenario = placement_text.starting_scenario(mission, seed)
    with placement_text.blaming(mission):
        stations = planning.stations_of(scenario, stored.positions, stored.stated_names)
    evaluation = evaluate_flyable(scenario, stations)
    notes = [
        *filter(None, [origin_objection(stored, mission.origin)]),
        *(
            f"{name!r} is not a vehicle that the mission has free, so its station goes to {station.name}"
            for name, station in zip(stored.stated_names, stations, strict=True)
            if name and name != station.name
        ),
    ]
    kinds, flown = planning.as_rows(stations)[1], planning.as_rows([each for each in stations if not each.objection])
    if scenario.kinds and (unnamed := stored.stated_names.count("")):
        notes.append(f"the vehicles differ, and the plan names none for {unnamed} station(s), so the nearest take them")
    if not evaluation.violations:
        notes += planning.margin_notes(scenario, *flown)
    plan = Plan(str(stored.document.get("optimizer", "unknown")), seed, 0.0, stored.positions, evaluation, kinds=kinds)
    flyable = replace(plan, positions=flown[0], kinds=flown[1], evaluation=evaluate(scenario, *flown))
    with placement_text.blaming(mission):
        left_out = left_out_by(scenario, flyable, stored.document.get("left_out"))
    plan = planning.FleetPlan(**vars(plan) | {"notes": tuple(notes), "left_out": left_out})
    if args.output:
        write_plan(args.output, plan, mission.with_stand_off(scenario.users), [each.name for each in stations])
    objections = planning.objections(stations)
    print(
        *placement_text.uav_lines(scenario, stations, evaluation),
        *placement_text.ground_lines(scenario, evaluation),
        "",
        *placement_text.coverage_lines(scenario, plan),
        *placement_text.left_out_lines(left_out, {}),
        *placement_text.figure_lines(scenario, evaluation),
        *(f"Not counted: {text}" for text in objections),
        *(f"Note: {note}" for note in notes),
        sep="\n",
    )
    if evaluation.violations and objections:
        as_written = placement_text.as_percent(Served(scenario, stored.positions, kinds).coverage)
        print(f"As written, it covers {as_written} at mean signal, but it cannot be flown.")
    if not (evaluation.violations or objections):
        print("It keeps every limit.")
    return 0
