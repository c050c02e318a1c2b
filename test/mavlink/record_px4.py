"""Flies PX4 SITL as `test_recorded_traffic.py` expects, and writes the log: `record_px4.py OUT`."""

import os
import sys
import tempfile
from pathlib import Path

from support import real_field as real
from test_recorded_traffic import records

from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.wire.protocol import CurrentEventSequence, EventMessage, mavlink

# File transfers stay out: they would carry PX4's own event definitions.
_ALSO_KEPT = (mavlink.MAVLINK_MSG_ID_COMMAND_ACK, EventMessage.id, CurrentEventSequence.id)
_LEAST_PERIODS_S = {mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT: 0.2, mavlink.MAVLINK_MSG_ID_ATTITUDE: 0.5}


def fly(directory):
    with real.field_with("px4", directory) as field:
        field.write_mission(link_bytes_per_s=5760)
        field.connect()
        field.until(lambda now: now.ready)
        field.until_decoding()
        field.take_off(6)
        field.fly_to((70, 0, 10), 8)
        field.land()
        list(field.watch(1))
    return directory / "uav1.tlog"


def thinned(log):
    kept_at = {}
    for time_s, frame in records(log):
        is_wanted = frame.message_id in _ALSO_KEPT or Readings.wants(frame.message_id)
        is_due = time_s - kept_at.get(frame.message_id, 0) >= _LEAST_PERIODS_S.get(frame.message_id, 0)
        if frame.system == real.SYSTEM_IDS["px4"] and is_wanted and is_due:
            kept_at[frame.message_id] = time_s
            yield round(time_s * 1e6).to_bytes(8, "big") + frame.data


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_CACHE_HOME"] = scratch
        Path(sys.argv[1]).write_bytes(b"".join(thinned(fly(Path(scratch)))))
