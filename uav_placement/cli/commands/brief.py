"""Write one printable page for the person in command to sign. Without a plan, it saves a new one beside it."""

from __future__ import annotations

import argparse
import os
import shlex
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from uav_placement.cli import placement_text
from uav_placement.cli.arguments import positive_number
from uav_placement.cli.loading import load_and_tell
from uav_placement.model.errors import InputError

if TYPE_CHECKING:
    from uav_placement.files.mission import Mission

_MOST_HOURS = 720


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("mission", type=Path, metavar="MISSION")
    parser.add_argument("plan", type=Path, nargs="?", metavar="PLAN", help="default: a new one")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="brief.html", help="the page")
    parser.add_argument("--hours", type=positive_number, metavar="H", help="until the fleet is sent home (no set end)")


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.atomic import write_text
    from uav_placement.files.records.plans import read_plan, read_plan_to_fly
    from uav_placement.report.documents.brief import brief_page
    from uav_placement.report.documents.briefing import briefing_for
    from uav_placement.sim.mobility import mission_crowd

    if args.output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{args.output}: the page's name must end in .html")
    if args.hours and args.hours > _MOST_HOURS:
        raise InputError(f"--hours is {args.hours:g}, but a brief covers at most {_MOST_HOURS} hours")
    mission = load_and_tell(args.mission)
    placement_text.check_outputs(mission, args.output)
    path = args.plan or _saved_plan(mission, args.output)
    stored = read_plan(path, mission.origin)
    if args.output.exists() and args.output.samefile(path):
        raise InputError(f"{args.output}: that is an input; name another file for the output")
    seed = stored.seed_for(mission)
    mission, duration_s = mission.seeded(seed), args.hours and 3600 * args.hours
    approved, crowd = read_plan_to_fly(path, mission), mission_crowd(mission, seed)
    try:
        briefing = briefing_for(mission, crowd.at(0.0) if crowd else None, approved, stored, duration_s)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    def command(mission_path: str, plan_path: str) -> str:
        words = ["uav-placement", "fly", mission_path, "--plan", plan_path, "--backend", "hardware", "--view"]
        return shlex.join(words + (["--duration", f"{duration_s:.10g}"] if duration_s else []))

    from_its_folder = command(mission.path.name, os.path.relpath(path, mission.path.parent))
    write_text(args.output, brief_page(briefing, path, from_its_folder))
    print(f"Wrote {args.output}" + f" and {path}" * (not args.plan))
    print(f"To fly exactly this plan: {command(str(args.mission), str(path))}")
    return 0


def _saved_plan(mission: Mission, page: Path) -> Path:
    """Its name has its fingerprint, so it never takes the place of a plan that was signed before."""
    from uav_placement.files.atomic import write_text
    from uav_placement.files.records.plans import read_plan_to_fly, write_plan
    from uav_placement.files.text import without_notes
    from uav_placement.fleet.plan_hours import solve_for_start
    from uav_placement.report.documents.brief import fingerprint
    from uav_placement.sim.mobility import mission_crowd

    mission = mission.seeded(mission.planner.seed)
    if mission_crowd(mission, mission.planner.seed) is None:
        raise InputError(
            f"{mission.path}: it has no users to plan for; make a plan with `plan --users FILE`, and give it"
        )
    scenario = placement_text.starting_scenario(mission, mission.planner.seed)
    with placement_text.blaming(mission):
        scenario, plan = solve_for_start(scenario, mission.planner, mission.start_s)
    planned = replace(mission, airspace=scenario.airspace).with_stand_off(scenario.users)
    with TemporaryDirectory() as folder:
        write_plan(draft := Path(folder, "plan.json"), plan, planned)
        try:
            with without_notes():
                read_plan_to_fly(draft, mission)
        except InputError as error:
            reason = str(error).removeprefix(f"{draft}: ")
            raise InputError(f"{mission.path}: its plan cannot be flown ({reason}); `plan` tells more") from None
        path, text = page.with_name(f"{page.stem}-plan-{fingerprint(draft)}.json"), draft.read_text("utf-8")
    if path.exists() and path.read_bytes() != text.encode():
        raise InputError(f"{path}: it is in the way of the new plan; move it, or give the page another name")
    write_text(path, text)
    return path
