"""The keys of the mission that `init` writes, and whether its file is users or a fence."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from uav_placement.files.geodata.people.columns import match_columns
from uav_placement.files.geodata.people.settings import ColumnNames
from uav_placement.files.geodata.population.raster import is_raster
from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.files.geodata.zones.fences import is_fence
from uav_placement.files.text import note
from uav_placement.model.errors import InputError

Keys = dict[str, dict[str, Any]]  # by section
_MOST_NAMED = 6


def starter_keys(
    source: Path,
    source_keys: dict[str, Any],
    other_keys: Keys,
    area: Path | None = None,
    terrain: Sequence[Path] = (),
    buildings: Path | None = None,
) -> Keys:
    """`source_keys` say how to read `source`. Files are named as they were given."""
    keys: Keys = {}
    has_area = area is not None or bool(other_keys.get("area", {}).keys() & {"min", "polygon"})
    reading = source_keys | other_keys.get("users", {})
    if not has_area and _is_area(source, other_keys.get("area", {}) | reading):
        keys["area"] = {"file": str(source)} | {key: reading[key] for key in ("layer", "crs") if key in reading}
        other_keys = {section: given for section, given in other_keys.items() if section != "users"}
    else:
        keys["users"] = {"file": str(source)} | source_keys
    if area:
        keys["area"] = {"file": str(area)}
    if terrain:
        keys["terrain"] = {"file": [str(tile) for tile in terrain] if len(terrain) > 1 else str(terrain[0])}
    if buildings:
        keys["buildings"] = {"file": str(buildings)}
    return keys | {section: keys.get(section, {}) | given for section, given in other_keys.items()}


def _is_area(source: Path, keys: dict[str, Any]) -> bool:
    """Polygons are, unless they have a head count."""
    layer, crs, weight = keys.get("layer"), keys.get("crs"), keys.get("columns", {}).get("weight")
    if weight or is_raster(source, layer):
        return False
    shapes = read_shapes(source, "users", layer, crs)
    if shapes is None or not is_fence(source, layer):
        return False
    if weight is False or any(feature.binding for feature in shapes.features):
        return True
    properties = [pair for feature in shapes.features for pair in feature.properties.items()]
    numbers = list(dict.fromkeys(str(name) for name, value in properties if _is_number(value)))
    if _names_a_head_count(numbers):
        return False
    if numbers and len(shapes.features) > 1:
        listed = ", ".join(numbers[:_MOST_NAMED]) + ", ..." * (len(numbers) > _MOST_NAMED)
        note(
            source, f"its polygons are taken for the area; if one of {listed} counts people, give --column weight=NAME"
        )
    return True


def _is_number(value: object) -> bool:
    """KML and many Shapefiles store numbers as text."""
    if isinstance(value, str):
        return value.strip()[:1].isdecimal() and not any(letter.isalpha() for letter in value)
    return isinstance(value, int | float) and not isinstance(value, bool)


def _names_a_head_count(names: list[str]) -> bool:
    only_weight = ColumnNames(**{role: False for role in vars(ColumnNames()) if role != "weight"})
    try:
        return "weight" in match_columns(names, only_weight)
    except InputError:
        return True  # several do, and the reader of users will ask which
