"""Compare optimizers on equal budgets, or policies in simulated flight, over missions, links and seeds.

It writes CSV files, significance tests, LaTeX tables and PDF figures. Run the same command again to resume, or to add
methods or seeds.
"""

import argparse
import os
from pathlib import Path

from uav_placement.cli.arguments import positive_number, positive_whole_number
from uav_placement.cli.run_study import add_budget_arguments, add_runner_arguments, finish, open_runner

_OUT = "comparison"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("missions", nargs="+", type=Path, metavar="MISSION")
    methods = parser.add_mutually_exclusive_group()
    names = {"nargs": "+", "metavar": "NAME", "default": ()}
    for group, flag, meaning in (
        (methods, "--optimizers", "each may carry options, as in pso:inertia=0.5,population=20 (default: all)"),
        (methods, "--policies", "fly these, named as for simulate --policy"),
        (parser, "--links", "run each mission on each of these; each may carry keys of radio, as in range:radius_m=90"),
    ):
        group.add_argument(flag, help=meaning, **names)  # type: ignore[arg-type]
    parser.add_argument(
        "--label",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "TEXT"),
        help="show TEXT in tables and figures for this optimizer, policy, link or mission; give it once for each",
    )
    parser.add_argument("--duration", type=positive_number, metavar="S", help="of a flight with --policies (1800)")
    parser.add_argument("--seeds", type=positive_whole_number, default=10, metavar="N", help="how many (default: 10)")
    add_budget_arguments(parser)
    add_runner_arguments(parser, _OUT)


def run(args: argparse.Namespace) -> int:
    # Before NumPy loads. Its idle threads would spend a run's CPU time, and more of it with fewer --jobs.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    from uav_placement.study.compare import prepare

    seeds = range(args.first_seed, args.first_seed + args.seeds)
    budget = args.evaluations, args.time_limit, args.duration
    study = prepare(args.missions, args.optimizers, args.policies, args.links, seeds, *budget, dict(args.label))
    with open_runner(args, _OUT) as runner:
        findings = study(runner)
    return finish(runner, findings)
