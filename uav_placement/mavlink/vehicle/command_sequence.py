"""A few commands in turn, until they have worked or failed: a change of mode, a return, a landing or a take-off."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.vehicle.autopilots import ARM, Autopilot
from uav_placement.mavlink.vehicle.commands import Attempt, Command
from uav_placement.mavlink.wire.protocol import mavlink

_FRESH_MODE_S = 0.3
_MODE_SHOWN_WITHIN_S = 2.0
_MODE_CHANGE_LIFETIME_S = 6.0
_BLIND_AFTER_S = 1.5
_MOST_BLIND_TRIES = 5  # each may undo the switch of a pilot whom we cannot hear

_CHECK_PATIENCE_S = 30.0
_ARMING_PATIENCE_S, _ARMING_RETRY_S = 20.0, 2.0
_TAKE_OFF_MODE_SHOWN_WITHIN_S = 4.0
_CLIMB_PATIENCE_S = 60.0
_TAKEN_OFF_WITHIN_M = 2.0


class CommandSequence:
    """Each command waits for the acknowledgement of the one before."""

    goes_blind = False

    def __init__(self, connection: Connection, commands: Iterable[Command], now: float) -> None:
        self._connection, self._readings = connection, connection.readings
        self._waiting = deque(commands)
        self._attempt: Attempt | None = None
        self._began_at = now
        self._accepted_at = now
        self.failure = ""
        self.is_over = not self._waiting

    def advance(self, now: float) -> None:
        if self._attempt and self._has_worked(self._attempt):
            self._attempt, self._accepted_at = None, now
        elif self._attempt and (failure := self._attempt.failure(now)):
            self._handle_failure(self._attempt, failure, now)
        if self.is_over:
            return
        if self._attempt is None and self._waiting:
            self._attempt = self._connection.commander.begin(self._waiting.popleft())
        if self._attempt is None:
            self._await_effect(now)
        elif self._may_send(self._attempt, now):
            self._connection.commander.send_if_due(self._attempt, now)
        else:
            self._connection.ask_for_heartbeat(now)

    def fail(self, failure: str) -> None:
        self.failure = failure
        self.is_over = True

    def _has_worked(self, attempt: Attempt) -> bool:
        return attempt.accepted

    def _handle_failure(self, attempt: Attempt, failure: str, now: float) -> None:
        self.fail(failure)

    def _await_effect(self, now: float) -> None:
        self.is_over = True

    def _may_send(self, attempt: Attempt, now: float) -> bool:
        # A pilot may have taken over since the last heartbeat, and a change of mode would undo that.
        return not attempt.command.changes_mode or self._is_mode_fresh(now)

    def _is_mode_fresh(self, now: float) -> bool:
        return now - self._readings.heartbeat_at <= _FRESH_MODE_S


class ModeChange(CommandSequence):
    """It has worked once a heartbeat shows one of `modes`, since PX4 first accepts even a mode that it then refuses."""

    def __init__(self, connection: Connection, commands: Iterable[Command], modes: tuple[str, ...], now: float) -> None:
        super().__init__(connection, commands, now)
        self._modes = modes

    def advance(self, now: float) -> None:
        is_unanswered = self._attempt and self._attempt.command.changes_mode and self._attempt.result is None
        if is_unanswered and now - self._began_at > _MODE_CHANGE_LIFETIME_S:
            self.fail(f"the change to {self._modes[0]} was not answered")
        else:
            super().advance(now)

    def _await_effect(self, now: float) -> None:
        since_s = self._readings.heartbeat_at - self._accepted_at
        if since_s > 0 and self._is_shown():
            self.is_over = True
        elif since_s > _MODE_SHOWN_WITHIN_S:
            self.fail(f"it was told to change to {self._modes[0]}, but stays in {self._describe_mode()}")
        else:
            self._connection.ask_for_heartbeat(now)

    def _is_shown(self) -> bool:
        return self._readings.mode in self._modes and not self._readings.is_held_by_failsafe

    def _describe_mode(self) -> str:
        return "a failsafe's hold" if self._readings.is_held_by_failsafe else self._readings.mode


class ReturnOrLand(ModeChange):
    """Return or Land, which also go to a vehicle that is not heard."""

    goes_blind = True

    def __init__(self, connection: Connection, command: Command, modes: tuple[str, ...], now: float) -> None:
        super().__init__(connection, [command], modes, now)
        self._blind_from_try = math.inf

    def advance(self, now: float) -> None:
        if self._readings.heartbeat_at > self._began_at and self._readings.mode == self._modes[0]:
            self.is_over = True
        else:
            super().advance(now)

    def _may_send(self, attempt: Attempt, now: float) -> bool:
        if self._is_mode_fresh(now):
            return True
        if now - self._readings.heartbeat_at < _BLIND_AFTER_S:
            return False
        self._blind_from_try = min(self._blind_from_try, attempt.tries)
        return attempt.tries < self._blind_from_try + _MOST_BLIND_TRIES


class SettingsCheck(Protocol):
    def keep_up(self, now: float) -> None: ...

    def restart(self) -> None:
        """Forget what was read."""

    def refresh(self) -> None:
        """Read it all again now."""

    @property
    def is_reading(self) -> bool: ...

    def objection(self, now: float) -> str: ...


class TakeOff(CommandSequence):
    """Checks a vehicle once more, arms it, and sees it up to its height.

    `prepare` stores what the flight needs, and returns whether that is done.
    """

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
        if readings.heartbeat_at - self._accepted_at > _TAKE_OFF_MODE_SHOWN_WITHIN_S:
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
