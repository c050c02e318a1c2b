"""A policy that fails is named, and the fleet flies on."""

import json
import math
import time
from itertools import takewhile

import pytest
import yaml
from support.fast_flights import crowd, document
from support.missions import mission_from
from support.plug_ins import on_the_path, write_package

from uav_placement import InputError, Policy, RunError
from uav_placement.cli.main import main
from uav_placement.fleet.policies.advisers import ChildProcess
from uav_placement.fleet.policies.choice import check_policy
from uav_placement.model.plug_ins import name_and_options
from uav_placement.sim.fast_time import Simulation

EAST = (200, 0, 50)
TROUBLE = """import ctypes, random, time
from uav_placement.fleet.policy import Policy
class Trouble(Policy):
    timeout_s = 30
    def __init__(self, seed, mode: str = ""):
        if mode == "stuck":
            ctypes.PyDLL(None).sleep(1000)
        self.mode, self.z = mode, 40 + seed
    def decide(self, situation):
        if self.mode == "crash":
            ctypes.string_at(0)
        if self.mode == "hang" and situation.time_s > 5:
            ctypes.PyDLL(None).sleep(1000)
        self.timeout_s = 0.5 if self.mode == "hang" else 30
        return [(random.uniform(100, 200), hash("y") % 100, self.z)]
"""


@pytest.fixture
def trouble(tmp_path):
    (path := tmp_path / "trouble.py").write_text(TROUBLE)
    return path


def flight(policy, duration_s=40, seed=0):
    """Its simulation, its alarms, its stations at each second, and what it raises in the end."""
    simulation = Simulation(mission_from(document(1)), crowd((-200, 0)), policy, seed)
    alarms, stations = [], []
    try:
        for tick in simulation.run(duration_s):
            alarms += [event.text for event in tick.events if event.alarm]
            stations.append(list(simulation.loop.stations.values()))
    except RunError as error:
        assert not any(state.airborne for state in tick.vehicles)
        return simulation, alarms, stations, str(error)
    return simulation, alarms, stations, ""


class Answering(Policy):
    def __init__(self, *answers):
        self._answers = iter(answers)

    def decide(self, situation):
        answer = next(self._answers, None)
        if isinstance(answer, BaseException):
            raise answer
        return answer


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (KeyError("\x1b[2J"), "KeyError"),
        (SystemExit(0), "SystemExit"),
        ([(0, math.nan, 50)], "NaN or an infinite number in row 0"),
        ([EAST, EAST], "2 stations, but fleet.count is 1"),
        (EAST, "the shape (3,)"),
        ([("1", "2", "3")], "in place of numbers"),
    ],
)
def test_one_failure_keeps_the_stations_and_spoils_the_result(answer, words):
    simulation, (alarm,), stations, error = flight(Answering([EAST], answer), 15)
    assert "the policy 'Answering'" in alarm and words in alarm and f"{__file__}, line" in alarm and "\x1b" not in alarm
    assert stations[14] == [EAST] and words in error and simulation.policy_log.replaced_at_s is None


def test_follow_takes_over_after_three_failures_in_a_row_only():
    simulation, alarms, stations, _ = flight(Answering([EAST], 1, 1, None, 1, 1, 1), 70)
    assert len(alarms) == 3 and "'follow' takes over" in alarms[2] and simulation.policy_log.failures == 5
    assert stations[59] == [EAST] and math.dist(stations[69][0][:2], (-200, 0)) < 80


def test_each_different_failure_has_an_alarm_which_ends_and_does_not_flap():
    policy = Answering(KeyError(1), KeyError(2), [EAST], [EAST] * 2, None, *[KeyError(3), None] * 3)
    policy.period_s = 5
    simulation, events = Simulation(mission_from(document(1)), crowd((-200, 0)), policy), []
    for tick in takewhile(lambda tick: tick.time_s < 115, simulation.run(115)):
        events += [event for event in tick.events if event.alarm_ids]
    told = [(event.time_s - events[0].time_s, event.alarm, "KeyError" in event.text) for event in events]
    assert told == [(0, 1, 1), (10, 0, 1), (15, 1, 0), (20, 0, 0), (25, 1, 1), (105, 0, 1)]
    assert [each.alarm_ids for each in events[::2]] == [each.alarm_ids for each in events[1::2]]


