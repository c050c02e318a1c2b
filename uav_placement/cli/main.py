"""Fly drones as temporary base stations over people who need a network."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from uav_placement.files.terminal import plain_output
from uav_placement.model.errors import InputError, RunError

COMMANDS = {
    "demo": "fly a shipped mission with built-in vehicles",
    "init": "write a commented mission for a users file",
    "plan": "work out one placement",
    "evaluate": "score any plan against a mission",
    "size": "find how many UAVs a coverage target needs",
    "calibrate": "fit the radio model to measured signal",
    "simulate": "fly a mission in fast time, without ROS",
    "brief": "write one page for the person in command to sign",
    "check": "go or no-go for the vehicles; changes nothing",
    "configure": "write the failsafe parameters to the vehicles, with consent",
    "fly": "start the whole node graph",
    "order": "give an order to a flying fleet",
    "mark": "add a no-fly zone or reported people to a flight",
    "keygen": "make the key for a fleet over several computers",
    "report": "write a flight's HTML page",
    "log": "write the flight log for the authority, as CSV or a page",
    "export": "convert a plan or a flight for other tools",
    "compare": "compare optimizers, policies in flight, or links",
    "tune": "tune an optimizer's options",
    "reproduce": "rerun a paper's experiments",
}
_BAD_INPUT, _FAILED = 2, 1


@plain_output()
def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except (InputError, RunError) as error:
        print(f"uav-placement: {error}", file=sys.stderr)
        return _BAD_INPUT if isinstance(error, InputError) else _FAILED
    except KeyboardInterrupt:
        print("uav-placement: interrupted", file=sys.stderr)
        return _FAILED
    except BrokenPipeError:
        # Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED


def main_and_exit() -> NoReturn:
    """The program. After ROS it skips the usual exit, which frees ROS's libraries under their own running threads."""
    status = main()
    if "rclpy" not in sys.modules:
        sys.exit(status)
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def _run(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="uav-placement", description=__doc__)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if argv[:1] == [name]:
            module = import_module(f"uav_placement.cli.commands.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    args, strays = parser.parse_known_args(argv)
    if strays:
        is_option = "=" in strays[0] and not strays[0].startswith("-") and "policy" in args
        hint = " (a policy's options have a comma and no space between them)" * is_option
        parser.error(f"unrecognized arguments: {' '.join(strays)}{hint}")
    from uav_placement.model.libraries import checked_libraries  # late, so that --help does not wait for it

    with checked_libraries():
        status: int = args.run(args)
    return status
