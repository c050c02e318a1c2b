"""Writes the flight record, and ends once the fleet has been sent home and has landed."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus

from uav_placement.files.records.earlier_part import figures_of_all_rows, keep_mishaps, read_earlier_part, read_mishaps
from uav_placement.files.records.flight_writer import FlightRecorder, new_record_directory
from uav_placement.fleet.board import Board
from uav_placement.fleet.losses.causes import mean_losses
from uav_placement.fleet.state import AlarmKind, Event, Phase, Taker, VehicleState
from uav_placement.fleet.tally import FlightTally, Moment
from uav_placement.model.arrays import Point3
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.users import Users
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.status import event_from_message
from uav_placement.nodes.mission_node import EVENTS
from uav_placement.nodes.signal_topics import LearntTopic
from uav_placement.nodes.user_topics import UserTopics
from uav_placement.nodes.watchers.traffic_watch import TrafficWatch

_SETTLE_S = 1.0
_LONGEST_SIMULATED_WAIT_S = 120.0
_PLANNER_TIMEOUT_S = 3.0
_FRESH_PLANS_WITHIN_S = 2.0
_FRESH_MISSION_S, _FRESH_REAL_S = 1.5, 0.5  # a position is fresh while it is younger than either
_RETRY_S, _QUIET_S = 5.0, 60.0
_MOST_UNWRITTEN_EVENTS = 10_000
_LONGEST_BRIDGED_GAP_S = 2.0  # real seconds


class RecorderNode(GroundNode):
    """It outlasts a full disk, since the flight ends only when it does."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("recorder", **node_arguments)
        self.ends_flight = True
        out = self.fixed_parameter("out", "")
        # `fly` has seen to it that a flight's directory holds no other flight's record.
        self._directory = Path(out) if out and self.flight_id else new_record_directory(Path(out) if out else None)
        self._earlier, self._mishaps = read_earlier_part(self._directory), read_mishaps(self._directory)
        self._recorder: FlightRecorder | None = None
        self._failed_at: float | None = None
        self._unwritten: deque[Event] = deque(maxlen=_MOST_UNWRITTEN_EVENTS)
        world = None if self.is_real else self.mission.radio_world(self.mission.planner.seed)
        self._tally = FlightTally(self.mission.scenario(), self.mission.fleet, world)
        self._learnt, self._users = LearntTopic(self), UserTopics(self)
        self._tracks, self._traffic = TrackSampler(), TrafficWatch(self)
        self._is_clock_unwritten = self._earlier is None
        self._last_s: float | None = None
        self._began_at = self._busy_at = time.monotonic()
        self._steered_s = 0.0
        if earlier := self._earlier:
            # So that the batteries' fall since then counts.
            self._tally.add(earlier.end_s, earlier.vehicles, Users.at_points([]), on_duty=False)
            self._steered_s = earlier.end_s
            self.announce(Event(earlier.end_s, "the recorder was restarted; the record has a gap here", warning=True))
        self._write(self._write_events)
        self.create_subscription(DiagnosticStatus, "fleet/events", self._hear_event, EVENTS)
        self.every(min(2.5 * self.tick_s, 0.7 / self.speed), self._tick)

    def close(self) -> None:
        self._failed_at = None
        self._write(self._write_events)
        figures: dict[str, Any] = {}
        with suppress(InputError):
            figures = figures_of_all_rows(self._directory) if self._earlier else {}
        self._write(lambda recorder: self._write_summary(recorder, figures))
        for name, mishap in self._mishaps.items():
            self.get_logger().error(f"{name} was grounded: {mishap}")
        # Only with the record safe and the fleet down: in flight the planner needs the processor.
        if self.finished and self._recorder:
            self._tally.losses.make_fresh_plans(_FRESH_PLANS_WITHIN_S)
            self._write(lambda recorder: self._write_summary(recorder, figures))

    def all_down(self) -> bool:
        return super().all_down() and not self._unheard_aloft()

    def _unheard_aloft(self) -> list[str]:
        """The vehicles that were in the air before a restart, and whose bridges have not been heard since."""
        earlier = self._earlier.vehicles if self._earlier else []
        return [state.name for state in earlier if state.airborne and state.name not in self.statuses]

    def _tick(self) -> None:
        time_s, vehicles = self.mission_time_s(), self.vehicles(reckoned=True)
        users, _ = self._users.read(time_s)
        self._tally.scenario, self._tally.losses.markings = self._learnt.scenario, self.markings
        self._tally.losses.start_s = self.clock_s() - time_s
        on_duty = not self.standing_order().sent_home
        self._write(self._write_events)
        if not self._is_catching_up(len(users)):
            self._write(lambda recorder: recorder.markings.note(time_s, self.markings))
            if self.has_begun:
                time_s = max(time_s, self._earlier.end_s) if self._earlier else time_s
                self._add(self._tally.add(time_s, vehicles, users, on_duty, self._board()))
            elif self._earlier:  # the flight may have ended meanwhile
                self._tally.add(self._earlier.end_s, vehicles, users, on_duty=False)
            self._note_mishaps(vehicles)
        else:
            self._busy_at = time.monotonic()
        if on_duty or not (self.all_down() or self._is_abandoned(time_s, vehicles)):
            self._busy_at = time.monotonic()
        self.finished = time.monotonic() - self._busy_at > _SETTLE_S

    def _is_catching_up(self, users: int) -> bool:
        """After a restart, what has not been heard yet must not be recorded as gone."""
        if not self._earlier or self._last_s is not None or time.monotonic() - self._began_at > _PLANNER_TIMEOUT_S:
            return False
        revisions = [status.markings_revision for status in self.statuses.values()]
        return not users or len(revisions) < len(self.names) or max(revisions) > self.markings.revision

    def _add(self, moment: Moment) -> None:
        time_s, last_s = moment.time_s, moment.time_s if self._last_s is None else self._last_s
        self._last_s = time_s
        # A sped-up run on a busy computer skips seconds, and the record promises a row for each.
        steps = math.ceil((time_s - last_s) / 0.98)
        times_s = [*(last_s + (time_s - last_s) * step / steps for step in range(1, steps)), time_s]
        rows = self._tracks.add(times_s, {name: at for name, at in moment.positions.items() if self._is_fresh(name)})
        energy_wh = moment.energy_wh + (self._earlier.energy_wh if self._earlier else 0.0)

        def write(recorder: FlightRecorder) -> None:
            if self._is_clock_unwritten:
                recorder.set_clock(round(self.clock_s() - time_s, 1))
                self._is_clock_unwritten = False
            recorder.add_traffic(moment, self._traffic.picture())
            recorder.add_packs(time_s, self._board().packs)
            for row_s, positions in rows.items():
                if row_s in times_s:
                    recorder.add(replace(moment, time_s=row_s, positions=positions, energy_wh=energy_wh))
                else:
                    recorder.add_positions(row_s, moment.vehicles, positions)

        self._write(write)

    def _is_fresh(self, name: str) -> bool:
        """A link counts as lost only some seconds after its last position."""
        status = self.statuses[name]
        age_s = math.inf if status.position_age_s is None else status.position_age_s + self.age_s(name)
        return age_s <= _FRESH_REAL_S or age_s * status.clock_rate <= _FRESH_MISSION_S

    def _note_mishaps(self, vehicles: list[VehicleState]) -> None:
        mishaps = self._mishaps | {state.name: state.mishap for state in vehicles if state.mishap}
        if mishaps != self._mishaps:
            self._mishaps = mishaps
            self._write(lambda recorder: keep_mishaps(self._directory, mishaps))

    def _hear_event(self, message: DiagnosticStatus) -> None:
        self._unwritten.append(event_from_message(message))
        self._write(self._write_events)

    def _write_events(self, recorder: FlightRecorder) -> None:
        while self._unwritten:
            recorder.event(self._unwritten[0])
            self._unwritten.popleft()

    def _write_summary(self, recorder: FlightRecorder, figures: dict[str, Any]) -> None:
        summary = self._tally.summary() | figures | {"mishaps": self._mishaps, "policy": self.planner_status.policy}
        unseen = [name for name, status in self.statuses.items() if status.was_aloft] + self._unheard_aloft()
        summary["left_in_the_air"] = list(dict.fromkeys([*summary["left_in_the_air"], *unseen]))
        losses = (self._earlier.losses if self._earlier else []) + self._tally.losses.rows()
        recorder.close(summary | ({"lost_coverage": mean_losses(losses)} if losses else {}), losses)

    def _write(self, write: Callable[[FlightRecorder], None]) -> None:
        """After a failure, rows are dropped and events are kept, until the record can be opened again."""
        now = time.monotonic()
        if self._failed_at is not None and self._recorder is None and now - self._failed_at < _RETRY_S:
            return
        try:
            self._recorder = self._recorder or FlightRecorder(
                self._directory, self.mission, goes_on=True, is_real=self.is_real
            )
            write(self._recorder)
        except (InputError, RunError) as error:
            if self._recorder:
                self._recorder.close_tables()
            # A disk that is nearly full takes a few rows after each try.
            if self._failed_at is None or now - self._failed_at > _QUIET_S:
                text = f"the flight is not being recorded: {error}. The fleet flies on. Make room on that disk."
                self.announce(Event(self.mission_time_s(), text, warning=True, alarm=True, kind=AlarmKind.RECORDING))
            self._recorder, self._failed_at = None, now

    def _board(self) -> Board:
        """A silent planner's last word no longer says what the vehicles are doing."""
        return self.planner_status.board if self.has_planner else Board()

    def _is_abandoned(self, time_s: float, vehicles: list[VehicleState]) -> bool:
        """A simulated flight does not wait for ever for a vehicle that a fault has taken."""
        heard = [state for state in vehicles if state.airborne and state.phase is not Phase.LOST]
        if any(state.returning or state.taken_by is not Taker.PILOT for state in heard):
            self._steered_s = time_s
        return not self.is_real and time_s - self._steered_s > _LONGEST_SIMULATED_WAIT_S


