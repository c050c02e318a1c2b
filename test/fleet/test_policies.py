"""Whatever stations a policy proposes, the fleet flies only what is safe."""

import math

import numpy as np
import pytest
from support.fast_flights import all_on_their_pads, coverage, crowd, document, fly
from support.hostile_policies import HostileVerdict, LateZone, Stations, Uploads, judge_hostile
from support.random_missions import judge_mission

from uav_placement import PlannerSettings, Policy, solve
from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.state import Order
from uav_placement.model.users import StillCrowd, Users
from uav_placement.sim.fast_time import Imperfections

NORTH, EAST = (0, 200, 50), (200, 0, 50)
PEOPLE = crowd(NORTH[:2], EAST[:2])


class Scripted(Policy):
    def __init__(self, script, period_s=None):
        self._script, self.period_s, self.seen = script, period_s, []

    def decide(self, situation):
        self.seen.append(situation)
        return self._script(situation) if callable(self._script) else self._script


def flown_to(moment):
    return sorted(tuple(round(each) for each in state.position) for state in moment.vehicles if state.airborne)


def in_force(keys, wanted, users=PEOPLE):
    """After the first decision, with what the operator is told."""
    policy = Scripted(wanted)
    _, events = fly(keys, users, 13, policy=policy)
    return policy.seen[1].stations, events


def test_a_policy_sees_the_fleet_and_its_stations_are_flown():
    policy = Scripted(lambda situation: None if situation.time_s > 5 else [NORTH, EAST], period_s=20)
    moments, events = fly(document(2), PEOPLE, 90, policy=policy)
    first, *_, last = policy.seen
    assert first.names == ("", "") and first.positions.tolist() == first.stations.tolist() == [[-15, 0, 0], [15, 0, 0]]
    assert last.names == ("uav1", "uav2") and np.allclose(last.positions, [NORTH, EAST], atol=1)
    assert (first.batteries == 1).all() and (last.batteries < 0.99).all() and len(last.scenario.users) == 8
    assert set(np.diff([each.time_s for each in policy.seen])) == {20}
    assert coverage(moments[89]) == 1 and all_on_their_pads(moments[-1]) and "station 0" not in events


ZONE = {"no_fly": [[[100, -50], [300, -50], [300, 100], [100, 100]]]}
GATHERING = StillCrowd(Users.at_points([(200, 0)], weight=500))


@pytest.mark.parametrize(
    ("keys", "wanted", "is_right", "why"),
    [
        ({}, (1e300, 0, 50), lambda at: at == pytest.approx((493, 0, 50)), "outside the area"),
        ({}, (200, 0, -5), lambda at: at == pytest.approx((200, 0, 26)), "too low or too high"),
        ({}, (200, 0, 900), lambda at: at == pytest.approx((200, 0, 74)), "too low or too high"),
        (ZONE, EAST, lambda at: at == pytest.approx((200, -57, 50), abs=0.1), "in a no-fly zone"),
        ({}, NORTH, lambda at: 25 <= math.dist(at, NORTH) < 35, "too near another station"),
        ({"users": GATHERING}, EAST, lambda at: 35 <= math.dist(at[:2], EAST[:2]) < 60, "too near a gathering"),
        ({"fleet": {"battery_wh": 22}}, (490, -490, 50), lambda at: math.hypot(*at[:2]) < 600, "for the batteries"),
        (
            {"backhaul": {"range_m": 250, "gateway": [0, 0]}},
            (450, 0, 50),
            lambda at: 230 < math.hypot(*at) < 250,
            "cut off from the backhaul",
        ),
    ],
)
def test_a_station_goes_to_the_nearest_place_that_can_be_flown(keys, wanted, is_right, why):
    keys = dict(keys)
    users = keys.pop("users", PEOPLE)
    (kept, moved), events = in_force(document(2, **keys), [NORTH, wanted], users)
    assert tuple(kept) == NORTH and is_right(tuple(moved))
    assert events.count("station 1 of the policy 'Scripted'") == events.count(why) == 1


def test_the_operator_hears_why_nothing_takes_off():
    moments, events = fly(document(2), PEOPLE, 60, policy=Scripted(None))
    assert events.count("has given no stations yet") == 1 and not any(map(flown_to, moments))


