import pytest

from uav_placement.mavlink.vehicle.track import Fix, Track
from uav_placement.nodes.clocks import VehicleClock

TICK_S = 0.2


def follow(boot_times_s, believed_rate):
    """The seconds that each tick adds. None is a tick without a position."""
    clock, track, steps_s = VehicleClock(), Track(), []
    for tick, boot_s in enumerate(boot_times_s):
        if boot_s is not None:
            track.add(Fix(47.0, 8.0, 500.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0), boot_s, tick * TICK_S))
        steps_s.append(clock.corrected_s(TICK_S * believed_rate, track))
    return steps_s[1:]


@pytest.mark.parametrize("believed_rate", [0.7, 1.0, 1.6])
def test_a_wrong_rate_does_not_add_up(believed_rate):
    steps_s = follow([50 + tick * TICK_S for tick in range(501)], believed_rate)
    assert sum(steps_s) == pytest.approx(100, abs=0.5)


def test_neither_silence_nor_a_reboot_stops_the_time():
    before, after = ([start_s + tick * TICK_S for tick in range(50)] for start_s in (900, 4))
    assert follow([*before, *[None] * 50, *after], 1.0) == pytest.approx([TICK_S] * 149)


def test_time_neither_leaps_nor_runs_backwards():
    steps_s = follow([1.0] * 20 + [5000.0] * 20, 1.0)
    assert min(steps_s) >= 0 and max(steps_s) == pytest.approx(2 * TICK_S)
