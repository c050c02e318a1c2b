"""Whether another address that uses a system id is a second vehicle, or a second path to the same one."""

import math

from uav_placement.mavlink.wire.framing import Frame
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.mavlink.wire.recent_frames import RecentFrames

_DECIDED_WITHIN_S = 2.5
_FORGOTTEN_AFTER_S = 5.0


class TwinWatch:
    """A second path brings the very same positions, earlier or later. A second vehicle speaks beside the first."""

    def __init__(self) -> None:
        self.twin_heard_at = -math.inf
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
                self._matched_at, self.twin_heard_at = now, -math.inf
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
            self.twin_heard_at = now

    def _note_own_position(self, now: float) -> None:
        if now - self._own_position_at > _FORGOTTEN_AFTER_S:
            self._other_since = now  # only from now on can a second path show itself
        self._own_position_at = now
