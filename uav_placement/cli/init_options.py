"""The options of `init` that stand for keys of the mission, which does not exist yet."""

import argparse
import re
import shlex
from dataclasses import fields
from typing import Any

from uav_placement.model.errors import InputError

_SECTIONS = ("users", "area", "terrain", "buildings", "origin")
_OWN_OPTIONS = {
    "crs": "--crs CRS",
    "layer": "--layer NAME",
    "band": "--band N",
    "unit": "--unit UNIT",
    "no_data": "--no-data MARK",
    "order": "--order lat_lon|lon_lat",
    "moving": "--moving true|false",
}
_KEY_AND_VALUE = re.compile(
    r"""\b([a-z]+)\.([a-z_]+)(?:: (true|false|lat_lon|lon_lat|per_\w+|\[[^\]]*\]|"[^"]*"|-?\d[\d.e+]*\b))?"""
)
_TEXT_KEYS = ("crs", "layer")  # a sheet may be called 2024


def add_key_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--around",
        type=float,
        nargs=3,
        metavar=("LAT", "LON", "METRES"),
        help="in place of --area: a square that reaches this far to each side of a point; only those in it count",
    )
    parser.add_argument("--crs", help="of a FILE that does not state its own, as in EPSG:32632")
    parser.add_argument("--layer", metavar="NAME", help="which layer or sheet of FILE")
    parser.add_argument("--band", type=int, metavar="N", help="which band of a raster")
    parser.add_argument("--unit", choices=("per_cell", "per_km2", "per_ha", "per_sq_mile"), help="of a raster's people")
    parser.add_argument(
        "--no-data", type=_mark, action="append", metavar="MARK", help="what FILE writes for a missing head count"
    )
    parser.add_argument("--order", choices=("lat_lon", "lon_lat"), help="of two coordinates in one cell")
    parser.add_argument(
        "--moving", type=_truth, metavar="true|false", help="whether times describe movement, or visits to sites"
    )
    parser.add_argument(
        "--column",
        type=_role_and_name,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="name a column, as in weight=Guests; time=false leaves one out",
    )
    parser.add_argument(
        "--set",
        type=_key_and_value,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help=f"any other key of {', '.join(_SECTIONS)}, as in terrain.unit=ft",
    )


def source_keys(args: argparse.Namespace) -> dict[str, Any]:
    """How to read FILE."""
    keys = {name: getattr(args, name) for name in _OWN_OPTIONS} | {"columns": dict(args.column) or None}
    return {name: value for name, value in keys.items() if value is not None}


def other_keys(args: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """By section."""
    import yaml

    from uav_placement.files.geodata.population.raster import is_raster

    sections: dict[str, dict[str, Any]] = {}
    if args.around:
        if args.area:
            raise InputError("give --area or --around, not both")
        lat, lon, metres = args.around
        if not metres >= 1:
            raise InputError(f"--around: expected LAT LON METRES, with 1 metre or more; got {metres:g}")
        sections = {"origin": {"lat": lat, "lon": lon}, "area": {"min": [-metres] * 2, "max": [metres] * 2}}
        if not is_raster(args.file, args.layer):
            sections["users"] = {"only_inside": True}
    for section, key, text in args.set:
        try:
            sections.setdefault(section, {})[key] = text if key in _TEXT_KEYS else yaml.safe_load(text)
        except (yaml.YAMLError, ValueError):
            raise InputError(f"--set {section}.{key}: {text!r} is not a YAML value") from None
    return sections


def as_options(advice: str) -> list[str]:
    """The options that stand for the keys that a message names."""
    options = []
    for section, key, value in _KEY_AND_VALUE.findall(advice):
        if key in ("file", "columns") or key not in _keys_of(section):
            continue
        if section == "users" and key in _OWN_OPTIONS and not value.startswith("["):
            option, placeholder = _OWN_OPTIONS[key].split()
            options.append(f"{option}={shlex.quote(_unquoted(value))}" if value else f"{option} {placeholder}")
        else:
            options.append(f"--set {shlex.quote(f'{section}.{key}={_unquoted(value) or key.upper()}')}")
    options += _column_options(advice)
    if re.search(r"(an|the) 'area'", advice):
        options += ["--area FILE", "--around LAT LON METRES"]
    elif "'origin'" in advice:
        options.append("--set origin.lat=LAT --set origin.lon=LON")
    return list(dict.fromkeys(options))


def _column_options(advice: str) -> list[str]:
    options = []
    for pairs in re.findall(r"users\.columns: \{([^}]*)\}", advice):
        named = re.findall(r"(\w+): (.*?)(?:, (?=\w+: )|$)", pairs)
        options.append(" ".join(f"--column {shlex.quote(f'{role}={_unquoted(name)}')}" for role, name in named))
    roles = re.findall(r"users\.columns\b(?:\.(\w+))?", advice)
    return options or [f"--column {role or 'ROLE'}=NAME" for role in roles]


def _keys_of(section: str) -> list[str]:
    from typing import get_args, get_type_hints

    from uav_placement.files.mission import MissionFile

    if section not in _SECTIONS:
        return []
    hint = get_type_hints(MissionFile)[section]
    settings, *_ = get_args(hint) or (hint,)
    return [field.name for field in fields(settings)]


def _unquoted(name: str) -> str:
    return name[1:-1] if re.fullmatch(r"""(["']).*\1""", name) else name


def _mark(text: str) -> float | str:
    return float(text) if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d\d?)?", text) else text


def _truth(text: str) -> bool:
    if text not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"expected true or false, got {text!r}")
    return text == "true"


def _role_and_name(text: str) -> tuple[str, str | bool]:
    role, _, name = text.partition("=")
    if not name:
        raise argparse.ArgumentTypeError(f"expected ROLE=NAME, as in weight=Guests; got {text!r}")
    return role, name != "false" and name


def _key_and_value(text: str) -> tuple[str, str, str]:
    match = re.fullmatch(r"(\w+)\.(\w+)=(.+)", text)
    if match is None or match[1] not in _SECTIONS or match[2] in ("file", "sample", "generate"):
        raise argparse.ArgumentTypeError(
            f"expected a key of {', '.join(_SECTIONS)} that says how to read it, as in terrain.unit=ft; got {text!r}"
        )
    return match[1], match[2], match[3]
