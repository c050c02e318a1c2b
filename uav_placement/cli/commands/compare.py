"""Run optimizers by missions by seeds on equal budgets, and write CSV, tables, plots and significance tests.

Run the same command again to resume, or to add optimizers or seeds.
"""

import argparse
from pathlib import Path
from typing import Any

from uav_placement.cli.arguments import positive_whole_number
from uav_placement.cli.run_study import add_budget_arguments, add_runner_arguments, finish, open_runner
from uav_placement.model.errors import InputError

_OUT = "comparison"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("missions", nargs="+", type=Path, metavar="MISSION")
    parser.add_argument(
        "--optimizers",
        nargs="+",
        metavar="NAME",
        help="each may carry options, as in pso:inertia=0.5,population=20 (default: all)",
    )
    parser.add_argument("--seeds", type=positive_whole_number, default=10, metavar="N", help="how many (default: 10)")
    add_budget_arguments(parser)
    add_runner_arguments(parser, _OUT)


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.mission import load_mission
    from uav_placement.optimizers.registry import optimizer_names
    from uav_placement.study.comparison import Entrant, compare

    missions = [load_mission(path) for path in dict.fromkeys(args.missions)]
    entrants = [
        Entrant(name, options) for text in args.optimizers or optimizer_names() for name, options in _parse(text)
    ]
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    with open_runner(args, _OUT) as runner:
        findings = compare(runner, missions, entrants, seeds, args.evaluations, args.time_limit)
    return finish(runner, findings)


def _parse(text: str) -> list[tuple[str, dict[str, Any]]]:
    """One optimizer with options, or several plain names with commas between them."""
    import yaml

    name, colon, listed = text.partition(":")
    if not colon:
        return [(each, {}) for each in text.split(",")]
    try:
        return [(name, {key: yaml.safe_load(value) for key, value in (pair.split("=") for pair in listed.split(","))})]
    except (ValueError, yaml.YAMLError):
        raise InputError(f"--optimizers: expected NAME or NAME:KEY=VALUE,KEY=VALUE, got {text!r}") from None
