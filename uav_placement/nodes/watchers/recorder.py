"""Writes the flight record, and ends once the fleet has been sent home and has landed."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from uav_placement.files.records.flight_writer import FlightRecorder, new_record_directory
from uav_placement.fleet.board import Board
from uav_placement.fleet.onboard.aircraft import Taker
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.fleet.tally import FlightTally
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.status import event_from_message
from uav_placement.nodes.mission_node import EVENTS
from uav_placement.nodes.user_topics import UserTopics

_SETTLE_S = 1.0
_LONGEST_SIMULATED_WAIT_S = 120.0
_PLANNER_TIMEOUT_S = 3.0
_FRESH_PLANS_WITHIN_S = 2.0


class RecorderNode(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("recorder", **node_arguments)
        out = self.fixed_parameter("out", "")
        self._recorder = FlightRecorder(new_record_directory(Path(out) if out else None), self.mission)
        self._tally, self._users = FlightTally(self.mission.scenario(), self.mission.fleet), UserTopics(self)
        self._last: tuple[float, list[VehicleState]] | None = None
        self._busy_at = time.monotonic()
        self._steered_s = 0.0
        self._planner_heard = (self.planner_status, time.monotonic())
        self.create_subscription(
            DiagnosticStatus, "fleet/events", lambda message: self._recorder.event(event_from_message(message)), EVENTS
        )
        self.every(min(2.5 * self.tick_s, 0.7 / self.speed), self._tick)

    def close(self) -> None:
        summary = self._tally.summary()
        self._recorder.close(summary, self._tally.losses.rows())
        for name, mishap in summary["mishaps"].items():
            self.get_logger().error(f"{name} did not come home: {mishap}")
        # Only with the record safe and the fleet down: in flight the planner needs the processor.
        if self.finished:
            self._tally.losses.make_fresh_plans(_FRESH_PLANS_WITHIN_S)
            self._recorder.close(self._tally.summary(), self._tally.losses.rows())

    def _tick(self) -> None:
        time_s, vehicles = self.mission_time_s(), self.vehicles(reckoned=True)
        users, _ = self._users.read(time_s)
        self._recorder.markings.note(time_s, self.markings)
        self._tally.losses.zones = self.markings.zones
        on_duty = not self.planner_status.sent_home
        if self.has_begun:
            last_s, before = self._last or (0.0, vehicles)
            moment = self._tally.add(time_s, vehicles, users, on_duty, self._board())
            # A sped-up run on a busy computer skips seconds, and the record promises a row for each.
            steps = max(math.ceil((time_s - last_s) / 0.98), 1)
            for share in (step / steps for step in range(0 if self._last is None else 1, steps + 1)):
                between = tuple(_between(old, new, share) for old, new in zip(before, vehicles, strict=True))
                self._recorder.add(replace(moment, time_s=last_s + (time_s - last_s) * share, vehicles=between))
            self._last = (time_s, vehicles)
        if on_duty or not (self.all_down() or self._is_abandoned(time_s, vehicles)):
            self._busy_at = time.monotonic()
        self.finished = time.monotonic() - self._busy_at > _SETTLE_S

    def _board(self) -> Board:
        """A silent planner's last word no longer says what the vehicles are doing."""
        status, heard_at = self._planner_heard
        if status is not self.planner_status:
            self._planner_heard = (self.planner_status, time.monotonic())
        elif time.monotonic() - heard_at > _PLANNER_TIMEOUT_S:
            return Board()
        return self.planner_status.board

    def _is_abandoned(self, time_s: float, vehicles: list[VehicleState]) -> bool:
        """A simulated flight does not wait for ever for a vehicle that a fault has taken."""
        heard = [state for state in vehicles if state.airborne and state.phase is not Phase.LOST]
        if any(state.returning or state.taken_by != Taker.PILOT.value for state in heard):
            self._steered_s = time_s
        return not self.is_real and time_s - self._steered_s > _LONGEST_SIMULATED_WAIT_S


def _between(old: VehicleState, new: VehicleState, share: float) -> VehicleState:
    if share == 1 or old.position is None or new.position is None:
        return new
    x, y, z = (a + (b - a) * share for a, b in zip(old.position, new.position, strict=True))
    return replace(new, position=(x, y, z))
