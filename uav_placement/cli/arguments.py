"""Argument types that the commands share."""

import argparse
import math
import sys
from pathlib import Path

DEFAULT_MISSION = Path("mission.yaml")


def positive_number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number above 0, got {text!r}")
    return number


def whole_number(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, 0 or more, got {text!r}")
    return int(text)


def positive_whole_number(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def add_fleet_address(parser: argparse.ArgumentParser, timeout_s: float, to_find: str) -> None:
    """For the commands that speak to a running flight."""
    parser.add_argument("--namespace", default="", metavar="NAME")
    meaning = f"to find {to_find}, and again for its answer ({timeout_s:g})"
    parser.add_argument("--timeout", type=positive_number, default=timeout_s, metavar="S", help=meaning)


def consents(question: str) -> bool:
    """Asks at a terminal. With none, the answer is no."""
    if not sys.stdin.isatty():
        return False
    print(f"{question} [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
