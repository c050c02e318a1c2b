"""Silences, measured in real seconds, since messages take real time however fast a simulation runs."""

from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.aircraft import Telemetry
from uav_placement.fleet.onboard.states import Link, Planner

_LONGEST_HOLD_OFF_S = 6.0  # after the link's own timeout, about when its failsafe would have acted


class Watchdogs:
    def __init__(self, fleet: FleetSettings) -> None:
        self._fleet = fleet
        self.real_s = 0.0
        self._planner_heard_s: float | None = None
        self._adopted_s: float | None = None
        self._vehicle_heard_s = 0.0

    def hear_planner(self) -> None:
        self._planner_heard_s = self.real_s

    def adopt(self) -> None:
        """A vehicle that was found in the air waits for a planner, or for any other program's route."""
        self._adopted_s = self.real_s

    def hear_route(self) -> None:
        self._adopted_s = None

    def planner(self) -> Planner:
        since_s = self._adopted_s if self._planner_heard_s is None else self._planner_heard_s
        silence_s = 0.0 if since_s is None else self.real_s - since_s
        if silence_s > self._fleet.hold_after_s:
            return Planner.GONE if silence_s > self._fleet.return_after_s else Planner.SILENT
        return Planner.NONE if self._planner_heard_s is None else Planner.PRESENT

    def link(self, telemetry: Telemetry) -> Link:
        if telemetry.connected:
            self._vehicle_heard_s = self.real_s
            return Link.HEARD
        is_long = self.real_s - self._vehicle_heard_s > _LONGEST_HOLD_OFF_S
        return Link.HELD_OFF if telemetry.holds_off_failsafe and is_long else Link.UNHEARD
