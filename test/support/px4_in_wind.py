"""One real PX4 that serves a far crowd in a wind, until its battery sends it home."""

import math
from dataclasses import dataclass

from support.flights import crowds, operating, small_mission, wait_for
from support.missions import downwind
from uav_placement.model.wind import Wind

RESERVE = 0.2
MAX_AIRSPEED_M_S = 10  # about that of the quadrotor in PX4's SIH, as it comes
PX4_STATION_M = 700.0


@dataclass
class Px4Flight:
    wind: Wind
    station: tuple = ()  # where it was when it left
    estimate: tuple | None = None  # of the wind, then
    endurance_s: float = 0.0  # then
    leaving_charge: float = 0.0
    landing_charge: float = 0.0
    from_pad_m: float = math.inf


def px4_mission(wind):
    fleet = {"battery_wh": 55, "reserve": RESERVE, "max_airspeed_m_s": MAX_AIRSPEED_M_S}
    area = {"min": [-900, -900], "max": [900, 900]}
    return small_mission(1, fleet=fleet, area=area, wind={"speed_m_s": wind.speed_m_s, "from_deg": wind.from_deg})


def fly_px4(directory, wind, aside_deg=0.0, speed=8):
    """One PX4 serves a crowd downwind until its battery sends it home."""
    seen = Px4Flight(wind)
    with operating(directory, px4_mission(wind)) as (site, operator):
        operator.users = crowds(downwind(wind, PX4_STATION_M, aside_deg))
        flight = site.fly("px4-sih", "--speed", speed)
        wait_for(lambda: operator.heard("leaving with") or flight.poll() is not None, "it to leave for home", 600)
        assert operator.heard("leaving with"), flight.output()
        state = operator.state("uav1")
        seen.station, seen.estimate = state.position, state.wind_m_s
        seen.endurance_s, seen.leaving_charge = state.endurance_s, state.battery
        # The simulated battery is full again once it disarms, so the last charge in the air is what counts.
        wait_for(lambda: not operator.state("uav1").airborne, "its landing", 600)
        seen.from_pad_m = math.hypot(*operator.state("uav1").position[:2])
        operator.order("fleet/return")
        assert flight.wait(120) == 0, flight.output()
        seen.landing_charge = min(float(row["battery"]) for row in site.rows("tracks") if row["battery"])
    return seen
