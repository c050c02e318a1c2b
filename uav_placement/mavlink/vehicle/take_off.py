"""The errand that checks a vehicle once more, arms it, and sees it up to its height."""

import math
from collections.abc import Callable
from typing import Protocol

from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.vehicle.autopilots import ARM, Autopilot
from uav_placement.mavlink.vehicle.commands import Attempt, Command
from uav_placement.mavlink.vehicle.errands import Errand
from uav_placement.mavlink.wire.protocol import mavlink

_CHECK_PATIENCE_S = 30.0
_ARMING_PATIENCE_S, _ARMING_RETRY_S = 20.0, 2.0
_MODE_SHOWN_WITHIN_S = 4.0
_CLIMB_PATIENCE_S = 60.0
_TAKEN_OFF_WITHIN_M = 2.0


class SettingsCheck(Protocol):
    def keep_up(self, now: float) -> None: ...

    def restart(self) -> None:
        """Forget what was read."""

    def refresh(self) -> None:
        """Read it all again now."""

    @property
    def is_reading(self) -> bool: ...

    def objection(self, now: float) -> str: ...


class TakeOff(Errand):
    """`prepare` stores what the flight needs, and returns whether that is done."""

    def __init__(
        self,
        connection: Connection,
        autopilot: Autopilot,
        commands: list[Command],
        z: float,
        check: SettingsCheck | None,
        now: float,
        prepare: Callable[[], bool] | None = None,
    ) -> None:
        super().__init__(connection, commands, now)
        self._autopilot, self._check, self._prepare = autopilot, check, prepare
        self.z = z
        self.is_over = False
        self.refusal = ""  # while it is being tried again
        self.armed_at = -math.inf  # when the last command to arm went out
        if check:
            check.refresh()

    def advance(self, now: float) -> None:
        if self._check and not self._readings.armed:
            if self._check.is_reading:
                if now - self._began_at > _CHECK_PATIENCE_S:
                    self.fail("its settings could not be read again")
                return
            if objection := self._check.objection(now):
                self.fail(objection)
                return
            self._check, self._began_at = None, now
        if self._prepare and not self._readings.armed:
            if not self._prepare():
                if now - self._began_at > _CHECK_PATIENCE_S:
                    self.fail("its geofence and its way down could not be stored")
                return
            self._prepare, self._began_at = None, now
        super().advance(now)
        if self._attempt and self._attempt.command is ARM:
            self.armed_at = max(self.armed_at, self._attempt.sent_at)

    def _has_worked(self, attempt: Attempt) -> bool:
        if attempt.command is ARM:
            return attempt.accepted or self._readings.armed
        # ArduCopter fails a repeat that finds it climbing already.
        return attempt.accepted or (attempt.result is not None and self._readings.airborne)

    def _handle_failure(self, attempt: Attempt, failure: str, now: float) -> None:
        if self._readings.armed and attempt.result is not None:
            failure += f"; {self._autopilot.take_off_hint}" if self._autopilot.take_off_hint else ""
        if attempt.result is None or now - self._began_at >= _ARMING_PATIENCE_S:
            self.fail(failure)
            return
        self.refusal = failure
        if now - attempt.sent_at > _ARMING_RETRY_S:
            self._attempt = self._connection.commander.begin(attempt.command)

    def _may_send(self, attempt: Attempt, now: float) -> bool:
        if attempt.command is not ARM:
            return super()._may_send(attempt, now)
        readings = self._readings
        if readings.mode == self._autopilot.take_off_mode:
            return self._is_mode_fresh(now)
        # Armed in another mode, it could set off on a stored mission.
        if readings.heartbeat_at - self._accepted_at > _MODE_SHOWN_WITHIN_S:
            self.fail(f"it was not armed, because it is in {readings.mode}")
        return False

    def _await_effect(self, now: float) -> None:
        readings, self.refusal = self._readings, ""
        is_high_enough = readings.fix and readings.fix.position[2] >= self.z - _TAKEN_OFF_WITHIN_M
        is_in_the_air = readings.landed_state == mavlink.MAV_LANDED_STATE_IN_AIR
        if readings.armed and is_high_enough and is_in_the_air and readings.mode == self._autopilot.guided_mode:
            self.is_over = True
        elif now - self._accepted_at > _CLIMB_PATIENCE_S:
            self.fail("the take-off stopped short of its height" if readings.armed else "it did not arm")
