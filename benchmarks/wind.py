"""The charge that vehicles land with in a steady wind, from far stations. `px4` needs PX4_BUILD_DIR and ROS."""

import argparse
import logging
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from seed_runs import add_seed_arguments, chosen_seeds
from support.missions import downwind, mission_from

from uav_placement.model.users import StillCrowd, Users
from uav_placement.model.wind import Wind
from uav_placement.sim.fast_time import Imperfections, Simulation

WIND_M_S = 7.0
RESERVE = 0.2
DURATION_S = 3600
MAX_AIRSPEED_M_S = 10  # about that of the quadrotor in PX4's SIH, as it comes
# Whether the mission states the wind, and whether the autopilots estimate it. The last is the control.
KNOWLEDGE = {
    "in the mission": (True, False),
    "from the estimate": (False, True),
    "unknown": (False, False),
}


def simulated_landings(seed, is_stated, is_estimated):
    """Three crowds: two more or less downwind, and one anywhere. Returns each landing's true charge."""
    rng = np.random.default_rng(seed)
    wind = Wind(WIND_M_S, round(rng.uniform(0, 360)))
    asides_deg = (rng.uniform(-40, -10), rng.uniform(10, 40), rng.uniform(60, 300))
    centres = [downwind(wind, rng.uniform(1700, 2500), aside_deg) for aside_deg in asides_deg]
    crowd = StillCrowd(Users.at_points([(x + dx, y) for x, y in centres for dx in (-20, 0, 20)]))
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
    from support.px4_in_wind import fly_px4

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