def test_a_tethered_station_stays_over_its_anchor_and_a_plan_finds_its_kinds():
    vehicles = [{"name": "free"}, {"name": "spare"}, {"name": "mast", "pad": [-150, -150], "tether_m": 60}]
    keys = document(2, fleet={"vehicles": vehicles, "spares": 1})
    (free, mast), events = in_force(keys, [NORTH, (200, 0, 500)])
    assert tuple(free) == NORTH and tuple(mast[:2]) == (-150, -150) and mast[2] < 60 and "tethered" in events
    users = crowd(NORTH[:2], (-150, -150))
    (free, mast), events = in_force(keys, lambda now: solve(now.scenario, PlannerSettings(evaluations=100)), users)
    assert math.dist(free[:2], NORTH[:2]) < 80 and tuple(mast[:2]) == (-150, -150) and "is moved" not in events


def test_a_later_zone_moves_a_station_until_it_is_removed_and_orders_hold():
    policy, asked = Scripted([EAST]), {}

    def during(simulation, tick):
        if tick.time_s == 60:
            simulation.mark(Change(zone=(150, -50, 300, -50, 300, 100, 150, 100)))
        if tick.time_s == 90:
            simulation.mark(Change(remove="zone1"))
        if order := {120: Order.HOLD, 150: Order.RESUME}.get(tick.time_s):
            simulation.loop.order(order)
            asked[order] = len(policy.seen)

    moments, _ = fly(document(2), PEOPLE, 165, during, policy=policy)
    (aside,) = flown_to(moments[89])
    assert flown_to(moments[59]) == flown_to(moments[119]) == [EAST] and 56 <= math.dist(aside, EAST) <= 58
    assert asked[Order.HOLD] == asked[Order.RESUME] < len(policy.seen)


def test_the_vehicles_keep_their_places_through_a_restart_of_the_planner():
    policy = Scripted(lambda situation: None if 5 < situation.time_s < 130 else [EAST, NORTH])
    keys = document(2, faults=[{"kind": "planner_loss", "time_s": 70, "duration_s": 8}])
    moments, _ = fly(keys, PEOPLE, 160, policy=policy)
    assert all(flown_to(moment) == [NORTH, EAST] for moment in moments[65:160])


def test_the_others_close_up_while_a_relay_has_no_vehicle():
    faults = [{"kind": "link_loss", "uav": "uav1", "time_s": 0, "duration_s": 1000}]
    keys = document(2, backhaul={"range_m": 250, "gateway": [0, 0]}, faults=faults)
    moments, _ = fly(keys, PEOPLE, 90, policy=Scripted([(420, 0, 50), EAST]))
    (alone,) = flown_to(moments[89])
    assert 190 < math.hypot(*alone) < 250


def test_packs_give_up_the_least_useful_station():
    fleet = {"battery_wh": 30, "spares": 1, "packs": {"count": 3, "chargers": 1, "charge_min": 4}}
    users = crowd(NORTH[:2], NORTH[:2], EAST[:2])
    _, events = fly(document(2, fleet=fleet), users, 400, policy=Scripted([NORTH, EAST]))
    assert "giving up the station at (200, 0)" in events and "giving up the station at (0, 200)" not in events


def test_jumping_stations_starve_nobody_and_spare_the_autopilots():
    def hither_and_thither(situation):
        side = 1 if situation.time_s // 5 % 2 else -1
        return [(450 * side, 100, 50), (-450 * side, -100, 50)]

    keys = document(2, fleet={"battery_wh": 40, "spares": 1}, users={"generate": {"count": 10}})
    policy = Scripted(hither_and_thither, period_s=0.1)
    checks = (Uploads, Stations, LateZone)
    verdict = judge_mission(0, keys, 600, Imperfections(), None, HostileVerdict(0), checks, policy)
    assert not verdict.breaches and verdict.uploads_per_min < 4 and verdict.warnings <= 4
    assert min(np.diff([each.time_s for each in policy.seen])) == 5
    assert max(abs(each.positions[:, 0]).max() for each in policy.seen) > 400
    assert "uav3" in {name for each in policy.seen for name in each.names}


def test_a_hostile_policy_breaks_no_guarantee_of_a_mixed_fleet():
    verdict = judge_hostile(7)
    assert not verdict.breaches and verdict.flight_hours > 0.3
