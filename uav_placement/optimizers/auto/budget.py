"""Time and work as one budget.

Each step charges what it takes on a plain machine, in evaluations of 40 µs. Under a limit on evaluations alone no
decision then looks at the clock, so a seed always gives the same plan.
"""

import math
from collections.abc import Iterator

from uav_placement.optimizers.search import Search

_EVALUATION_S = 40e-6


class BudgetSpent(Exception):
    """The budget ended in the middle of something that is of no use unfinished."""


def charge(search: Search, seconds: float) -> None:
    search.evaluations += math.ceil(seconds / _EVALUATION_S)


def left_s(search: Search) -> float:
    work_s = (search.max_evaluations - search.evaluations) * _EVALUATION_S
    return max(min(search.time_limit_s - search.elapsed_s, work_s), 0.0)


def spend(search: Search, seconds: float) -> None:
    """Charges for a step that is about to be taken, or raises `BudgetSpent`."""
    if not left_s(search):
        raise BudgetSpent
    charge(search, seconds)


def steps(search: Search, cost_s: float, most: float = math.inf) -> Iterator[float]:
    """Charges for one step at a time until the budget or `most` runs out, yielding how far along it is, from 0 to 1."""
    whole_s, taken = left_s(search), 0
    while taken < most and (now_s := left_s(search)) > 0:
        yield max(1 - now_s / whole_s, taken / most)
        charge(search, cost_s)
        taken += 1
