"""The charge that vehicles land with in a steady wind, from far stations. `px4` needs PX4_BUILD_DIR and ROS."""

import argparse
import logging
import math
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from random_missions import mission_from
from seed_runs import add_seed_arguments, chosen_seeds

from uav_placement.model.users import Users
from uav_placement.model.wind import Wind
from uav_placement.sim.fast_time import Imperfections, Simulation

WIND_M_S = 7.0
RESERVE = 0.2
DURATION_S = 3600
MAX_AIRSPEED_M_S = 10  # about that of the quadrotor in PX4's SIH, as it comes
PX4_STATION_M = 700.0
# Whether the mission states the wind, and whether the autopilots estimate it. The last is the control.
KNOWLEDGE = {
    "in the mission": (True, False),
    "from the estimate": (False, True),
    "unknown": (False, False),
}


def downwind(wind, distance_m, aside_deg=0.0):
    east, north = Wind(1.0, wind.from_deg + aside_deg).velocity
    return east * distance_m, north * distance_m


class StandingCrowds:
    def __init__(self, centres):
        self._users = Users.at_points([(x + dx, y) for x, y in centres for dx in (-20, 0, 20)])

    def at(self, time_s):
        return self._users


def simulated_landings(seed, is_stated, is_estimated):
    """Three crowds: two more or less downwind, and one anywhere. Returns each landing's true charge."""
    rng = np.random.default_rng(seed)
    wind = Wind(WIND_M_S, round(rng.uniform(0, 360)))
    asides_deg = (rng.uniform(-40, -10), rng.uniform(10, 40), rng.uniform(60, 300))
    crowd = StandingCrowds([downwind(wind, rng.uniform(1700, 2500), aside_deg) for aside_deg in asides_deg])
    document = {
        "area": {"min": [-2600, -2600], "max": [2600, 2600]},
        "radio": {"link": "range", "radius_m": 300},
        "fleet": {
            "count": 3,
            "spares": 1,
            "base": [0, 0],
            "battery_wh": 120,
            "reserve": RESERVE,
            "max_airspeed_m_s": MAX_AIRSPEED_M_S,
        },
        "planner": {"evaluations": 100},
    }
    if is_stated:
        document["wind"] = {"speed_m_s": wind.speed_m_s, "from_deg": wind.from_deg}
    flaws = Imperfections(
        lag_s=1, loss=0.1, noise_m=1.0, pace=(0.9, 1.0), drain=(0.9, 1.2), wind=wind, estimates_wind=is_estimated
    )
    simulation = Simulation(mission_from(document), crowd, seed=seed, imperfections=flaws)
    frames = {name: aircraft.airframe for name, aircraft in simulation.aircraft.items()}
    charges, flying = [], set()
    for _ in simulation.run(DURATION_S):
        was_flying, flying = flying, {name for name, frame in frames.items() if frame.airborne}
        charges += [frames[name].battery for name in sorted(was_flying - flying)]
    assert charges and not flying, f"seed {seed}: nobody flew, or not everyone came down"
    return charges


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
    from support.flights import small_mission

    fleet = {"battery_wh": 55, "reserve": RESERVE, "max_airspeed_m_s": MAX_AIRSPEED_M_S}
    area = {"min": [-900, -900], "max": [900, 900]}
    return small_mission(1, fleet=fleet, area=area, wind={"speed_m_s": wind.speed_m_s, "from_deg": wind.from_deg})


def fly_px4(directory, wind, aside_deg=0.0, speed=8):
    """One PX4 serves a crowd downwind until its battery sends it home."""
    from support.flights import crowds, operating, wait_for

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


def report(label, by_seed):
    charges = [charge for each in by_seed for charge in each]
    mean = np.mean([np.mean(each) for each in by_seed])
    below = sum(charge < RESERVE for charge in charges)
    print(f"{label:18} mean {mean:.1%}, worst {min(charges):.1%}, {below} of {len(charges)} landings below the reserve")


def simulate(seeds, jobs):
    with ProcessPoolExecutor(jobs) as pool:
        for label, (is_stated, is_estimated) in KNOWLEDGE.items():
            fly = partial(simulated_landings, is_stated=is_stated, is_estimated=is_estimated)
            report(label, list(pool.map(fly, seeds)))


def px4(seeds, jobs):
    """One after another, whatever `jobs` is: they share PX4's ports."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
    from uav_placement.nodes.ros import keep_discovery_local

    keep_discovery_local()
    charges = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        wind = Wind(WIND_M_S, round(rng.uniform(0, 360)))
        with tempfile.TemporaryDirectory() as directory:
            seen = fly_px4(Path(directory), wind, rng.uniform(-45, 45))
        print(
            f"seed {seed}: {wind}, estimated as {seen.estimate and Wind.of(seen.estimate)}; left with "
            f"{seen.leaving_charge:.0%}, landed {seen.from_pad_m:.1f} m from its pad with {seen.landing_charge:.0%}",
            flush=True,
        )
        charges.append([seen.landing_charge])
    report("PX4", charges)


if __name__ == "__main__":
    cases = {"simulate": simulate, "px4": px4}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=cases, default="simulate")
    add_seed_arguments(parser)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)  # each mission's note on its wind
    cases[arguments.case](chosen_seeds(arguments), arguments.jobs)
