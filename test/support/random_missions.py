"""Random missions in fast time, judged from the vehicles' true positions by code that the fleet does not use."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import shapely

from support.missions import mission_from
from uav_placement.model.faults import GROUND_FAULTS, VEHICLE_FAULTS
from uav_placement.model.site.volumes import Source
from uav_placement.model.wind import Wind
from uav_placement.sim.airframe import Mode
from uav_placement.sim.fast_time import Imperfections, Simulation
from uav_placement.sim.mobility import mission_crowd

STUCK_S = 600
RECOVERY_S = 180
FAULTS = tuple(kind for kind in (*VEHICLE_FAULTS, *GROUND_FAULTS) if kind != "echo")  # fast time has no packets


def random_mission(seed, kinds=FAULTS, fleet_sizes=(2, 30)):
    """The mission's document, its duration and its imperfections."""
    rng = np.random.default_rng(seed)
    total = int(rng.integers(*fleet_sizes, endpoint=True))
    spares = int(rng.integers(0, total // 4 + 1))
    side = round(rng.uniform(700, 1500) * max(math.sqrt(total / 30), 1))
    spacing = float(rng.choice([8, 30, 40])) if total <= 12 else float(rng.choice([30, 40]))
    room = spacing * math.ceil(math.sqrt(total)) * 0.75 + 25
    base = rng.uniform(room, side - room, 2).round()
    keep_free = shapely.Point(base).buffer(room)
    area = shapely.box(0, 0, side, side)
    notch = shapely.box(*(rng.uniform(0.4, 0.7, 2) * side).round(), side, side)
    if rng.random() < 0.5 and not notch.intersects(keep_free):
        area = area.difference(notch)
    zones = []
    for _ in range(rng.integers(1, 5)):
        corners = rng.uniform(0, side, 2) + rng.uniform(-130, 130, (5, 2))
        zone = shapely.MultiPoint(corners.round()).convex_hull
        if not zone.intersects(keep_free):
            zones.append(zone)
    duration_s = round(rng.uniform(250, 550))
    faults = []
    for kind in rng.choice(kinds, rng.integers(0, 4)):
        fault = {
            "kind": str(kind),
            "time_s": round(rng.uniform(10, duration_s)),
            "duration_s": round(rng.uniform(8, 200)),
        }
        faults.append(fault | ({} if kind in GROUND_FAULTS else {"uav": f"uav{rng.integers(total) + 1}"}))
    document = {
        "area": {"polygon": [list(point) for point in area.exterior.coords[:-1]]},
        "no_fly": [[list(point) for point in zone.exterior.coords[:-1]] for zone in zones],
        "users": {
            "generate": {
                "count": 2 * max(total, 30),
                "layout": str(rng.choice(["uniform", "clustered"])),
                "mobility": str(rng.choice(["static", "random_waypoint"])),
                "speed_m_s": [1, 3],
            }
        },
        "radio": {"max_path_loss_db": float(rng.choice([88, 94, 100]))},
        "fleet": {
            "count": total - spares,
            "spares": spares,
            "vehicles": [{"speed_m_s": round(rng.uniform(6, 12), 1)} for _ in range(total)],
            "base": base.tolist(),
            "pad_spacing_m": spacing,
            "battery_wh": float(rng.choice([35, 45, 100])),
            "swap_time_s": 60,
        },
        "planner": {"evaluations": 100},
        "faults": faults,
    }
    flaws = Imperfections(lag_s=int(rng.integers(0, 3)), loss=0.1, noise_m=1.0, pace=(0.8, 1.1), drain=(0.9, 1.3))
    flaws = replace(flaws, shared_link=bool(rng.integers(2)))
    stated, flaws = random_wind(seed, flaws)
    return document | stated | random_network(seed, document), duration_s, flaws


def random_network(seed, document):
    """A fifth of missions relay to a gateway at the base, and in a tenth the UAVs interfere."""
    rng = np.random.default_rng([seed, 2])
    draw = rng.random()
    if draw < 0.2:
        return {"backhaul": {"range_m": round(rng.uniform(200, 500)), "gateway": document["fleet"]["base"]}}
    return {"radio": {"link": "sinr", "max_path_loss_db": 100.0}} if draw < 0.3 else {}


def random_wind(seed, flaws):
    """A third of missions have one: rightly stated, stated roughly, or known only from the autopilots."""
    rng = np.random.default_rng([seed, 1])  # its own, so that a seed's other values do not depend on it
    if rng.random() >= 1 / 3:
        return {}, flaws
    speed_m_s, from_deg = round(rng.uniform(3, 9), 1), round(rng.uniform(0, 360))
    knowledge = rng.choice(["stated", "rough", "estimated"])
    stated = {} if knowledge == "estimated" else {"wind": {"speed_m_s": speed_m_s, "from_deg": from_deg}}
    if knowledge == "rough":
        speed_m_s, from_deg = speed_m_s + rng.uniform(-3, 1), (from_deg + rng.uniform(-60, 60)) % 360
    return stated, replace(flaws, wind=Wind(speed_m_s, from_deg))


@dataclass
class Verdict:
    seed: int
    closest_m: float = math.inf  # between two vehicles that both obey us
    closest_to_stray_m: float = math.inf  # between one that obeys us and one that does not
    lowest_landing: float = 1.0  # after a flight that was ours throughout
    lowest_interrupted_landing: float = 1.0  # after one that a pilot, a failsafe, a lost link or a stall had a part in
    longest_wait_s: float = 0.0
    flight_hours: float = 0.0
    has_fault: bool = False
    breaches: dict = field(default_factory=dict)


def can_fly(airframe):
    return airframe.has_motors and airframe.has_full_thrust


def is_ours(aircraft):
    """Whether it flies as we steer it. In its autopilot's Return it gives way to nobody, whoever asked for that."""
    airframe = aircraft.airframe
    return aircraft.is_commanded and airframe.mode is not Mode.RETURN and airframe.has_full_thrust


def is_legal(mission, land, aircraft, now, stood_at=None):
    """For each vehicle, whether it is within the airspace. It may pass the floor where it took off, and to land."""
    airspace = mission.airspace
    pads = [vehicle.pad for vehicle in mission.fleet.roster] if stood_at is None else stood_at[:, :2]
    bare_z, surface_z = (land.bare_z(now), land.surface_z(now)) if land else (0.0, 0.0)
    may_be_low = np.linalg.norm(now[:, :2] - pads, axis=1) < 8
    may_be_low |= [each.airframe.mode is Mode.LAND for each in aircraft]
    is_high_enough = now[:, 2] - surface_z >= airspace.heights.floor_m
    if land:
        is_high_enough &= land.is_clear_of_walls(now, airspace.heights.clearance_m)
    is_inside = shapely.intersects_xy(airspace.free, now[:, 0], now[:, 1])
    for mast in mission.fleet.tethered:  # it flies inside its cable's volume
        zones = [volume.shape for volume in airspace.closed_volumes if volume.source is not Source.CABLE]
        is_in_area, *is_in_zones = shapely.intersects_xy([airspace.area, *zones], *now[mast.index, :2])
        is_inside[mast.index] = is_in_area and not any(is_in_zones)
    return is_inside & (now[:, 2] - bare_z <= airspace.heights.ceiling_m) & (is_high_enough | may_be_low)


def judge(seed, kinds=FAULTS):
    return judge_mission(seed, *random_mission(seed, kinds))


def judge_large(seed):
    return judge_mission(seed, *random_mission(seed, fleet_sizes=(40, 100)))


def judge_mission(seed, document, duration_s, flaws, land=None, verdict=None, checks=(), policy="follow"):
    """`land` is a `random_hills.Land`, in place of the plane. Further `checks` are as in `mixed_missions`."""
    mission = land.under(mission_from(document)) if land else mission_from(document)
    simulation = Simulation(mission, mission_crowd(mission, seed), policy, seed, imperfections=flaws)
    verdict, fleet, airspace = verdict or Verdict(seed), mission.fleet, mission.airspace
    checks = [check(document, simulation, verdict) for check in checks]
    names, aircraft = list(simulation.aircraft), list(simulation.aircraft.values())
    verdict.has_fault = bool(mission.faults)
    one, other = np.triu_indices(len(names), 1)
    before, was_flying = np.array([each.true_position for each in aircraft]), np.zeros(len(names), dtype=bool)
    strayed, waiting_s = np.zeros(len(names), dtype=bool), np.zeros(len(names))

    interrupted, was_on_duty = np.zeros(len(names), dtype=bool), True
    is_sound = np.ones(len(names), dtype=bool)  # without its thrust or its GPS, it meets the ground as it may
    was_homing_legally = np.zeros(len(names), dtype=bool)
    stood_at = before.copy()  # one that landed beside a blocked pad takes off again from there
    ours_for_s, well_inside = np.zeros(len(names)), airspace.free.buffer(-4)

    def breach(kind, text):
        verdict.breaches.setdefault(kind, f"{text} at {time_s:.0f} s")

    for tick in simulation.run(duration_s):
        time_s = tick.time_s
        now = np.array([each.true_position for each in aircraft])
        speed = np.linalg.norm([each.airframe.velocity for each in aircraft], axis=1)
        flying = np.array([each.airframe.airborne for each in aircraft])
        ours = np.array([is_ours(each) for each in aircraft])
        bare_z, surface_z = (land.bare_z(now), land.surface_z(now)) if land else (0.0, 0.0)
        under_ceiling_m = airspace.heights.ceiling_m - (now[:, 2] - bare_z)
        over_floor_m = now[:, 2] - surface_z - airspace.heights.floor_m
        stood_at[~flying] = now[~flying]
        legal = is_legal(mission, land, aircraft, now, stood_at)
        gaps = np.min([np.linalg.norm(at[one] - at[other], axis=1) for at in (now, (now + before) / 2)], axis=0)
        crowded = np.zeros(len(names), dtype=bool)
        near = flying[one] & flying[other] & (gaps < fleet.min_separation_m + 5)
        crowded[one[near]] = crowded[other[near]] = True
        # One that a pilot or a failsafe left near a limit counts as ours once it is clear, or should be by now.
        ours_for_s = np.where(ours, ours_for_s + 1, 0)
        clear = ~crowded & shapely.intersects_xy(well_inside, now[:, 0], now[:, 1]) & (under_ceiling_m > 4)
        clear &= over_floor_m > 4
        strayed = ~ours | (strayed & flying & ~clear & (ours_for_s < RECOVERY_S))
        both = flying[one] & flying[other]
        ours_both, ours_one = both & ~strayed[one] & ~strayed[other], both & (strayed[one] != strayed[other])
        verdict.closest_m = min(verdict.closest_m, gaps[ours_both].min(initial=math.inf))
        verdict.closest_to_stray_m = min(verdict.closest_to_stray_m, gaps[ours_one].min(initial=math.inf))
        for pair in np.flatnonzero(ours_both & (gaps < fleet.min_separation_m)):
            breach("separation", f"{names[one[pair]]} and {names[other[pair]]} {gaps[pair]:.1f} m apart")
        for row in np.flatnonzero(flying & np.array([each.airframe.battery <= 0 for each in aircraft])):
            breach("flat", f"{names[row]} is flat in the air")
        is_sound &= [each.airframe.has_full_thrust and each.airframe.has_gps for each in aircraft]
        for row in np.flatnonzero(is_sound & [each.airframe.has_crashed for each in aircraft]):
            breach("crash", f"{names[row]} hit the ground at {now[row].round(1).tolist()}")
        # Once it is within the airspace, a vehicle on its lost-link route must stay there too.
        is_homing = np.array([each.airframe.mode is Mode.RETURN and can_fly(each.airframe) for each in aircraft])
        was_homing_legally = is_homing & (was_homing_legally | legal)
        for event in tick.events if not mission.faults else ():
            if event.alarm:
                breach("false alarm", f"{event.uav}: {event.text}")
        for row in np.flatnonzero(flying & (~strayed | was_homing_legally) & ~legal):
            breach("airspace", f"{names[row]} at {now[row].round(1).tolist()}")
        for check in checks:
            check(tick, {names[row] for row in np.flatnonzero(~strayed | was_homing_legally)}, breach)
        obeys = np.array([each.airframe.obeys_go_to for each in aircraft])
        interrupted = (interrupted | ~ours | ~obeys) & (flying | was_flying)
        for row in np.flatnonzero(was_flying & ~flying):
            battery = aircraft[row].airframe.battery
            if interrupted[row]:
                verdict.lowest_interrupted_landing = min(verdict.lowest_interrupted_landing, battery)
                continue
            verdict.lowest_landing = min(verdict.lowest_landing, battery)
            if battery < fleet.reserve:
                breach("reserve", f"{names[row]} landed with {battery:.0%}")
        # Waiting is being away from its goal, be that a station or its pad, without getting there.
        stations = simulation.loop.stations if simulation.loop else {}
        away = [
            math.dist(now[row], stations[name]) > 10 if name in stations else flying[row]
            for row, name in enumerate(names)
        ]
        if was_on_duty and not tick.on_duty:
            waiting_s[:] = 0  # the queue to land is a new wait, also for one that queued to take off
        was_on_duty = tick.on_duty
        waiting_s = np.where(np.array(away) & ours & (speed < 0.5), waiting_s + 1, np.where(away, waiting_s, 0))
        verdict.longest_wait_s = max(verdict.longest_wait_s, waiting_s.max())
        for row in np.flatnonzero(waiting_s > STUCK_S):
            breach("deadlock", f"{names[row]} has stood still for {STUCK_S} s short of its goal")
        verdict.flight_hours += flying.sum() / 3600
        before, was_flying = now, flying
    if (flying & ours).any():
        breach("deadlock", "not everyone came home")
    return verdict
