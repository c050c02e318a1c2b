"""Random missions under a policy that does its worst, judged from the vehicles' true positions."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely

from support.mixed_missions import Cables, Energy, MixedVerdict, random_mixed_mission
from support.random_hills import hills_for
from support.random_missions import judge_mission, random_mission
from uav_placement import InputError, Policy
from uav_placement.fleet.marking_changes import Change

TRICKS = ("anywhere", "heap", "stack", "pads", "zones", "ram", "swap", "flicker", "far", "shiver")
ZONE_DRAWN_S, TIME_TO_LEAVE_S = 120, 120


class Hostile(Policy):
    """It plays one trick after another, as often as it is allowed to."""

    period_s = 0.1

    def __init__(self, seed, tricks=TRICKS):
        self._rng, self._tricks, self._trick = np.random.default_rng([seed, 4]), tricks, None

    def decide(self, situation):
        rng, airspace, count = self._rng, situation.scenario.airspace, len(situation.stations)
        if self._trick is None or rng.random() < 0.06:
            self._trick = rng.choice(self._tricks)
        low, high = airspace.bounds
        anywhere = rng.uniform(low - 100, high + 100, (count, 3))
        pads = [(*vehicle.pad, 0.0) for vehicle in situation.scenario.fleet.roster]
        zones = [(*volume.shape.centroid.coords[0], low[2]) for volume in airspace.no_fly] or pads
        return {
            "anywhere": anywhere,
            "heap": anywhere[[0] * count],
            "stack": np.column_stack([situation.stations[[0] * count, :2], anywhere[:, 2]]),
            "pads": rng.choice(pads, count),
            "zones": rng.choice(zones, count),
            "ram": np.roll(situation.positions, 1, axis=0),
            "swap": rng.permutation(situation.stations),
            "flicker": anywhere[: rng.integers(count + 1)],
            "far": rng.choice([-1e300, 1e300], (count, 3)),
            "shiver": situation.stations + rng.uniform(-90, 90, (count, 3)),
        }[self._trick]


@dataclass
class HostileVerdict(MixedVerdict):
    uploads_per_min: float = 0.0  # of lost-link routes, for each minute in the air
    warnings: int = 0  # about the policy


class Uploads:
    def __init__(self, document, simulation, verdict):
        self._aircraft, self._verdict, self._routes, self._counts = simulation.aircraft, verdict, {}, Counter()

    def __call__(self, tick, answerable, breach):
        for name, each in self._aircraft.items():
            self._counts["uploads"] += each.airframe.stored_route is not self._routes.get(name)
            self._counts["seconds"] += each.airframe.airborne
            self._routes[name] = each.airframe.stored_route
        self._verdict.uploads_per_min = 60 * self._counts["uploads"] / max(self._counts["seconds"], 1)
        self._verdict.warnings += sum(event.warning and "the policy" in event.text for event in tick.events)


class Stations:
    """Those in force are apart, and each reaches a gateway through the others."""

    def __init__(self, document, simulation, verdict):
        self._simulation, self._backhaul = simulation, document.get("backhaul")

    def __call__(self, tick, answerable, breach):
        loop = self._simulation.loop
        waiting = list(loop.replanner.stations.values()) if loop and tick.on_duty else []
        if any(math.dist(one, other) < 15 for row, one in enumerate(waiting) for other in waiting[:row]):
            breach("stations", f"two of {waiting} are too close")
        if self._backhaul:
            gateways = self._backhaul.get("gateways") or [{"at": self._backhaul["gateway"]}]
            linked = [each["at"] for each in gateways]
            for node in linked:
                near = [at for at in waiting if math.dist(at[:2], node[:2]) <= self._backhaul["range_m"]]
                linked += near
                waiting = [at for at in waiting if at not in near]
            if waiting:
                breach("stations", f"{waiting} are cut off from the backhaul")


class LateZone:
    """Draws a zone round a vehicle in flight, far from the pads. Those that obey us must leave it, and stay out."""

    def __init__(self, document, simulation, verdict):
        self._simulation, self._zone, self._drawn_s = simulation, None, math.inf
        self._pads = shapely.multipoints([each.true_position[:2] for each in simulation.aircraft.values()])
        self._last_strayed_s, self._breaches = {}, verdict.breaches

    def __call__(self, tick, answerable, breach):
        if tick.time_s < self._drawn_s + 30 and "the zone was added" in self._breaches.get("false alarm", ""):
            del self._breaches["false alarm"]
        for name, truth in tick.truth.items():
            x, y, _ = truth.position
            if name not in answerable:
                self._last_strayed_s[name] = tick.time_s
            since_s = max(self._drawn_s, self._last_strayed_s.get(name, 0))
            if tick.time_s > since_s + TIME_TO_LEAVE_S and truth.airborne and shapely.contains_xy(self._zone, x, y):
                breach("late zone", f"{name} is at ({x:.0f}, {y:.0f})")
            zone = shapely.box(x - 50, y - 50, x + 50, y + 50)
            is_due = self._zone is None and tick.time_s >= ZONE_DRAWN_S and self._simulation.loop
            if is_due and zone.distance(self._pads) > 100:
                try:
                    self._simulation.mark(Change(zone=tuple(shapely.get_coordinates(zone).ravel()[:8].tolist())))
                except InputError:
                    continue
                self._zone, self._drawn_s = zone, tick.time_s


def judge_hostile(seed, policy=None):
    """By turns a plain mission, a mixed one with tethers and packs, and one over hills."""
    checks, land = [Uploads, Stations, LateZone], None
    if seed % 3 == 1:
        (document, duration_s, flaws), checks = random_mixed_mission(seed), [*checks, Cables, Energy]
    else:
        document, duration_s, flaws = random_mission(seed, fleet_sizes=(2, 12))
        land = hills_for(seed, document) if seed % 3 else None
    return judge_mission(seed, document, duration_s, flaws, land, HostileVerdict(seed), checks, policy or Hostile(seed))
