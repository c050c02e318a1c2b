"""What a run of positions shows of a second vehicle with the same id."""

import pytest

from uav_placement.mavlink.vehicle.track import Fix, Track


@pytest.mark.parametrize(
    ("east_m", "is_conflict"),
    [
        pytest.param(lambda step: 3.6 * step, False, id="an estimate that outruns its own velocity"),
        pytest.param(lambda step: 1.2 * step + 40 * (step % 2), True, id="two vehicles by turns"),
        pytest.param(lambda step: 1.2 * step + 40 * (step // 5 % 2), True, id="two vehicles in bursts"),
    ],
)
def test_only_jumps_back_and_forth_show_a_second_vehicle(east_m, is_conflict):
    track = Track()
    for step in range(30):
        track.add(Fix(0, 0, 0, (east_m(step), 0, 20), (12, 0, 0), step / 10, step / 10))
    assert track.has_id_conflict(3.0) == is_conflict
