"""Keeps the lost-link route in the autopilot up to date.

An autopilot flies straight to the first waypoint of that route from wherever it is. So the vehicle flies only legs
that begin or end at that waypoint, and then a link that dies at any moment, in an upload too, leaves a safe way home.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from uav_placement.fleet.claims import gap_to_leg_m
from uav_placement.fleet.fleet_settings import FleetSettings, Vehicle
from uav_placement.fleet.lost_link import MOST_WAYPOINTS, LostLinkRoute
from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.onboard.flying.added_zones import AddedZones
from uav_placement.fleet.pads import route_heights
from uav_placement.fleet.routes import Touchdown, ends_in_landing
from uav_placement.model.arrays import Point3

_AT_WAYPOINT_M = 5.0
_ON_THE_ROUTE_M = 8.0
_PLANNER_PATIENCE_S = 6.0  # real seconds; its route comes apart from the waypoints, and may come later
_STEERED_AWAY_M = 25.0


class LostLinkKeeper:
    """`objection` checks waypoints from a start."""

    def __init__(
        self,
        store: Callable[[LostLinkRoute], None],
        vehicle: Vehicle,
        fleet: FleetSettings,
        added: AddedZones,
        objection: Callable[[Point3, Sequence[Point3]], str],
        speed: float,
    ) -> None:
        self._store, self._vehicle, self._clearance_m = store, vehicle, fleet.clearance_m
        self._added, self._objection = added, objection
        self._patience_s = _PLANNER_PATIENCE_S * speed
        self.offer_id = 0  # of the planner's last route, accepted or not
        self._offer: LostLinkRoute | None = None
        self._taken_up: LostLinkRoute | None = None  # it serves on if the waypoints for a newer offer never come
        self._own: LostLinkRoute | None = None
        self._wanted: LostLinkRoute | None = None
        self._pad: Point3 | None = None
        self._unplanned_since_s: float | None = None

    def offer(self, route: LostLinkRoute) -> None:
        """The planner's, from where the vehicle's present route ends."""
        self.offer_id, self._offer = hash(route), self._checked(route)

    def set_zones(self, added: AddedZones) -> None:
        before, self._added = self._added, added
        new_gatherings = [each for each in added.gatherings if each not in before.gatherings]
        if added.zones != before.zones or (self._own and added.in_the_way(new_gatherings, self._own.waypoints)):
            self._own = None
        if added.zones != before.zones:
            self._unplanned_since_s = -math.inf  # what is stored may cross a new zone
            self._offer, self._taken_up = self._checked(self._offer), self._checked(self._taken_up)

    def forget(self) -> None:
        self._own = self._taken_up = self._wanted = self._unplanned_since_s = None

    def is_current(self, telemetry: Telemetry) -> bool:
        """Whether the autopilot holds a route from where the vehicle is."""
        stored, position = telemetry.stored_route, telemetry.position
        is_near = bool(stored and position and math.dist(stored.waypoints[0], position) <= _AT_WAYPOINT_M)
        return (is_near or bool(stored and self._vehicle.tether_m)) and stored == self._wanted

    def covers(self, telemetry: Telemetry, target: Point3) -> bool:
        """Whether the vehicle may set off to this target. With no route stored, the autopilot returns straight."""
        assert telemetry.position is not None
        if self._vehicle.tether_m:
            return True
        if telemetry.stored_route is None:
            return self._pad is not None and math.dist(target[:2], self._pad[:2]) <= _AT_WAYPOINT_M
        return gap_to_leg_m(telemetry.stored_route.waypoints[0], telemetry.position, target) <= _AT_WAYPOINT_M

    def possible(self, telemetry: Telemetry) -> list[LostLinkRoute]:
        """What the autopilot may hold. An upload can arrive without being acknowledged."""
        routes = (telemetry.stored_route, self._wanted) if telemetry.armed else ()
        return [route for route in dict.fromkeys(routes) if route]

    def still_ahead(self, telemetry: Telemetry) -> tuple[tuple[Point3, ...], ...]:
        """The same as waypoints, less those that a vehicle on its way home has passed."""
        routes, position = [route.waypoints for route in self.possible(telemetry)], telemetry.position
        if not (position and telemetry.returning) or telemetry.returns_straight:
            return tuple(routes)
        return tuple(_remainder(waypoints, position) for waypoints in routes)

    def renew(
        self, time_s: float, position: Point3, ahead: Sequence[Point3], home: Point3, is_planned: bool, may_wait: bool
    ) -> None:
        """`ahead` are the waypoints that it has still to fly. With `is_planned`, the planner's route is awaited."""
        self._pad = home
        if len(ahead) > MOST_WAYPOINTS // 2:
            ahead, is_planned = ahead[:1], False
        end = ahead[-1] if ahead else position
        # A landing beside the pads is a diversion. One far from them is another program's, and needs its link.
        if ends_in_landing(ahead) and math.dist(end[:2], home[:2]) <= self._clearance_m * 5:
            wanted = LostLinkRoute(tuple(ahead)) if len(ahead) > 1 else self._wanted
        elif planned := self._planned_route(end, home, _AT_WAYPOINT_M):
            wanted = (planned if may_wait else LostLinkRoute(planned.waypoints)).after(ahead[:-1])
        elif is_planned and self._is_patient(time_s):
            return
        else:
            if ends_in_landing(ahead):
                ahead, end = ahead[:-1], (position, *ahead)[-2]
            self._want(self._own_route(end, home, _AT_WAYPOINT_M).after(ahead[:-1]))
            return
        self._unplanned_since_s = None
        self._want(wanted)

    def lead_down(self, anchor: Point3) -> None:
        """For a tethered vehicle, one route serves from anywhere: to the floor over its anchor, and down."""
        if anchor != self._pad or self._wanted is None:
            heights, self._pad = route_heights(self._added.mission, self._added.fleet), anchor
            self._wanted = LostLinkRoute.along([heights.placed(anchor, -math.inf), anchor])
        self._want(self._wanted)

    def follow_pilot(self, position: Point3, home: Point3) -> None:
        """A pilot's Return flies the stored route too, so it must start near the vehicle."""
        self._want(
            self._planned_route(position, home, _STEERED_AWAY_M) or self._own_route(position, home, _STEERED_AWAY_M)
        )

    def _want(self, route: LostLinkRoute | None) -> None:
        if route:
            self._wanted = route
            self._store(route)

    def _is_patient(self, time_s: float) -> bool:
        if self._unplanned_since_s is None:
            self._unplanned_since_s = time_s
        return time_s - self._unplanned_since_s < self._patience_s

    def _checked(self, route: LostLinkRoute | None) -> LostLinkRoute | None:
        return None if route is None or self._objection(route.waypoints[0], route.waypoints[1:]) else route

    def _planned_route(self, start: Point3, home: Point3, within_m: float) -> LostLinkRoute | None:
        for route in filter(None, (self._offer, self._taken_up)):
            if _joins(route, start, home, within_m):
                self._taken_up = route
                return route
        return None

    def _own_route(self, start: Point3, home: Point3, within_m: float) -> LostLinkRoute:
        """It knows nothing of the others' routes, but keeps to a lane that depends on its place in the fleet."""
        own = self._own
        if own is None or not _joins(own, start, home, within_m):
            router = self._added.own_router(start, home)
            pad, lanes_m = Touchdown.under(home, router.heights.ground), router.through_lanes
            lane_m = min(lanes_m[self._vehicle.index % len(lanes_m)], router.heights.height_at(start))
            is_over_pad = math.dist(start[:2], pad[:2]) <= _AT_WAYPOINT_M / 2 and not self._added.overflight(start)
            self._own = own = LostLinkRoute.along([start, pad] if is_over_pad else router.in_lane(start, pad, lane_m))
        return own


def _joins(route: LostLinkRoute, start: Point3, home: Point3, within_m: float) -> bool:
    first, last = route.waypoints[0], route.waypoints[-1]
    return math.dist(first, start) <= within_m and math.dist(last[:2], home[:2]) <= _AT_WAYPOINT_M


def _remainder(waypoints: tuple[Point3, ...], position: Point3) -> tuple[Point3, ...]:
    """From the end of the first leg that the vehicle is on."""
    legs = enumerate(pairwise(waypoints), 1)
    return waypoints[next((end for end, leg in legs if gap_to_leg_m(position, *leg) <= _ON_THE_ROUTE_M), 0) :]
