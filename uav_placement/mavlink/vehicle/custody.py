"""Who has taken an armed vehicle from us, as its heartbeats and its target show."""

import math

from uav_placement.fleet.onboard.aircraft import Taker
from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.vehicle.autopilots import Autopilot
from uav_placement.mavlink.vehicle.targets import TargetWatch

_REASON_KNOWN_WITHIN_S = 6.0  # a lost event is noticed after 3 s, and then asked for again
_FAILSAFE_SHOWN_WITHIN_S = 0.5
_BREACH_SHOWN_WITHIN_S = 4.0


class Custody:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._readings = connection, connection.readings
        self.targets = TargetWatch(connection)
        self.taken_by = Taker.NOBODY
        self._what = ""
        self._why = ""
        self._taken_at = -math.inf
        self._mode = ""
        self._was_in_failsafe = False
        self._stopped_at = -math.inf  # when it left our mode for one in which a failsafe may leave it

    @property
    def reason(self) -> str:
        return self._what + self._why

    @property
    def is_in_question(self) -> bool:
        """Its target is not ours, and the next heartbeat will tell whether a failsafe set it."""
        return self.targets.foreign_since is not None

    def take(self, taker: Taker, what: str, now: float) -> None:
        self.taken_by, self._what, self._taken_at = taker, what, now
        self._why = self._connection.reasons.explain(now)
        self.targets.adopt(now)

    def release(self) -> None:
        self.taken_by = Taker.NOBODY
        self._what = self._why = ""
        self.targets.foreign_since = None

    def note_heartbeat(self) -> None:
        """Only what changes from here on is news."""
        self._mode, self._was_in_failsafe = self._readings.mode, self._readings.in_failsafe

    def watch(self, autopilot: Autopilot, expected_modes: tuple[str, ...], is_changing_mode: bool, now: float) -> bool:
        """Returns whether someone has just taken it, or done something new with it."""
        if now - self._taken_at < _REASON_KNOWN_WITHIN_S:
            self._why = self._connection.reasons.explain(self._taken_at)
        news = self._hovering(autopilot, now) or self._news(autopilot, expected_modes, is_changing_mode)
        self.note_heartbeat()
        if news:
            self.take(*news, now)
        elif self.is_in_question:
            self._connection.ask_for_heartbeat(now)
        return news is not None

    def _hovering(self, autopilot: Autopilot, now: float) -> tuple[Taker, str] | None:
        """ArduCopter's fence and its lost position stop it in modes that a pilot could also have chosen."""
        readings, mode = self._readings, self._readings.mode
        is_new_mode = mode != self._mode
        if is_new_mode:
            is_from_auto = self._mode in (autopilot.guided_mode, autopilot.return_mode)
            may_be_failsafe = is_from_auto and mode in autopilot.hovering_failsafe_modes
            self._stopped_at = now if may_be_failsafe and self.taken_by is not Taker.PILOT else -math.inf
        is_new_failsafe = is_new_mode and readings.in_failsafe and not self._was_in_failsafe
        if now - self._stopped_at < _BREACH_SHOWN_WITHIN_S and (is_new_failsafe or readings.is_outside_fence):
            self._stopped_at = -math.inf
            return Taker.HOLDING_FAILSAFE, f"it hovers in {mode}"
        return None

    def _news(
        self, autopilot: Autopilot, expected_modes: tuple[str, ...], is_changing_mode: bool
    ) -> tuple[Taker, str] | None:
        readings, mode = self._readings, self._readings.mode
        is_guided = mode == autopilot.guided_mode
        is_new_failsafe = readings.in_failsafe and not self._was_in_failsafe
        if mode != self._mode and mode not in expected_modes:
            if readings.is_held_by_failsafe and self.taken_by is not Taker.PILOT:
                return Taker.HOLDING_FAILSAFE, f"it hovers in {mode}"
            return Taker.FAILSAFE if readings.in_failsafe else Taker.PILOT, f"it was switched to {mode}"
        # ArduCopter also reports a failsafe that does nothing, and then goes on obeying us.
        if is_new_failsafe and not is_guided:
            return Taker.FAILSAFE, f"it is in {mode}"
        if readings.is_held_by_failsafe and self.taken_by is Taker.NOBODY and not is_changing_mode:
            return Taker.HOLDING_FAILSAFE, f"it hovers in {mode}"
        since = self.targets.foreign_since
        if since is not None and readings.heartbeat_at > since + _FAILSAFE_SHOWN_WITHIN_S:
            if readings.is_held_by_failsafe:
                return Taker.HOLDING_FAILSAFE, f"it hovers in {mode}"
            return Taker.PILOT, "it was given a target that is not ours"
        return None
