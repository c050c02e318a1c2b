"""Asks a policy when it is due, and decides what a failure leads to. The fleet never waits for a policy in flight."""

import math
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TypeVar

from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.policies import decisions
from uav_placement.fleet.policies.choice import EXTERNAL, OWN_POLICIES, check_policy
from uav_placement.fleet.policies.decisions import Decision, Stations
from uav_placement.fleet.policies.failure_alarms import FailureAlarms
from uav_placement.fleet.policies.limits import least_period_s
from uav_placement.fleet.policies.policy_log import PolicyLog
from uav_placement.fleet.policy import Policy, Situation
from uav_placement.fleet.state import Event
from uav_placement.model.errors import InputError, RunError
from uav_placement.model.plug_in_process import PlugInProcess
from uav_placement.model.plug_ins import function_of, one_line
from uav_placement.model.scenario import Scenario

T = TypeVar("T")
Look = Callable[[], Situation | None]  # None while there is nothing to decide

_MOST_FAILURES_IN_A_ROW = 3
_LOADING_S = 120.0  # a learning library and its model can take that long on a small computer


class Adviser:
    """Where proposed stations come from."""

    def __init__(self, name: str) -> None:
        self.log, self.what = PolicyLog(name), f"the policy {name.partition(':')[0]!r}"
        self.is_replaced = False  # by `follow`
        self._alarms = FailureAlarms()

    def advise(self, time_s: float, look: Look, events: list[Event]) -> Stations | None:
        """New stations, if there are any. It is called at every step in which the stations may move."""
        stations = self._news(time_s, look, events)
        if not self.is_replaced:
            self._alarms.end_those_past(time_s, events)
        return stations

    def restart(self) -> None:
        """As when the planner does."""

    def close(self) -> None:
        """The flight is over."""

    def _news(self, time_s: float, look: Look, events: list[Event]) -> Stations | None:
        raise NotImplementedError

    def _note_decision(self, cpu_s: float) -> None:
        self.log.add_decision(cpu_s)
        self._alarms.succeed()

    def _note_failure(self, time_s: float, failure: str, outcome: str, events: list[Event]) -> None:
        log = self.log
        log.failures, log.first_failure = log.failures + 1, log.first_failure or failure
        self._alarms.fail(time_s, failure, outcome, events)


class _PolicyAdviser(Adviser):
    def __init__(self, name: str, fleet: FleetSettings) -> None:
        super().__init__(name)
        self._fleet, self._last = fleet, Decision()
        self._asked_s, self._failures_in_a_row = -math.inf, 0
        self._running: Future[Decision] | None = None
        self._told: set[str] = set()

    def _news(self, time_s: float, look: Look, events: list[Event]) -> Stations | None:
        if (stations := self._collect(time_s, events)) is not None or self.is_replaced:
            return stations
        wanted_s = self._last.period_s or self._fleet.replan_period_s
        period_s = max(wanted_s, least_period_s(self._fleet))
        if wanted_s < period_s:
            self._warn(time_s, f"is asked only every {period_s:g} s, since each move costs a route upload", events)
        if self._failures_in_a_row:
            period_s = min(period_s, self._fleet.replan_period_s)
        if time_s - self._asked_s < period_s:
            return None
        if not self._running and (situation := look()):
            self._asked_s, self._running = time_s, self._ask(situation)
        elif self._running and self._was_asked:
            self._warn(time_s, "needs more than its period to decide; the stations stay until it answers", events)
        return self._collect(time_s, events)

    @property
    def _was_asked(self) -> bool:
        """If not, what is running is its loading."""
        return math.isfinite(self._asked_s)

    def _collect(self, time_s: float, events: list[Event]) -> Stations | None:
        if not (self._running and self._running.done()):
            return None
        finished, self._running = self._running, None
        if error := finished.exception():
            self._fail(time_s, str(error), events)
            return None
        self._last, self._failures_in_a_row = finished.result(), 0
        if self._was_asked:
            self._note_decision(self._last.cpu_s)
        return self._last.stations

    def restart(self) -> None:
        self._asked_s, self._failures_in_a_row, self.is_replaced = -math.inf, 0, False

    def _ask(self, situation: Situation) -> Future[Decision]:
        raise NotImplementedError

    def _outcome(self, call: Callable[[], T], in_background: bool = False) -> Future[T]:
        outcome = Future[T]()

        def run() -> None:
            try:
                outcome.set_result(call())
            except (InputError, RunError) as error:
                outcome.set_exception(error)
            except Exception as error:  # whatever it is, the fleet must stay under command
                outcome.set_exception(RunError(f"{self.what} cannot be asked: {one_line(repr(error))}"))

        if in_background:
            threading.Thread(target=run, daemon=True).start()
        else:
            run()
        return outcome

    def _can_go_on(self) -> bool:
        return self._failures_in_a_row < _MOST_FAILURES_IN_A_ROW

    def _fail(self, time_s: float, failure: str, events: list[Event]) -> None:
        self._failures_in_a_row += 1
        if self._can_go_on():
            return self._note_failure(time_s, failure, "The stations stay where they are", events)
        self.is_replaced, self.log.replaced_at_s = True, round(time_s, 2)
        self._note_failure(time_s, failure, "The policy 'follow' takes over", events)
        return self.close()

    def _warn(self, time_s: float, text: str, events: list[Event]) -> None:
        if text not in self._told:
            self._told.add(text)
            events.append(Event(time_s, f"{self.what} {text}", warning=True))