class _Sample(NamedTuple):
    time_s: float
    position: Point3
    taken_at: float


class TrackSampler:
    """Puts the fresh positions on the record's rows, and interpolates between two that were close in time."""

    def __init__(self) -> None:
        self._samples: dict[str, _Sample] = {}
        self._recent_rows: list[tuple[float, float]] = []  # each one's time, and when it was made
        self._added_at = 0.0

    def add(self, times_s: Sequence[float], fresh: Mapping[str, Point3]) -> dict[float, dict[str, Point3]]:
        """The positions for each of the new rows, whose last is now, and for any earlier row that lacked them."""
        now, now_s = time.monotonic(), times_s[-1]
        oldest = min(now - _LONGEST_BRIDGED_GAP_S, self._added_at)
        self._recent_rows = [row for row in self._recent_rows if row[1] >= oldest] + [(each, now) for each in times_s]
        rows: dict[float, dict[str, Point3]] = {time_s: {} for time_s in times_s}
        for name, position in fresh.items():
            last = self._samples.get(name)
            if last and last.taken_at >= oldest:
                for time_s in (each for each, _ in self._recent_rows if last.time_s < each < now_s):
                    share = (time_s - last.time_s) / (now_s - last.time_s)
                    x, y, z = (a + (b - a) * share for a, b in zip(last.position, position, strict=True))
                    rows.setdefault(time_s, {})[name] = (x, y, z)
            rows[now_s][name] = position
            self._samples[name] = _Sample(now_s, position, now)
        self._added_at = now
        return dict(sorted(rows.items()))
