"""Fly the shipped mission, six built-in UAVs over 200 walkers, sped up to about a minute."""

import argparse

from uav_placement.cli.commands.fly import add_flight_arguments, page_link
from uav_placement.cli.loading import load_and_tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flight_arguments(parser, duration_s=480.0, speed=10.0)


def run(args: argparse.Namespace) -> int:
    from uav_placement.cli.run_flight import fly
    from uav_placement.files.shipped import config_directory
    from uav_placement.nodes.startup.graph import Flight

    mission = load_and_tell(config_directory() / "demo.yaml")
    flight = Flight(mission, "builtin", args.duration, args.speed, optimizer=args.optimizer, view=page_link(args))
    return fly(flight, args.out)
