"""A steady, level wind. As a vector it is the air's velocity, east and north."""

import math
from dataclasses import dataclass

from uav_placement.model.arrays import Point2
from uav_placement.model.schema import setting

STRONGEST_WIND_M_S = 60.0
CALM: Point2 = (0.0, 0.0)


@dataclass(frozen=True)
class Wind:
    """The mission's `wind` section. As in a forecast, the direction is where it comes from, clockwise from north."""

    speed_m_s: float = setting(at_least=0, at_most=STRONGEST_WIND_M_S)
    from_deg: float = setting(at_least=0, at_most=360)

    @classmethod
    def of(cls, velocity: Point2) -> "Wind":
        east, north = velocity
        return cls(math.hypot(east, north), math.degrees(math.atan2(-east, -north)) % 360)

    @property
    def velocity(self) -> Point2:
        bearing = math.radians(self.from_deg)
        return -self.speed_m_s * math.sin(bearing), -self.speed_m_s * math.cos(bearing)

    def __str__(self) -> str:
        return f"{round(self.speed_m_s, 1):g} m/s from {self.from_deg:.0f} degrees"


def airspeed_m_s(east_m_s: float, north_m_s: float, wind: Point2) -> float:
    return math.hypot(east_m_s - wind[0], north_m_s - wind[1])


def top_ground_speed_m_s(heading: Point2, wind: Point2, max_airspeed_m_s: float) -> float:
    """Along a unit vector. It is 0 in a wind that the aircraft cannot even hover in."""
    if math.hypot(*wind) >= max_airspeed_m_s:
        return 0.0
    from_behind = wind[0] * heading[0] + wind[1] * heading[1]
    across = wind[0] * heading[1] - wind[1] * heading[0]
    return from_behind + math.sqrt(max_airspeed_m_s**2 - across**2)