def test_a_hang_in_compiled_code_is_found(trouble):
    _, (alarm,), stations, error = flight(f"{trouble}:mode=hang", 20)
    assert f"did not answer within 0.5 s ({trouble}, line 13). The policy 'follow' takes over" in alarm and error
    assert stations[5][0][0] > 0 > stations[19][0][0]


def test_simulate_fails_with_its_policy_and_the_record_says_so(trouble, tmp_path, capsys):
    (mission := tmp_path / "mission.yaml").write_text(yaml.safe_dump(document(1, users={"generate": {"count": 5}})))
    options = ["--duration", "20", "--policy", f"{trouble}:mode=crash", "--out", str(tmp_path / "out")]
    assert main(["simulate", str(mission), *options]) == 1 and "NOT the results" in capsys.readouterr().out
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert f"(Segmentation fault) ({trouble}, line 11)" in summary["policy"]["first_failure"]
    assert summary["policy"]["name"] == f"{trouble}:mode=crash" and summary["distance_m"] > 0
    assert summary["mean_coverage"] + sum(summary["lost_coverage"].values()) == pytest.approx(1, abs=0.01)


def test_an_installed_policy_repeats_by_its_seed(tmp_path):
    with on_the_path(write_package(tmp_path, "troubles", TROUBLE, policies=["Trouble"])):
        assert check_policy("trouble").source == tmp_path / "troubles.py"
        (_, alarms, stations, error), again = flight("trouble", 15, seed=7), flight("trouble", 15, seed=7)
    assert stations == again[2] and stations[5] != stations[14] and stations[5][0][2] == 47 and not (alarms or error)


def test_in_flight_nothing_waits_for_a_policy_that_hangs_while_it_loads(trouble):
    adviser = ChildProcess(f"{trouble}:mode=stuck", mission_from(document(1)).fleet, 0, is_live=True, loading_s=1)
    events, steps = [], 0
    while not adviser.is_replaced:
        assert adviser.advise(steps := steps + 1, pytest.fail, events) is None
        time.sleep(0.01)
    (alarm,) = events
    assert steps > 1 and alarm.alarm and f"({trouble}, line 7)" in alarm.text


@pytest.mark.parametrize("text", ["p:a=1:b=2", "p:a=1 b=2", "p:a=1; b=2", "p a=1", "b=2", "p.py:a=1,b=x:c=3"])
def test_options_without_their_comma_are_told_of_it(text):
    with pytest.raises(InputError, match="with a comma"):
        check_policy(text)


def test_the_command_line_tells_of_the_comma_too(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["simulate", "m.yaml", "--policy", "p:a=1", "b=2"])
    assert "b=2 (a policy's options have a comma" in capsys.readouterr().err


def test_an_options_value_may_hold_colons_spaces_and_equals_signs():
    options = {"a": "runs/lr=1/my w.json", "b": "s3://x", "c": "y z=1", "d": 2}
    assert name_and_options("n=4.py:a=runs/lr=1/my w.json,b=s3://x,c='y z=1', d = 2", "") == ("n=4.py", options)


def test_a_policy_that_does_not_load_is_bad_input(trouble):
    with pytest.raises(InputError, match="did you mean 'mode'"):
        flight(f"{trouble}:mod=1")


@pytest.mark.parametrize(
    ("text", "words"),
    [("external", "needs `fly`"), ("chase:a=1", "no options"), ("a.py:b", "KEY=VALUE"), ("a.py", "no such file")],
)
def test_a_policy_that_cannot_be_had_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        flight(text)
