"""New lost-link routes go out in an order that keeps the stored ones apart."""

from dataclasses import replace

from uav_placement.fleet.dispatch.lost_link_plans import Plan
from uav_placement.fleet.dispatch.lost_link_uploads import Uploads
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.lost_link import LostLinkRoute, schedule
from uav_placement.fleet.state import Phase, VehicleState

VEHICLE = FleetSettings(count=1, base=(0, 0)).roster[0]
PLACES = {"a": (-300.0, 0.0, 100.0), "b": (0.0, -300.0, 100.0)}


def plan(name, lane_m, to=None):
    """The two cross the origin at the same time, so they meet if they share a lane."""
    start = to or PLACES[name]
    x, y, _ = start
    route = LostLinkRoute.along([start, (x, y, lane_m), (-x, -y, lane_m), (-x, -y, 0)])
    lead = (PLACES[name], start) if to else (start,)
    return Plan(lead, schedule(lead, VEHICLE, ()), route, schedule(route.waypoints, VEHICLE, ()))


class Fleet:
    def __init__(self, **plans):
        self.uploads, self.time_s = Uploads(22.0), 0
        self.states = {name: VehicleState(name, Phase.FLYING, True, place) for name, place in PLACES.items()}
        self.store(self.step(**plans))

    def step(self, unhurried=(), **plans):
        self.time_s += 1
        self.uploads.update(self.time_s, self.states, plans, unhurried)
        return self.uploads.to_send()

    def store(self, routes, is_complete=True):
        for name, route in routes.items():
            held = (*(() if is_complete else self.states[name].lost_link_routes), route.waypoints)
            self.states[name] = replace(self.states[name], lost_link_routes=held, lost_link_id=hash(route))


def test_a_vehicle_takes_a_lane_only_when_the_other_autopilot_has_given_it_up():
    fleet, new = Fleet(a=plan("a", 90), b=plan("b", 60)), {"a": plan("a", 60), "b": plan("b", 30)}
    for _ in range(3):  # every message is lost
        assert fleet.step(**new) == {"b": new["b"].route}
    fleet.store({"b": new["b"].route}, is_complete=False)
    assert fleet.step(**new) == {}
    fleet.store({"b": new["b"].route})
    assert fleet.step(**new) == {"a": new["a"].route}


def test_waypoints_wait_with_their_lost_link_route_unless_they_are_urgent():
    new = {"a": plan("a", 60, to=(-280.0, 0.0, 100.0)), "b": plan("b", 30)}
    calm, urgent = (Fleet(a=plan("a", 90), b=plan("b", 60)) for _ in range(2))
    assert set(calm.step(unhurried="a", **new)) == {"b"} and set(calm.uploads.waiting_since_s) == {"a"}
    assert set(urgent.step(**new)) == {"a", "b"} and not urgent.uploads.waiting_since_s


def test_two_that_swap_lanes_go_together():
    assert set(Fleet(a=plan("a", 90), b=plan("b", 60)).step(a=plan("a", 60), b=plan("b", 90))) == {"a", "b"}


def test_a_vehicle_does_not_wait_for_ever_for_a_bridge_that_never_confirms():
    fleet, new = Fleet(a=plan("a", 90), b=plan("b", 60)), {"a": plan("a", 60), "b": plan("b", 30)}
    assert any("a" in fleet.step(**new) for _ in range(15))


def test_a_vehicle_does_not_wait_if_its_bridge_has_replaced_the_planners_route_with_its_own():
    fleet = Fleet(a=plan("a", 90), b=plan("b", 60))
    fleet.states["a"] = replace(fleet.states["a"], lost_link_routes=(plan("a", 40).route.waypoints,))
    assert set(fleet.step(a=plan("a", 60), b=plan("b", 30))) == {"a", "b"}
