"""Frames that arrive twice, and system ids that two vehicles use."""

import math
from collections import OrderedDict

from uav_placement.mavlink.wire.framing import Frame
from uav_placement.mavlink.wire.protocol import mavlink

_KEPT_S = 5.0

_POSITION = mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
_ECHO_LASTS_S = 1.0
_STEADY_S = 0.3
_SHORT_GAP, _HALF_A_TURN = 8, 128

_DECIDED_WITHIN_S = 2.5
_FORGOTTEN_AFTER_S = 5.0


class RecentFrames:
    """The frames of the last few seconds, by which a repeat is known."""

    def __init__(self) -> None:
        self._added_at: OrderedDict[bytes, float] = OrderedDict()

    def holds(self, frame: Frame, now: float) -> bool:
        added_at = self._added_at.get(frame.data)
        return added_at is not None and now - added_at <= _KEPT_S

    def add(self, frame: Frame, now: float) -> None:
        self._added_at[frame.data] = now
        self._added_at.move_to_end(frame.data)
        while now - next(iter(self._added_at.values())) > _KEPT_S:
            self._added_at.popitem(last=False)


class DuplicateFilter:
    """Tells one autopilot's fresh frames from repeats and late ones, as two radio paths bring them.

    A sequence number wraps within seconds, so it cannot say alone which frame is the older.
    """

    def __init__(self) -> None:
        self._recent = RecentFrames()
        self._newest = 0
        self._newest_at = -math.inf
        self._echo = 0  # the sequence number that the late path has reached
        self._echo_at = -math.inf

    def admits(self, frame: Frame, now: float) -> bool:
        is_repeat = self._recent.holds(frame, now)
        ahead = _steps(self._newest, frame.sequence)
        if is_repeat and frame.message_id == _POSITION:  # other messages can be the same twice by chance
            self._echo, self._echo_at = frame.sequence, now
            return False
        if now - self._echo_at < _ECHO_LASTS_S and _steps(self._echo, frame.sequence) < ahead:
            self._echo = frame.sequence
            return False
        # Positions go on, since they have a clock of their own and can show a second vehicle.
        is_behind = ahead > (_SHORT_GAP if is_repeat else _HALF_A_TURN) and frame.message_id != _POSITION
        if is_behind and now - self._newest_at < _STEADY_S:
            return False
        self._recent.add(frame, now)
        self._newest, self._newest_at = frame.sequence, now
        return True


def _steps(start: int, end: int) -> int:
    return (end - start) % 256 or 256


class IdConflictDetector:
    """Whether another address that uses a system id is a second vehicle, or a second path to the same one.

    A second path brings the very same positions, earlier or later. A second vehicle speaks beside the first.
    """

    def __init__(self) -> None:
        self.conflict_heard_at = -math.inf
        self._own_positions, self._other_positions = RecentFrames(), RecentFrames()
        self._other_since = -math.inf
        self._other_heard_at = -math.inf
        self._matched_at = -math.inf
        self._own_heard_at = -math.inf
        self._own_position_at = -math.inf

    def hear(self, frame: Frame, is_from_peer: bool, now: float) -> None:
        if frame.message_id == mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
            (self._own_positions if is_from_peer else self._other_positions).add(frame, now)
            if self._own_positions.holds(frame, now) and self._other_positions.holds(frame, now):
                self._matched_at, self.conflict_heard_at = now, -math.inf
            if is_from_peer:
                self._note_own_position(now)
        if is_from_peer:
            self._own_heard_at = now
            return
        if now - self._other_heard_at > _FORGOTTEN_AFTER_S:
            self._other_since = now
        self._other_heard_at = now
        # Until a heartbeat gets through, a lone vehicle's address is not yet the peer.
        are_both_heard = now - self._own_heard_at < _DECIDED_WITHIN_S <= now - self._other_since
        if are_both_heard and now - self._matched_at > _FORGOTTEN_AFTER_S:
            self.conflict_heard_at = now

    def _note_own_position(self, now: float) -> None:
        if now - self._own_position_at > _FORGOTTEN_AFTER_S:
            self._other_since = now  # only from now on can a second path show itself
        self._own_position_at = now
