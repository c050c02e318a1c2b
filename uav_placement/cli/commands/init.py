"""Write a commented mission for a file of users (a table, shapes or a population raster), or for a fence."""

import argparse
import shlex
from pathlib import Path

from uav_placement.cli import init_options
from uav_placement.cli.arguments import DEFAULT_MISSION
from uav_placement.cli.placement_text import thin_cover_lines
from uav_placement.model.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--area", type=Path, metavar="FILE", help="a fence: a file of shapes, or a ground station's")
    parser.add_argument(
        "--terrain",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="an elevation map; repeat it for tiles",
    )
    parser.add_argument("--buildings", type=Path, metavar="FILE", help="footprints: GeoJSON, Shapefile or GeoPackage")
    init_options.add_key_options(parser)
    parser.add_argument(
        "-o", "--output", type=Path, default=DEFAULT_MISSION, metavar="FILE", help="a new file (mission.yaml)"
    )


def run(args: argparse.Namespace) -> int:
    from uav_placement.files.atomic import write_text
    from uav_placement.files.mission.starter import starter_mission
    from uav_placement.files.mission.starter_keys import starter_keys

    if args.output.exists():
        raise InputError(f"{args.output}: exists already; choose another name with -o")
    source_keys, other_keys = init_options.source_keys(args), init_options.other_keys(args)
    try:
        keys = starter_keys(args.file, source_keys, other_keys, args.area, args.terrain, args.buildings)
        text, mission = starter_mission(args.output, keys)
    except InputError as error:
        if options := init_options.as_options(str(error)):
            raise InputError(f"{error}\nAs options of init: {'; '.join(options)}") from None
        raise
    write_text(args.output, text)
    print(mission.users_summary)
    if mission.recorded_users:
        for line in thin_cover_lines(mission, mission.recorded_users.at(0.0)):
            print(line)
    print(f"Wrote {args.output}. Check its radio and fleet, then:")
    print(f"  uav-placement plan {shlex.quote(str(args.output))} --plot plan.png")
    return 0
