"""Positions from a file, on their way into the `map` frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from uav_placement.model.arrays import Floats, Point2
from uav_placement.model.errors import InputError
from uav_placement.model.schema import LatLon
from uav_placement.model.site.origin import EARTH_RADIUS_M, Origin

FARTHEST_M = 200_000.0  # from the origin; the ground is taken as flat
INHABITED_LATITUDES = (-60, 82)
METRES_PER_DEGREE = 111_195.0
_AT_THE_SITE_M = 50_000.0


@dataclass(frozen=True, eq=False)
class Degrees:
    """Rows of longitude and latitude, with where each stands in its file. Without a file, `places` are keys."""

    path: Path | None
    lon_lat: Floats
    places: Sequence[str]
    advice_if_too_far: str = ""
    advice_if_swapped: str = ""

    def __post_init__(self) -> None:
        lon, lat = np.abs(self.lon_lat.T)
        for row in np.flatnonzero((lat > 90) | (lon > 360))[:1]:
            if lat[row] <= 180 and lon[row] <= 90:
                raise self._error(row, "is no place on Earth; latitude and longitude look swapped")
            raise self._error(row, "is no place on Earth; are these metres, or degrees without their decimal point?")

    def centre(self) -> Origin:
        """An origin amid the positions, which a few strays do not move. Its ground height is unknown."""
        lon, lat = self.lon_lat.T
        east_of_first = (lon - lon[0] + 180) % 360 - 180
        middle_lon = (lon[0] + np.median(east_of_first) + 180) % 360 - 180
        origin = Origin(round(float(np.median(lat)), 6), round(float(middle_lon), 6))
        south, north = INHABITED_LATITUDES
        if not south < origin.lat < north and abs(origin.lon) <= 90:
            problem = "is in the polar ice; latitude and longitude look swapped. If they are not, give an 'origin'"
            raise self._error(0, problem)
        return origin

    def usual_distance_m(self, origin: Origin) -> float:
        lon, lat = self.lon_lat.T
        return float(np.median(distance_m(origin, lat, lon)))

    def to_map(self, origin: Origin) -> Floats:
        lon, lat = self.lon_lat.T
        away_m = distance_m(origin, lat, lon)
        for row in np.flatnonzero(away_m > FARTHEST_M)[:1]:
            problem = f"is {away_m[row] / 1000:,.0f} km from the origin ({origin.lat:g}, {origin.lon:g})"
            if distance_m(origin, lon, lat)[row] <= FARTHEST_M:
                problem += "; ".join(filter(None, ("; latitude and longitude look swapped", self.advice_if_swapped)))
            elif lat[row] == lon[row] == 0:
                problem += "; a receiver without a fix writes this, so remove it"
            elif min(distance_m(origin, -lat, lon)[row], distance_m(origin, lat, -lon)[row]) <= FARTHEST_M:
                problem += "; a sign looks wrong: south and west are negative"
            else:
                problem += f"; a mission reaches {FARTHEST_M / 1000:g} km at most{self.advice_if_too_far}"
            raise self._error(row, problem)
        return np.column_stack(origin.to_map(lat, lon))

    def _error(self, row: int, problem: str) -> InputError:
        lon, lat = self.lon_lat[row]
        text = f"latitude {lat:.9g}, longitude {lon:.9g} {problem}"
        return (
            InputError(f"{self.path}: {self.places[row]}: {text}") if self.path else InputError(text, self.places[row])
        )


def typed_to_map(point: LatLon, origin: Origin, key: str = "") -> Point2:
    """Where latitude and longitude are alike, as in Cairo, a swapped point is still within a mission's reach."""
    degrees = Degrees(None, np.array([(point.lon, point.lat)]), [key])
    x, y = degrees.to_map(origin)[0].tolist()
    away_m, swapped_m = distance_m(origin, *np.array([(point.lat, point.lon), (point.lon, point.lat)]).T)
    if away_m > max(_AT_THE_SITE_M / 2, 5 * swapped_m):
        problem = f"is {away_m / 1000:,.0f} km from the origin; latitude and longitude look swapped"
        raise degrees._error(0, f"{problem}. If they are not, give this point in metres")
    return x, y


def degrees_in_disguise(points: Sequence[Point2], origin: Origin) -> LatLon | None:
    """The first of these metres as degrees, if they have fine decimals and, in either order, are all at the site."""
    pairs = np.array(points)
    if not (pairs % 0.5).any() or not 1 < np.abs(pairs).max() <= 180:
        return None
    lat, lon = min((pairs.T, pairs.T[::-1]), key=lambda order: distance_m(origin, *order).max())
    is_at_the_site = np.abs(lat).max() <= 90 and distance_m(origin, lat, lon).max() <= _AT_THE_SITE_M
    return LatLon(float(lat[0]), float(lon[0])) if is_at_the_site else None


def distance_m(origin: Origin, lat: Floats, lon: Floats) -> Floats:
    """Over the globe, since the tangent plane puts the far side of it near the origin."""
    here, there, apart = np.radians(origin.lat), np.radians(lat), np.radians(lon - origin.lon)
    cosine = np.sin(here) * np.sin(there) + np.cos(here) * np.cos(there) * np.cos(apart)
    return np.asarray(EARTH_RADIUS_M * np.arccos(cosine.clip(-1, 1)))
