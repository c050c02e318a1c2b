"""What the `follow` policy gains among walkers, and what it flies for that."""

import numpy as np
from support.fast_flights import coverage, document, fly
from support.missions import mission_from

from uav_placement.model.users import Users
from uav_placement.sim.mobility import mission_crowd


def coverage_and_distance(keys, policy):
    moments, _ = fly(keys, mission_crowd(mission_from(keys), 1), 1800, policy=policy, seed=1)
    tracks = np.array([[state.position for state in moment.vehicles] for moment in moments])
    served = np.mean([coverage(moment) for moment in moments[:1800]])
    return served, np.linalg.norm(np.diff(tracks, axis=0), axis=2).sum()


def test_following_serves_more_than_chasing_for_at_most_half_the_flying():
    keys = {
        "area": {"min": [0, 0], "max": [2000, 2000]},
        "users": {"generate": {"count": 200, "mobility": "random_waypoint"}},
        "radio": {"environment": "urban", "max_path_loss_db": 100},
        "fleet": {"count": 8, "base": [1000, 1000], "battery_wh": 1000},
    }
    followed, following_m = coverage_and_distance(keys, "follow")
    chased, chasing_m = coverage_and_distance(keys, "chase")
    assert followed > chased
    assert following_m <= chasing_m / 2


def test_among_walkers_a_vehicle_gives_up_a_small_group_for_a_far_and_larger_one():
    class Reported:
        def at(self, time_s):
            xy = [(-400 + time_s, 400), (-400 + time_s, 100), (400, -450 + time_s / 2)]
            return Users.at_points(xy, weight=[10, 10, 30 * (time_s >= 100)])

    moments, _ = fly(document(2), Reported(), 260)
    assert coverage(moments[99]) == 1 and coverage(moments[259]) == 0.8
