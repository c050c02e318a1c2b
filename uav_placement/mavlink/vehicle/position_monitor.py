"""Whether a vehicle's position can be trusted. An estimator without GPS goes on reporting, hundreds of metres wrong."""

import math

from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.vehicle.readings import GPS_STALE_S
from uav_placement.mavlink.wire.protocol import Message, mavlink
from uav_placement.model.arrays import Point3

_WORST_ACCURACY_M = 20.0
_WIDEST_DISAGREEMENT_M, _GPS_LAG_S = 40.0, 3.0
_COMPARED_WITHIN_S = 0.5
_NOTICED_LATE_S = 2.2  # a silence is timed from one heartbeat to another
_HEARTBEATS_OF_SILENCE = 4  # with fewer, the silence may be the link's
_LINK_GAP_S = 2.5  # after so long without a heartbeat, the silence so far was the link's


class _Silence:
    """Of one message, while heartbeats come."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self._heartbeats = 0
        self._since = 0.0
        self._until = 0.0

    def hear_heartbeat(self, now: float) -> None:
        if now - self._until > _LINK_GAP_S and not self.is_too_long():
            self.end()
        self._since = self._since if self._heartbeats else now
        self._until = now
        self._heartbeats += 1

    def end(self) -> None:
        self._heartbeats = 0

    def is_too_long(self) -> bool:
        return self._heartbeats >= _HEARTBEATS_OF_SILENCE and self._until - self._since > self._limit_s


class PositionMonitor:
    def __init__(self, connection: Connection) -> None:
        self._readings = connection.readings
        self._timeout_s = connection.link.settings.link_timeout_s
        self._gps_fault = ""
        self._gps_silence = _Silence(GPS_STALE_S)
        self._position_silence = _Silence(self._timeout_s)
        self._trusted: Point3 | None = None
        connection.listen([mavlink.MAVLINK_MSG_ID_HEARTBEAT], self._hear_heartbeat)
        connection.listen([mavlink.MAVLINK_MSG_ID_GPS_RAW_INT], self._hear_gps)
        connection.listen([mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT], self._hear_position)

    def cause(self, now: float) -> str:
        if self._gps_fault:
            return self._gps_fault
        if self._gps_silence.is_too_long():
            return "its GPS receiver is silent"
        if self._position_silence.is_too_long():
            return "the autopilot reports no position"
        return ""

    def is_fresh(self, now: float) -> bool:
        fix = self._readings.fix
        return fix is not None and now - fix.heard_at <= self._timeout_s + _NOTICED_LATE_S

    def position(self, now: float) -> Point3 | None:
        """While in doubt, x and y are the last that could be trusted."""
        fix = self._readings.fix
        if fix and self._trusted and self.cause(now):
            return (*self._trusted[:2], fix.position[2])
        return fix.position if fix else None

    def _hear_heartbeat(self, message: Message, now: float) -> None:
        self._gps_silence.hear_heartbeat(now)
        self._position_silence.hear_heartbeat(now)

    def _hear_position(self, message: Message, now: float) -> None:
        fix = self._readings.fix
        if fix and fix.heard_at == now:
            self._position_silence.end()
            if not self.cause(now):
                self._trusted = fix.position

    def _hear_gps(self, message: Message, now: float) -> None:
        readings, fix = self._readings, self._readings.fix
        self._gps_silence.end()
        if readings.fix_type < mavlink.GPS_FIX_TYPE_3D_FIX:
            self._gps_fault = "the GPS fix is lost"
        elif readings.gps_accuracy_m and readings.gps_accuracy_m[0] > _WORST_ACCURACY_M:
            self._gps_fault = "its GPS fix is too coarse"
        elif fix and readings.gps_position and now - fix.heard_at <= _COMPARED_WITHIN_S:
            allowed_m = _WIDEST_DISAGREEMENT_M + _GPS_LAG_S * min(math.hypot(*fix.velocity), 20.0)
            disagrees = math.dist(fix.position[:2], readings.gps_position[:2]) > allowed_m
            self._gps_fault = "its estimate disagrees with its GPS receiver" if disagrees else ""
            if disagrees:
                self._trusted = readings.gps_position
