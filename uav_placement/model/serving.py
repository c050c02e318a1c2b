"""Which UAV serves which user.

With a capacity this is a knapsack problem. Small cases are solved outright. Otherwise flows serve the users who cost
least first, which is exact when all demands are equal and else loses at most a few users for each full UAV.
"""

import math
from collections import deque

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Ints
from uav_placement.model.users import Users

UNSERVED = -1

_MOST_TIERS = 8
_MOST_EXACT_CHOICES = 120  # pairs of a user and a UAV in reach
_MOST_EXACT_NODES = 200
_MOST_FAILURES = 6
_SHIFTING_WORK = 10_000_000  # users looked at while making room


def assign(margin: Floats, users: Users, capacity_mbps: float | None) -> Ints:
    """For each user, a UAV that reaches them and has room, or `UNSERVED`. The same input gives the same answer.

    `margin` has a row for each UAV and a column for each user, and is negative out of reach.
    """
    if margin.size == 0:
        return np.full(len(users), UNSERVED)
    serving = strongest(margin)
    return serving if capacity_mbps is None else within_capacity(serving, margin >= 0, users, capacity_mbps)


def strongest(margin: Floats) -> Ints:
    return np.where(margin.max(axis=0) >= 0, margin.argmax(axis=0), UNSERVED)


def within_capacity(wanted: Ints, reached: Bools, users: Users, capacity_mbps: float) -> Ints:
    """The UAVs that users want if those have room for all; else others among those that reach them, or none."""
    serving = wanted.copy()
    serving[users.demand_mbps > capacity_mbps * (1 + 1e-12)] = UNSERVED
    rows = np.flatnonzero((serving != UNSERVED) & (users.demand_mbps > 0))
    if np.bincount(serving[rows], users.demand_mbps[rows]).max(initial=0.0) > capacity_mbps * (1 + 1e-12):
        rows = rows[np.argsort(-users.weight[rows] / users.demand_mbps[rows], kind="stable")]
        demands, capacity = _whole_units(users.demand_mbps[rows], capacity_mbps)
        serving[rows] = _share_out(reached[:, rows], users.weight[rows], demands, capacity)
    return serving


def _whole_units(demands_mbps: Floats, capacity_mbps: float) -> tuple[Ints, int]:
    """Demands and capacity as whole numbers whose sum fits 31 bits, rounded on the safe side."""
    if np.ptp(demands_mbps) == 0:
        return np.ones(len(demands_mbps), dtype=int), int(capacity_mbps / demands_mbps[0] * (1 + 1e-12))
    scale = 10.0 ** math.floor(math.log10(2**30 / demands_mbps.sum()))
    demands = np.ceil(demands_mbps * scale * (1 - 1e-12)).astype(np.int64)
    unit = int(np.gcd.reduce(demands))
    return demands // unit, max(int(capacity_mbps * scale * (1 + 1e-12)), int(demands.max())) // unit


def _share_out(reached: Bools, weights: Floats, demands: Ints, capacity: int) -> Ints:
    """For users in order of falling weight for their demand."""
    worths, tiers = np.unique(-(weights / demands).astype(np.float32), return_inverse=True)
    if len(worths) > _MOST_TIERS:
        tiers = (np.cumsum(demands) - demands) * _MOST_TIERS // demands.sum()
    serving, split_weight = _by_flows(reached, weights, demands, tiers, capacity)
    _fill_gaps(serving, reached, demands, capacity)
    served_weight = weights[serving != UNSERVED].sum()
    step = weights[0] if np.ptp(weights) == 0 else 1e-6 * weights.max()
    is_best = (serving != UNSERVED).all() or (
        len(worths) <= _MOST_TIERS and served_weight + step > split_weight * (1 + 1e-9)
    )
    if is_best or reached.sum() > _MOST_EXACT_CHOICES:
        return serving
    exact = _by_integer_program(reached, weights, demands, capacity)
    return exact if weights[exact != UNSERVED].sum() > served_weight else serving


