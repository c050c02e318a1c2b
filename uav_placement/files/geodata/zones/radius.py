"""Points with a radius."""

import math
import re

import shapely

from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.files.geodata.zones.marks import properties_of
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import Origin

_SIDES = 32
_LARGEST_M = 1e6
_UNITS_M = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometers", "kilometres"), 1000.0),
    **dict.fromkeys(("nm", "nmi"), 1852.0),
    **dict.fromkeys(("mi", "mile", "miles"), 1609.344),
    **dict.fromkeys(("ft", "feet"), 0.3048),
}
_RADIUS_KEYS = {f"radius_{unit}": unit for unit in _UNITS_M} | {"radius": ""}
_UNIT_KEYS = ("radius_unit", "radius_units", "radius_uom")
_VAGUE_UNIT_KEYS = ("unit", "units", "uom")  # these may be of a height, and feet would shrink the circle
# A comma before three digits may separate thousands, so it is not taken for a decimal mark.
_LENGTH = re.compile(r"(\d+(?:\.\d*|,(?!\d{3}\b)\d+)?(?:e[+-]?\d+)?|\.\d+) *([a-z]*)")
_SEMI_MAJOR_AXIS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 0.00669438  # WGS 84
_AUTOPILOTS_EARTHS_M = (6_371_000.0, 6_378_100.0)  # PX4 and ArduPilot measure on spheres
_WITHIN_ANY_MARGIN_M = 1.0


def has_radius(feature: Feature) -> bool:
    return not _RADIUS_KEYS.keys().isdisjoint(properties_of(feature))


def radius_m(feature: Feature, place: str) -> float:
    properties = properties_of(feature)
    key = next(key for key in _RADIUS_KEYS if key in properties)
    metres = math.nan
    if length := _LENGTH.fullmatch(str(properties[key]).strip().lower()):
        unit = length[2] or _RADIUS_KEYS[key] or _unit_beside(properties)
        metres = float(length[1].replace(",", ".")) * _UNITS_M.get(unit, math.nan)
    if not 0 < metres < _LARGEST_M:
        raise InputError(
            f"{place}: the radius must be above 0 and under 1,000 km, written like 500, '1.5 km' or '2 NM'; "
            f"got {properties[key]!r}"
        )
    return metres


def circle_in_map(origin: Origin, feature: Feature, place: str, keeps_out: bool) -> shapely.Polygon:
    """The polygon errs to the safe side: around a zone's circle, inside an area's."""
    lon, lat = feature.parts[0][0]
    metres = radius_m(feature, place)
    if feature.binding:
        least, most = true_metres_per_autopilot_metre(lat)
        enforced_m = metres * (max(most, 1.0) if keeps_out else min(least, 1.0))
        if abs(enforced_m - metres) > _WITHIN_ANY_MARGIN_M:
            metres = enforced_m
    if keeps_out:
        metres /= math.cos(math.pi / _SIDES)
    return shapely.Point(origin.to_map(lat, lon)).buffer(metres, quad_segs=_SIDES // 4)


def true_metres_per_autopilot_metre(lat: float) -> tuple[float, float]:
    """The least and the most, over both autopilots and all directions."""
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(lat)) ** 2
    eastward_radius_m = _SEMI_MAJOR_AXIS_M / math.sqrt(flattened)
    northward_radius_m = eastward_radius_m * (1 - _ECCENTRICITY_SQUARED) / flattened
    return northward_radius_m / max(_AUTOPILOTS_EARTHS_M), eastward_radius_m / min(_AUTOPILOTS_EARTHS_M)


def _unit_beside(properties: dict[str, object]) -> str:
    stated = [str(properties[key]).lower() for key in _UNIT_KEYS if key in properties]
    vague = [str(properties[key]).lower() for key in _VAGUE_UNIT_KEYS if key in properties]
    return next(iter(stated + [unit for unit in vague if _UNITS_M.get(unit, 0.0) > 1]), "m")
