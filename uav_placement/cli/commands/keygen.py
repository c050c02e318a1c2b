"""Make the key that lets other computers join a real fleet. Whoever has it can command that fleet."""

import argparse
from pathlib import Path

from uav_placement.files.fleet_key import write_new_key


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, nargs="?", default=Path("fleet.key"), help="a new file (fleet.key)")


def run(args: argparse.Namespace) -> int:
    write_new_key(args.file)
    print(f"Wrote {args.file}. Copy it to each of the fleet's computers with scp, and give it as --key.")
    return 0
