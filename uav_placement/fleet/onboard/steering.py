"""What each state does with the vehicle: follow a route, find its own way home, or hand over to the autopilot."""

from collections.abc import Callable, Sequence

from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.onboard.follower import Follower
from uav_placement.fleet.onboard.gate import Gate
from uav_placement.fleet.onboard.handover import Handover
from uav_placement.fleet.onboard.homing import Homing
from uav_placement.fleet.onboard.route_check import route_objection
from uav_placement.fleet.onboard.states import (
    FIRST_RUNG,
    ON_DUTY,
    OWN_ROUTE,
    SECOND_RUNG,
    TAKEN,
    THIRD_RUNG,
    State,
)
from uav_placement.fleet.routes import Touchdown
from uav_placement.fleet.settings import FleetSettings, Vehicle
from uav_placement.fleet.state import VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.site.airspace import Airspace

# Between these, a route goes on being flown.
_ON_ONE_ROUTE = {State.LAUNCHING, State.FLYING, State.RECALLED}


class Steering:
    def __init__(
        self,
        gate: Gate,
        vehicle: Vehicle,
        fleet: FleetSettings,
        airspace: Airspace,
        speed: float,
        warn: Callable[[str], None],
    ) -> None:
        self._gate, self._vehicle, self._fleet, self._airspace, self._speed = gate, vehicle, fleet, airspace, speed
        self._follower = Follower(gate, vehicle.speed_m_s, airspace.heights, self.objection, warn)
        self._homing: Homing | None = None
        self._handover: Handover | None = None
        self._has_no_way_home = False
        self._was_interrupted = False

    @property
    def announced(self) -> tuple[Point3, ...]:
        return self._homing.announced if self._homing else ()

    def reach(self, telemetry: Telemetry) -> tuple[Point3, ...]:
        """Where the vehicle may still fly to."""
        if telemetry.position and (telemetry.landing or self._gate.state in THIRD_RUNG):
            return (Touchdown.under(telemetry.position, self._airspace.ground),)
        return self.announced or self._follower.reach(telemetry)

    def objection(self, start: Point3, waypoints: Sequence[Point3]) -> str:
        return route_objection(self._airspace, start, waypoints, self._fleet.position_margin_m)

    def enter(self, state: State, time_s: float, telemetry: Telemetry, is_urgent: bool) -> None:
        before, self._gate.state = self._gate.state, state
        self._handover = None
        self._has_no_way_home = False
        if {before, state} <= OWN_ROUTE and self._homing:
            return
        self._homing = None
        if state in SECOND_RUNG | THIRD_RUNG:
            self._hand_over(state, telemetry, is_urgent)
        elif state in ON_DUTY | FIRST_RUNG:
            self._take_up(before, state, time_s, telemetry)
        else:
            self._follower.forget()
        if state is State.RECLAIMING:
            self._gate.reclaim()
        elif before is State.LAUNCHING and not telemetry.armed:
            self._gate.pause()  # withdraws the take-off

    def follow(self, time_s: float, telemetry: Telemetry, waypoints: Sequence[Point3]) -> None:
        if waypoints:
            self._follower.start(time_s, telemetry, waypoints)
        else:
            self._follower.brake(time_s, telemetry)

    def step(
        self, time_s: float, seconds: float, telemetry: Telemetry, own: VehicleState, peers: Sequence[VehicleState]
    ) -> None:
        state = self._gate.state
        was_interrupted = self._was_interrupted
        self._was_interrupted = not telemetry.connected or bool(telemetry.position_doubt)
        if not telemetry.connected:
            return
        if self._handover and state is State.FORSAKEN:
            self._handover.keep_trying(seconds, telemetry)
        elif self._handover:
            self._handover.send_when_clear(seconds, own, peers)
        elif state in ON_DUTY | FIRST_RUNG:
            if was_interrupted != self._was_interrupted and not telemetry.landing:
                self._follower.brake(time_s, telemetry)
            if not telemetry.position_doubt:
                self._follower.step(time_s, telemetry)
                self._go_home(time_s, telemetry, own, peers)

    def has_failed(self, telemetry: Telemetry) -> bool:
        state = self._gate.state
        if self._handover:
            return self._handover.has_failed(telemetry)
        if state is State.LAUNCHING:
            return not telemetry.taking_off
        if state is State.RECLAIMING:
            return not telemetry.commanding
        if state in ON_DUTY | FIRST_RUNG and not self._was_interrupted:
            return telemetry.failed or self._follower.is_stuck or self._has_no_way_home
        return False

    def _take_up(self, before: State, state: State, time_s: float, telemetry: Telemetry) -> None:
        if state in OWN_ROUTE:
            self._homing = Homing(self._vehicle, self._fleet, self._airspace, self._speed, time_s)
        has_trouble = telemetry.failed or self._follower.is_stuck
        goes_on = {before, state} <= _ON_ONE_ROUTE or (telemetry.landing and state is not State.HELD)
        if has_trouble or before in TAKEN or not goes_on:
            self._follower.brake(time_s, telemetry)

    def _hand_over(self, state: State, telemetry: Telemetry, is_urgent: bool) -> None:
        command = self._gate.return_home if state in SECOND_RUNG else self._gate.land
        self._handover = Handover(command, self._fleet, self._airspace.heights.highest_z, self._speed)
        is_alone = len(self._fleet.roster) == 1
        self._follower.forget()
        if is_urgent or is_alone or telemetry.returning or state not in (State.RETURNING, State.LANDING):
            self._handover.send()
        elif not telemetry.overridden:
            self._gate.pause()

    def _go_home(self, time_s: float, telemetry: Telemetry, own: VehicleState, peers: Sequence[VehicleState]) -> None:
        if self._homing is None or telemetry.position is None or self._follower.reach(telemetry):
            return
        if own.home is None or not self._airspace.contains_xy(own.home):
            self._has_no_way_home = True
        elif route := self._homing.next_route(
            time_s, telemetry.position, own.home, peers, own.endurance_s or 0.0, own.wind_m_s
        ):
            self._follower.start(time_s, telemetry, route)
