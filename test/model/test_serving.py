from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from uav_placement.model.serving import UNSERVED, assign
from uav_placement.model.users import Users


def served_weight(margin, users, capacity):
    """Checks the assignment on the way."""
    chosen = assign(margin, users, capacity)
    served = np.flatnonzero(chosen != UNSERVED)
    assert (margin[chosen[served], served] >= 0).all()
    assert np.bincount(chosen[served], users.demand_mbps[served]).max(initial=0) <= capacity * (1 + 1e-9)
    return users.weight[served].sum()


def crowd(weights, demands):
    return Users.at_points(np.zeros((len(demands), 2)), weights, demands)


@pytest.mark.parametrize("seed", range(25))
def test_small_cases_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    margin, users = rng.normal(0.3, 1, (2, 7)), crowd(rng.integers(0, 9, 7), rng.uniform(0, 6, 7).round(seed % 3))
    every = np.array(list(product(range(-1, 2), repeat=7)))
    allowed = ((every < 0) | (margin[every, np.arange(7)] >= 0)).all(axis=1)
    allowed &= np.all([(every == uav) @ users.demand_mbps <= 5 + 1e-9 for uav in range(2)], axis=0)
    assert served_weight(margin, users, 5.0) == ((every[allowed] >= 0) @ users.weight).max()


@pytest.mark.parametrize("seed", range(5))
def test_equal_demands_match_a_maximum_matching(seed):
    margin = np.random.default_rng(seed).normal(-0.9, 1, (8, 260))
    slots = np.repeat(margin >= 0, 30, axis=0)
    assert (
        served_weight(margin, crowd(1.0, [0.1] * 260), 3.0) == slots[linear_sum_assignment(slots, maximize=True)].sum()
    )


@pytest.mark.parametrize("seed", range(4))
def test_mixed_demands_come_close_to_the_integer_program(seed):
    rng = np.random.default_rng(seed)
    margin, users = rng.normal(-0.3, 1, (5, 120)), crowd(1.0, rng.choice([1, 2, 5], 120))
    uavs, rows = np.nonzero(margin >= 0)
    once = LinearConstraint(rows == np.arange(120)[:, None], ub=1)
    room = LinearConstraint((uavs == np.arange(5)[:, None]) * users.demand_mbps[rows], ub=42)
    optimum = -milp(-np.ones(len(rows)), constraints=[once, room], integrality=1, bounds=Bounds(0, 1)).fun
    assert served_weight(margin, users, 42.0) >= round(optimum) - 1


def test_any_weights_and_demands_come_close_to_the_pooled_capacity():
    rng = np.random.default_rng(0)
    users = crowd(rng.uniform(0, 50, 3000), rng.uniform(0.01, 4, 3000))
    order = np.argsort(users.demand_mbps / users.weight)
    pooled = users.weight[order][np.cumsum(users.demand_mbps[order]) <= 20 * 150].sum()
    assert served_weight(rng.normal(-0.3, 1, (20, 3000)), users, 150.0) > 0.98 * pooled
