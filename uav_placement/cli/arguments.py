"""Argument types that the commands share."""

import argparse
import math
import sys
from pathlib import Path

from uav_placement.files.fleet_key import HOW_TO_MAKE
from uav_placement.model.errors import InputError
from uav_placement.nodes.gateway.gateway_settings import PORT, GatewaySettings

DEFAULT_MISSION = Path("mission.yaml")
POLICY_HELP = "follow (the default), static, chase, a plug-in or a FILE.py; a plug-in takes options, as in NAME:key=1"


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
    add_key(parser, "of the ground computer, if the fleet does not run on this one")


def add_key(parser: argparse.ArgumentParser, whose_address: str) -> None:
    parser.add_argument("--key", type=Path, metavar="FILE", help="the fleet's key, from `uav-placement keygen`")
    parser.add_argument("--connect", default="", metavar="ADDRESS", help=f"{whose_address}; :{PORT} is the usual port")


def gateway_settings(args: argparse.Namespace, listen: str = "") -> GatewaySettings | None:
    if args.key is None and (args.connect or listen):
        raise InputError(f"{'--connect' if args.connect else '--listen'} needs --key FILE; {HOW_TO_MAKE}")
    return args.key and GatewaySettings(args.key, listen, args.connect)


def consents(question: str) -> bool:
    """Asks at a terminal. With none, the answer is no."""
    if not sys.stdin.isatty():
        return False
    print(f"{question} [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
