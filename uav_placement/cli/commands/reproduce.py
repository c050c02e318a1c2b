"""Rerun a paper's experiments, and set its published figures beside ours. Run the same command again to resume."""

import argparse
from dataclasses import replace
from importlib import import_module

from uav_placement.cli.arguments import positive_whole_number
from uav_placement.cli.run_study import add_runner_arguments, finish, open_runner


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", choices=("yahia", "zhong", "basu", "sabino"))
    parser.add_argument(
        "--size", choices=("quick", "paper"), default="quick", help="quick takes up to three minutes (default)"
    )
    parser.add_argument("--runs", type=positive_whole_number, metavar="N", help="seeds, in place of the size's own")
    add_runner_arguments(parser, "PAPER-SIZE")


def run(args: argparse.Namespace) -> int:
    paper = import_module(f"uav_placement.study.papers.{args.paper}")
    size = paper.SIZES[args.size]
    with open_runner(args, f"{args.paper}-{args.size}") as runner:
        findings = paper.reproduce(runner, replace(size, runs=args.runs or size.runs))
    return finish(runner, findings)