class OwnProcess(_PolicyAdviser):
    """For an instance from a Python program, which may want to read it afterwards. Nothing guards against a hang."""

    def __init__(self, policy: Policy, fleet: FleetSettings) -> None:
        super().__init__(type(policy).__name__, fleet)
        self._policy, self._last = policy, decisions.timing(self.what, policy)

    def _ask(self, situation: Situation) -> Future[Decision]:
        module = str(getattr(function_of(self._policy), "__module__", ""))
        return self._outcome(lambda: decisions.decide(self.what, module, self._policy, situation))


class ChildProcess(_PolicyAdviser):
    """Unless it `is_live`, each call waits for its answer, so that the computer's speed changes nothing."""

    def __init__(
        self, text: str, fleet: FleetSettings, seed: int, is_live: bool, loading_s: float = _LOADING_S
    ) -> None:
        super().__init__(text, fleet)
        self._choice, self._seed, self._is_live, self._loading_s = check_policy(text), seed, is_live, loading_s
        self._start()

    def loaded(self) -> "ChildProcess":
        """Before a flight, a policy that does not load is bad input."""
        if self._running and (error := self._running.exception()):
            self.close()
            raise InputError(str(error))
        return self

    def restart(self) -> None:
        super().restart()
        self.close()
        self._start()

    def close(self) -> None:
        self._process.close()

    def _start(self) -> None:
        file = Path(self._choice.name).resolve() if self._choice.is_file else None
        self._process = PlugInProcess(self.what, self._choice.module, file)
        self._sent: Scenario | None = None
        call = partial(self._process.call, decisions.host, self.what, self._choice, self._seed, self._is_live)
        self._running = self._outcome(lambda: call(limit_s=self._loading_s), self._is_live)

    def _can_go_on(self) -> bool:
        """What a policy has learnt goes with its process, so a new one would not be the same policy."""
        return super()._can_go_on() and self._process.is_alive and self._was_asked

    def _ask(self, situation: Situation) -> Future[Decision]:
        """The airspace holds the whole ground, so it is sent only when it has changed."""
        values, sent = dict(vars(situation)), self._sent
        self._sent = scenario = values.pop("scenario")
        if sent is not None:
            now = {each.name: getattr(scenario, each.name) for each in fields(scenario)}
            scenario = {name: value for name, value in now.items() if value is not getattr(sent, name)}
        request = self._outcome(lambda: pickle.dumps((values, scenario)))  # here, while nothing fills its caches
        if request.exception():
            self._sent = sent
        call = partial(self._process.call, decisions.decide_hosted, self.what, limit_s=self._last.timeout_s)
        return self._outcome(lambda: call(request.result()), self._is_live)


def simulated_adviser(policy: str | Policy, fleet: FleetSettings, seed: int) -> Adviser | None:
    """None for the package's own policies."""
    if isinstance(policy, Policy):
        return OwnProcess(policy, fleet)
    if not isinstance(policy, str):
        raise InputError(f"a policy is a name, or an instance of Policy; got {policy!r}")
    name = check_policy(policy).name
    if name == EXTERNAL:
        raise InputError("the policy 'external' listens to a ROS topic, so it needs `fly` or a launch file")
    if name in OWN_POLICIES:
        return None
    return ChildProcess(policy, fleet, seed, is_live=False).loaded()
