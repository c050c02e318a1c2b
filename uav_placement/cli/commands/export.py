"""Convert a plan (`export MISSION plan.json -o plan.kml`) or a flight record (`export DIR`) for other tools."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from uav_placement.cli.placement_text import blaming
from uav_placement.model.errors import InputError

if TYPE_CHECKING:
    from uav_placement.files.mission import Mission

_PLAN_FORMATS = ("qgc", "geojson", "kml", "csv")
_FIRMWARES = ("px4", "ardupilot")
# What shows that an earlier export wrote a file. A CSV file has its header.
_MARKS = {"qgc": '"groundStation": "uav_placement"', "geojson": '"properties": {"kind": "', "kml": '<Style id="uav">'}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="MISSION|DIR")
    parser.add_argument("plan", type=Path, nargs="?", metavar="PLAN")
    parser.add_argument(
        "--format",
        choices=(*_PLAN_FORMATS, "mcap"),
        help="qgc is a directory with a QGroundControl plan per UAV; mcap is for a flight (from the suffix of -o)",
    )
    parser.add_argument(
        "--firmware", choices=_FIRMWARES, help="the autopilots, for qgc (that of a .plan in the mission, else px4)"
    )
    parser.add_argument("--users", type=Path, metavar="FILE", help="in place of the mission's users")
    parser.add_argument("-o", "--output", type=Path, metavar="PATH", help="(named after PLAN, or DIR/bag)")


def run(args: argparse.Namespace) -> int:
    for path in _export_flight(args) if args.source.is_dir() else _export_plan(args):
        print(f"Wrote {path}")
    return 0


def _export_flight(args: argparse.Namespace) -> list[Path]:
    from uav_placement.files.export.bag import write_bag
    from uav_placement.files.records.flight_reader import read_record

    if args.plan or args.users or args.firmware or args.format in _PLAN_FORMATS:
        raise InputError(
            f"{args.source}: a flight exports as mcap, with no plan, users or firmware; its tracks.csv is CSV already"
        )
    bag = args.output or args.source / "bag"
    write_bag(bag, read_record(args.source))
    return [bag]


def _export_plan(args: argparse.Namespace) -> list[Path]:
    from uav_placement.files.atomic import unnamed_output, write_text
    from uav_placement.files.records.plans import load_mission_of

    if args.plan is None:
        raise InputError(f"{args.source}: not a flight's directory; a plan is exported as `export MISSION plan.json`")
    kind = args.format or (args.output and args.output.suffix[1:].lower())
    if kind not in _PLAN_FORMATS:
        raise InputError(f"choose a --format for the plan: {', '.join(_PLAN_FORMATS)}")
    if args.firmware and kind != "qgc":
        raise InputError("--firmware is only for --format qgc")
    mission = load_mission_of(args.plan, args.source, args.users)
    output = args.output or args.plan.with_name(args.plan.stem + ("-qgc" if kind == "qgc" else f".{kind}"))
    texts = _plan_files(mission, args.plan, kind, output, args.firmware)
    inputs = {path.resolve() for path in (*mission.files, args.plan)}
    for path in texts:
        if path.resolve() in inputs:
            raise InputError(f"{path}: is one of the inputs; choose another name with -o")
    texts = {
        path if path == args.output else unnamed_output(path, _MARKS.get(kind) or _header(text)): text
        for path, text in texts.items()
    }
    for path, text in texts.items():
        write_text(path, text)
    for path in sorted(set(output.glob("*.plan")) - set(texts)) if kind == "qgc" else ():
        print(f"{path} was there already and is no part of this plan")
    return list(texts)


def _header(table: str) -> str:
    return table.partition("\n")[0].strip().removesuffix(",priority")


def _plan_files(mission: "Mission", plan_path: Path, kind: str, output: Path, firmware: str | None) -> dict[Path, str]:
    from uav_placement.files.export import maps
    from uav_placement.files.export.qgc import FIRMWARES, qgc_plans
    from uav_placement.files.records.plans import origin_objection, read_plan
    from uav_placement.files.text import note
    from uav_placement.fleet.planning import as_rows, objections, stations_of
    from uav_placement.model.users import Users
    from uav_placement.sim.mobility import mission_crowd

    plan, origin = read_plan(plan_path, mission.origin), mission.origin
    if origin is None and kind != "csv":
        raise InputError(f"{mission.path}: origin: {kind} needs the 'lat' and 'lon' of x = y = 0")
    if objection := origin_objection(plan, origin):
        if kind == "qgc":
            raise InputError(f"{plan_path}: {objection}")
        note(plan_path, objection)
    seed = plan.seed_for(mission)
    mission, crowd = mission.seeded(seed), mission_crowd(mission, seed)
    users = crowd.at(0.0) if crowd else Users.at_points([])
    with blaming(mission):
        mission = mission.with_stand_off(users)
    if origin and kind == "qgc":
        if not plan.names:
            raise InputError(f"{plan_path}: holds no UAV")
        documents = qgc_plans(mission, origin, plan, FIRMWARES[firmware or _default_firmware(mission)])
        return {output / name: json.dumps(each, indent=1) for name, each in documents.items()}
    # Nothing flies a map, and it helps to see what is wrong.
    stations = stations_of(mission.scenario(), plan.positions, plan.stated_names)
    for text in objections(stations):
        note(plan_path, text)
    plan = replace(plan, names=tuple(name or each.name for name, each in zip(plan.stated_names, stations, strict=True)))
    layers = maps.plan_layers(mission, plan, users, as_rows(stations)[1])
    if origin and kind != "csv":
        return {output: (maps.kml if kind == "kml" else maps.geojson)(layers, origin)}
    uav_rows, user_rows = maps.csv_tables(layers)
    return {output: uav_rows} | ({output.parent / f"{output.stem}-users.csv": user_rows} if layers.users else {})


def _default_firmware(mission: "Mission") -> str:
    from uav_placement.files.export.qgc import FIRMWARES, firmware_of_fence

    chosen, reason = _FIRMWARES[0], "the default"
    if found := firmware_of_fence(mission):
        chosen, reason = found[0], f"like {found[1].name}"
    other = next(key for key in _FIRMWARES if key != chosen)
    print(f"The plans are for {FIRMWARES[chosen].name}, {reason}; for {FIRMWARES[other].name} add --firmware {other}")
    return chosen
