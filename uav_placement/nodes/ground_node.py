"""A node that watches the whole fleet through the bridges' statuses."""

import math
import statistics
import time
from dataclasses import replace
from typing import Any

from uav_placement.fleet.markings import Markings
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.state import Alarm, AlarmKind, Phase, VehicleState, alarm_id, alarm_text
from uav_placement.nodes.marking_topic import MarkingsCopy, listen_to_markings
from uav_placement.nodes.messages.status import BridgeStatus, PackedStatus, PlannerStatus
from uav_placement.nodes.mission_node import NEWEST, MissionNode
from uav_placement.nodes.status_topics import listen_to_bridges

_BRIDGE_TIMEOUT_S = _PLANNER_TIMEOUT_S = 3.0
_SECOND_LOOK_S = 0.5
_LONGEST_RECKONING_S = 1.5
SILENT_BRIDGE = "its bridge is silent"


class GroundNode(MissionNode):
    """Ages are measured on this computer's steady clock, so other computers' clocks may say anything."""

    def __init__(self, name: str, **node_arguments: Any) -> None:
        super().__init__(name, **node_arguments)
        self.names = [vehicle.name for vehicle in self.mission.fleet.roster]
        self.planner_status, self._planner_heard_at = PlannerStatus(), -math.inf
        self._standing = StandingOrder(self.flight_id)
        self._roster = set(self.names)
        self._unread: dict[str, PackedStatus] = {}
        self._statuses: dict[str, BridgeStatus] = {}
        self._heard_at: dict[str, float] = {}
        self._missed_at: dict[str, float] = {}
        self._time_s, self._time_read_at, self._rate = 0.0, time.monotonic(), 0.0
        self.has_begun = False
        self.markings = Markings()
        listen_to_markings(self, self._hear_markings)
        listen_to_bridges(self, self._hear_bridges)
        self.shared.listen(self, "fleet/status", NEWEST, PlannerStatus.from_message, self._hear_planner)

    @property
    def statuses(self) -> dict[str, BridgeStatus]:
        """The last from each bridge that was ever heard."""
        for name, packed in self._unread.items():
            if packed.status:
                self._statuses[name] = packed.status
        self._unread.clear()
        return self._statuses

    @property
    def planner_age_s(self) -> float:
        return time.monotonic() - self._planner_heard_at

    @property
    def has_planner(self) -> bool:
        return self.planner_age_s <= _PLANNER_TIMEOUT_S

    def age_s(self, name: str) -> float:
        return time.monotonic() - self._heard_at.get(name, -math.inf)

    def is_heard(self, name: str) -> bool:
        return self.age_s(name) <= _BRIDGE_TIMEOUT_S

    def bridges_behind(self, revision: int) -> list[str]:
        """Those that have not shown that they hold this revision of the markings, or a later one."""
        held = {name: status.markings_revision for name, status in self.statuses.items()}
        return [name for name in self.names if held.get(name, 0) < revision]

    def standing_order(self) -> StandingOrder:
        """The newest of this flight. That of another flight counts only from a vehicle that is still in the air."""
        flight = self.flight_id or self.planner_status.standing.flight
        copies = [each for each in (self._standing, self.planner_status.standing) if each.flight == flight]
        for name, status in self.statuses.items():
            if status.standing.flight == flight or (status.state.airborne and self.is_heard(name)):
                copies.append(status.standing)
        self._standing = replace(max(copies, key=lambda each: each.rank, default=StandingOrder()), flight=flight)
        return self._standing

    def mission_time_s(self) -> float:
        """Seconds since the first vehicle was ready. The bridges keep it, so it outlives any node on the ground."""
        now, ros_s = time.monotonic(), self.ros_time.advance()
        live = {name: status for name, status in self.statuses.items() if self.age_s(name) < _BRIDGE_TIMEOUT_S}
        timed = {name: status.mission_time_s for name, status in live.items() if status.mission_time_s is not None}
        # Before the mission began, no time passed, however long ago the last reading was.
        since_reading_s = now - self._time_read_at if self.has_begun else 0.0
        if timed:
            self.has_begun = True
            self._rate = statistics.median(live[name].clock_rate for name in timed)
        if self.ros_time.is_simulated:
            # A simulator's clock may stop or leap at any moment, so nothing is reckoned from its rate.
            reading_s = max(timed.values(), default=self._time_s + ros_s * self.has_begun)
            least_s = self._time_s
        else:
            reading_s = max((time_s + self.age_s(name) * self._rate for name, time_s in timed.items()), default=0.0)
            # It does not stand still when the bridge that was ahead falls silent.
            least_s = self._time_s + since_reading_s * self._rate * (0.9 if timed else 1.0)
        self._time_s, self._time_read_at = max(reading_s, least_s), now
        return self._time_s

    def clock_s(self) -> float:
        """In seconds since 1970, for the zones' hours. In a rehearsal it runs as fast as the mission does."""
        return time.time() + (0.0 if self.is_real else self.mission_time_s() * (1 - 1 / self.speed))

    def vehicles(self, reckoned: bool = False) -> list[VehicleState]:
        """Every vehicle's state. `reckoned` moves each on to this instant, so that they can be compared."""
        statuses, states = self.statuses, []
        for name in self.names:
            if name not in statuses:
                states.append(VehicleState(name, problem="its bridge has not been heard"))
                continue
            state, age_s = statuses[name].state, self.age_s(name)
            if age_s > _BRIDGE_TIMEOUT_S:
                state = self._unheard(state)
            elif reckoned and state.position and state.airborne and state.phase is not Phase.LOST:
                ahead_s = min(age_s * statuses[name].clock_rate, _LONGEST_RECKONING_S)
                x, y, z = (at + rate * ahead_s for at, rate in zip(state.position, state.velocity, strict=True))
                state = replace(state, position=(x, y, z))
            states.append(state)
        return states

    def silent_bridges(self) -> list[str]:
        """Those that fell silent with their vehicles in the air."""
        flying = (name for name, status in self.statuses.items() if status.state.airborne)
        return [name for name in flying if self._is_surely_silent(name)]

    def silent_bridge_alarm(self, state: VehicleState) -> Alarm:
        advice = "Restore its computer or the network, or let its failsafe bring it home"
        text = alarm_text(SILENT_BRIDGE, self.mission.origin, self.mission.airspace.ground, state.position, advice)
        # The planner's id counts, since another node may have missed the bridge's last status.
        planners = self.planner_age_s < self.age_s(state.name) and self.planner_status.silences.get(state.name)
        own = (False, alarm_id(state.name, AlarmKind.BRIDGE, self.statuses[state.name].clock_ns / 1e9))
        return Alarm(AlarmKind.BRIDGE, text, *(planners or own))

    def _is_surely_silent(self, name: str) -> bool:
        """A node that was itself stalled has not yet read what came meanwhile."""
        if self.age_s(name) <= _BRIDGE_TIMEOUT_S:
            return False
        now = time.monotonic()
        return now - self._missed_at.setdefault(name, now) >= _SECOND_LOOK_S

    def _unheard(self, state: VehicleState) -> VehicleState:
        is_alarming = state.airborne and self._is_surely_silent(state.name)
        alarms = (self.silent_bridge_alarm(state),) if is_alarming else state.alarms
        return replace(state, phase=Phase.LOST, problem=SILENT_BRIDGE, alarms=alarms)

    def all_down(self) -> bool:
        """Whether nothing is known to be, or may still be, in the air."""
        statuses = self.statuses.values()
        return not any(each.state.airborne or each.state.waypoints or each.was_aloft for each in statuses)

    def may_stop(self) -> bool:
        return self.all_down()

    def _hear_bridges(self, statuses: list[PackedStatus]) -> None:
        now = time.monotonic()
        for packed in statuses:
            if packed.name in self._roster:
                self._unread[packed.name] = packed
                self._heard_at[packed.name] = now
                self._missed_at.pop(packed.name, None)

    def _hear_markings(self, copy: MarkingsCopy) -> None:
        """The planner's word stands, so that a page that outlives a flight does not show its zones in the next."""
        if copy.is_planners or copy.markings.revision > self.markings.revision:
            self.markings = copy.markings

    def _hear_planner(self, status: PlannerStatus) -> None:
        self.planner_status, self._planner_heard_at = status, time.monotonic()
