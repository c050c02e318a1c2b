"""Every link dies at once in random missions, over flat ground and hills. True positions are judged."""

import math
from dataclasses import dataclass, field

import numpy as np

from support.missions import mission_from
from support.random_hills import hills_for
from support.random_missions import is_legal, random_mission
from uav_placement.fleet.board import Task
from uav_placement.fleet.tally import closest_approach_m
from uav_placement.model.faults import Fault
from uav_placement.sim.fast_time import Simulation
from uav_placement.sim.mobility import mission_crowd

SETTLED_S, LATEST_CUT_S = 10, 900
LEAST_GAP_IF_MOVING_M = 5
ON_THE_PAD_M = 8


@dataclass
class Outcome:
    seed: int
    is_hilly: bool
    was_on_station: bool = False
    vehicles: int = 0  # in the air when the links died
    closest_m: float = math.inf
    lowest_battery: float = 1.0
    longest_wait_s: float = 0.0
    all_down_s: float = 0.0
    breaches: dict = field(default_factory=dict)


def judge(seed, policy="follow"):
    """Odd seeds have hills. Of each kind, every other one waits until a still crowd's fleet is on station."""
    document, duration_s, flaws = random_mission(seed)
    outcome, awaits_stations = Outcome(seed, is_hilly=bool(seed % 2)), seed % 4 < 2
    document["faults"] = []
    cut_at_s = np.random.default_rng([seed, 3]).uniform(15, duration_s + 120)  # launch and homecoming too
    if awaits_stations:
        document["users"]["generate"]["mobility"] = "static"
        document["fleet"]["battery_wh"], duration_s, cut_at_s = 100.0, LATEST_CUT_S + 1, LATEST_CUT_S
    land = hills_for(seed, document) if outcome.is_hilly else None
    mission = land.under(mission_from(document)) if land else mission_from(document)
    simulation = Simulation(mission, mission_crowd(mission, seed), policy, seed, imperfections=flaws)
    ticks, settled_s = simulation.run(duration_s), 0
    for tick in ticks:
        flying = [state for state in tick.vehicles if state.airborne]
        tasks = {tick.board.assignments[state.name].task for state in flying}
        settled_s = settled_s + 1 if tasks == {Task.ON_STATION} and not any(each.waypoints for each in flying) else 0
        is_nearly_over = not tick.on_duty and len(flying) <= max(len(tick.vehicles) // 2, 2)
        if tick.time_s >= cut_at_s or is_nearly_over or (awaits_stations and settled_s >= SETTLED_S):
            break
    outcome.was_on_station, outcome.vehicles = settled_s > 0, len(flying)
    fly_home(outcome, mission, land, simulation, tick.time_s)
    return outcome


def fly_home(outcome, mission, land, simulation, cut_s):
    """Nothing on the ground can reach the aircraft any more, so only they are stepped."""
    names, aircraft = list(simulation.aircraft), list(simulation.aircraft.values())
    for name, each in simulation.aircraft.items():
        each.schedule.faults.append(Fault("link_loss", cut_s, name))
    routes = [each.airframe.stored_route for each in aircraft]
    outcome.longest_wait_s = max((route.wait_s for route in routes if route), default=0.0)
    least_m = mission.fleet.min_separation_m if outcome.was_on_station else LEAST_GAP_IF_MOVING_M
    now = np.array([each.true_position for each in aircraft])

    def breach(kind, text):
        outcome.breaches.setdefault(kind, f"{text}, {outcome.all_down_s:.0f} s after the cut at {cut_s:.0f} s")

    while any(each.airframe.armed for each in aircraft):
        outcome.all_down_s += 1
        for each in aircraft:
            each.step(cut_s + outcome.all_down_s, 1.0)
        before, now = now, np.array([each.true_position for each in aircraft])
        flying = np.array([each.airframe.airborne for each in aircraft])
        outcome.closest_m = min(outcome.closest_m, closest_approach_m(before[flying], now[flying]) or math.inf)
        if outcome.closest_m < least_m:
            breach("separation", f"{outcome.closest_m:.1f} m")
        for row in np.flatnonzero(flying & ~is_legal(mission, land, aircraft, now)):
            breach("airspace", f"{names[row]} at {now[row].round(1).tolist()}")
    for vehicle, each in zip(mission.fleet.roster, aircraft, strict=True):
        outcome.lowest_battery = min(outcome.lowest_battery, each.airframe.battery)
        away_m = math.dist(each.true_position[:2], vehicle.pad)
        if away_m > ON_THE_PAD_M or each.airframe.has_crashed or each.airframe.battery <= 0:
            breach("landing", f"{vehicle.name} is {away_m:.0f} m from its pad with {each.airframe.battery:.0%}")