def _by_flows(reached: Bools, weights: Floats, demands: Ints, tiers: Ints, capacity: int) -> tuple[Ints, float]:
    """The users whom a maximum flow serves whole, and the weight that it serves if users may be split.

    Users of one tier who hear the same UAVs are one node. A later tier may reroute an earlier one, never displace it.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import maximum_flow

    keys = np.ascontiguousarray(np.vstack([tiers.astype(np.uint8), np.packbits(reached, axis=0)]).T)
    _, examples, group_of = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
    supplies = np.bincount(group_of, demands).astype(np.int64)
    groups, uavs = np.nonzero(reached[:, examples].T)
    uav_nodes = len(supplies) + np.arange(len(reached))
    source, sink, flows = uav_nodes[-1] + 1, uav_nodes[-1] + 2, np.zeros(len(groups), dtype=np.int64)
    for tier in np.unique(tiers):
        room = capacity - np.bincount(uavs, flows, len(reached))
        new, edges = np.flatnonzero(tiers[examples] == tier), np.flatnonzero(tiers[examples][groups] <= tier)
        tails, heads = groups[edges], uav_nodes[uavs[edges]]
        limits = np.r_[supplies[new], supplies[tails], flows[edges], room].astype(np.int32)
        ends = np.r_[[source] * len(new), tails, heads, uav_nodes], np.r_[new, heads, tails, [sink] * len(room)]
        network = csr_matrix((limits, ends), shape=(sink + 1, sink + 1))
        flows[edges] += np.ravel(maximum_flow(network, source, sink).flow[tails, heads])

    # Lay each group's users end to end, and its flows beside them: a user within one flow is served by its UAV.
    order, carried = np.argsort(group_of, kind="stable"), np.bincount(groups, flows).astype(np.int64)
    flow_ends = np.cumsum(flows) + (np.cumsum(supplies - carried) - (supplies - carried))[groups]
    user_ends = np.cumsum(demands[order])
    edge = np.minimum(np.searchsorted(flow_ends, user_ends), len(flows) - 1)
    inside = (user_ends <= flow_ends[edge]) & (user_ends - demands[order] >= (flow_ends - flows)[edge])
    serving = np.full(len(demands), UNSERVED)
    serving[order[inside]] = uavs[edge[inside]]
    return serving, float(carried @ (weights / demands)[examples])


def _fill_gaps(serving: Ints, reached: Bools, demands: Ints, capacity: int) -> None:
    """Serve more users from the scraps of room that are left, moving others about to gather the scraps."""
    served = serving != UNSERVED
    room = capacity - np.bincount(serving[served], demands[served], len(reached)).astype(np.int64)
    waiting = np.flatnonzero(~served & (demands <= room.sum()))
    failures, shifts_left = 0, _SHIFTING_WORK // (len(serving) * len(reached))
    for user in waiting[reached[:, waiting][room > 0].any(axis=0)].tolist():
        if demands[user] > room.max() and (failures >= _MOST_FAILURES or demands[user] > room.sum()):
            continue
        uav = int(np.where(reached[:, user], room, -1).argmax())
        while room[uav] < demands[user] and failures < _MOST_FAILURES:
            shifts_left -= 1
            if shifts_left < 0 or not _shift_one_out(uav, serving, reached, demands, room):
                failures += 1
                break
        if room[uav] >= demands[user]:
            serving[user] = uav
            room[uav] -= demands[user]


def _shift_one_out(start: int, serving: Ints, reached: Bools, demands: Ints, room: Ints) -> bool:
    """Move one user off a UAV, along a chain of UAVs that each take one user and pass one on, if there is one."""
    arrivals: dict[int, int] = {start: -1}  # for each UAV on the way, the user who would come to it
    queue = deque([(start, 1)])
    while queue:
        uav, needed = queue.popleft()
        members = np.flatnonzero((serving == uav) & (demands >= needed))
        members = members[demands[members].argsort(kind="stable")]
        hearing = reached[:, members]
        for other in np.flatnonzero(hearing.any(axis=1)).tolist():
            if other in arrivals:
                continue
            arrivals[other] = user = int(members[hearing[other].argmax()])
            if demands[user] > room[other]:
                queue.append((other, demands[user] - room[other]))
                continue
            while other != start:
                user = arrivals[other]
                room[other] -= demands[user]
                serving[user], other = other, int(serving[user])
                room[other] += demands[user]
            return True
    return False


def _by_integer_program(reached: Bools, weights: Floats, demands: Ints, capacity: int) -> Ints:
    from scipy.optimize import Bounds, LinearConstraint, milp

    uavs, users = np.nonzero(reached)
    once = LinearConstraint(users == np.arange(len(weights))[:, None], ub=1)
    loads = (uavs == np.arange(len(reached))[:, None]) * demands[users]
    result = milp(
        -weights[users] / (weights.max() or 1.0),
        constraints=[once, LinearConstraint(loads, ub=capacity)],
        integrality=1,
        bounds=Bounds(0, 1),
        options={"node_limit": _MOST_EXACT_NODES, "mip_rel_gap": 0.0},
    )
    serving = np.full(len(weights), UNSERVED)
    if result.x is not None and (loads @ (taken := result.x > 0.5) <= capacity).all():
        serving[users[taken]] = uavs[taken]
    return serving
