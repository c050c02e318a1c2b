"""The environments: their libraries' own checks, the one evaluator, the limits, and the same policy in `simulate`."""

import pickle
import runpy
import subprocess
import sys
from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np
import pytest
import yaml
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test
from support.manual import ROOT, blocks

from uav_placement import InputError, PolicyError, evaluate, load_mission, mission_crowd
from uav_placement.gym import ParallelPlacementEnv, PlacementEnv, TrainedPolicy, split_observation
from uav_placement.sim.fast_time import Simulation

DEMO, ID = ROOT / "config/demo.yaml", "uav_placement/Placement-v0"
EXAMPLE = runpy.run_path(str(ROOT / "examples/learn_stations.py"))
EAST, STAY = [1, 0, 0], [0, 0, 0]


@pytest.fixture
def mission(tmp_path):
    def write(count=1, fleet=None, **keys):
        document = {
            "area": {"min": [-500, -500], "max": [500, 500]},
            "users": {"generate": {"count": 20, "mobility": "random_waypoint"}},
            "fleet": {"count": count, "base": [0, 0], "pad_spacing_m": 40} | (fleet or {}),
        } | keys
        (path := tmp_path / "mission.yaml").write_text(yaml.safe_dump(document))
        return path

    return write


def situations(env, action, steps):
    env.reset(seed=0)
    return [env.step(action) and env.situation for _ in range(steps)]


@pytest.mark.filterwarnings("error")
def test_the_libraries_own_checkers_have_nothing_to_say(mission):
    path = mission(2)
    check_env(PlacementEnv(str(path), render_mode="rgb_array"))
    parallel_api_test(ParallelPlacementEnv(path, duration_s=100))
    parallel_seed_test(lambda: ParallelPlacementEnv(path))


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_every_shipped_mission_is_rewarded_by_the_evaluator_and_keeps_its_limits(path):
    env = PlacementEnv(path)
    env.reset(seed=7)
    env.action_space.seed(7)
    mission = env.mission.seeded(7)
    crowd = mission_crowd(mission, 7)
    for _ in range(3):
        before = env.situation.positions
        observation, reward, _, _, info = env.step(env.action_space.sample())
        now = env.situation
        held = [bool(name) for name in now.names]
        scenario = replace(mission.scenario(crowd.at(now.time_s)).without_margins(), starts=before[held])
        kinds = scenario.kinds_of(filter(None, now.names))
        truth = evaluate(scenario, now.positions[held], kinds)
        assert reward == truth.objective == env.evaluation().objective
        assert info["expected_coverage"] == truth.expected_coverage
        assert observation in env.observation_space
        assert evaluate(mission.scenario(), now.stations[held], kinds).violations == ()
    assert reward > 0 and any(held)


def test_a_seed_repeats_an_episode_also_in_a_vector_of_environments(mission):
    path, actions = mission(2), np.random.default_rng(0).uniform(-1, 1, (8, 2, 6))

    def rewards(env, actions, seed):
        env.reset(seed=seed)
        return np.array([env.step(action)[1] for action in actions])

    single = gymnasium.make(ID, mission=path)
    first, second, again = (rewards(single, actions[:, seed], seed) for seed in (0, 1, 0))
    assert (first == again).all() and (first != rewards(single, actions[:, 0], 1)).any()
    assert single.reset()[1]["seed"] != single.reset()[1]["seed"]
    for mode in ("sync", "async"):
        vector = gymnasium.make_vec(ID, 2, mode, mission=path, duration_s=50)
        found = rewards(vector, actions, 0)
        vector.close()
        assert np.array_equal(found[:5].T, [first[:5], second[:5]]) and (found[5] == 0).all()  # then it starts again


def test_a_pickled_environment_goes_on_from_where_it_was():
    env = PlacementEnv(DEMO)
    situations(env, EAST * 6, 2)
    copy = pickle.loads(pickle.dumps(env))
    assert copy.step(EAST * 6)[1:] == env.step(EAST * 6)[1:]


def test_the_observation_shows_the_stations_and_where_the_people_are(mission, tmp_path):
    (tmp_path / "people.csv").write_text(
        "id,time,x,y,weight\na,0,400,-400,8\na,1,400,-400,8\na,2,400,-400,8\na,900,400,-400,8\nb,10,-400,100,2\nb,11,-400,100,2\nb,900,-400,100,2\n"
    )
    env = PlacementEnv(mission(users={"file": "people.csv"}), grid=4)
    table, people = split_observation(env.reset()[0])
    assert table.tolist() == [[0, 0, 0, 0, 0, 0, 1, 0]] and people[0, 3] == people.sum() == 1
    for action in ([1, -0.5, 1], STAY, STAY):
        table, people = split_observation(env.step(action)[0])
    assert table[0, :6] == pytest.approx([0.2, -0.1, 26 / 120] * 2) and 0.9 < table[0, 6] < 1 == table[0, 7]
    assert len(env.situation.scenario.users) == 2 and people[2, 0] == 0.25


@pytest.mark.parametrize("grid", [1, 8, 20, 49])
def test_an_observation_of_any_grid_splits_rightly_and_nothing_else_does(mission, grid):
    observation, _ = PlacementEnv(mission(4), grid=grid).reset(seed=0)
    assert [part.shape for part in split_observation(observation)] == [(4, 8), (grid, grid)]
    assert EXAMPLE["act"](np.ones(EXAMPLE["WEIGHTS"]), observation).shape == (12,)
    for other in (np.stack([observation] * 2), observation[1:], 0.7 * observation, 0 * observation, []):
        with pytest.raises(InputError, match="one whole observation"):
            split_observation(other)


def test_a_loaded_mission_serves_as_its_path_does(mission):
    loaded = load_mission(path := mission())
    envs = PlacementEnv(path), PlacementEnv(loaded).spec.make(), gymnasium.make(ID, mission=loaded)
    assert len({env.reset(seed=1)[0].tobytes() for env in envs}) == 1
    assert ParallelPlacementEnv(loaded).possible_agents == ["uav_0"]


def answering(answer, observation):
    return answer or 1 / 0


@pytest.mark.parametrize(
    ("answer", "per_uav", "words", "below"),
    [([0] * 5, False, "3 numbers", 0), ((STAY, None), True, "array of numbers", 0), (None, False, "ZeroDivision", 1)],
)
def test_a_trained_policys_failure_is_located_in_its_function(mission, answer, per_uav, words, below):
    loaded, policy = load_mission(mission()), TrainedPolicy(partial(answering, answer), per_uav=per_uav)
    with pytest.raises(PolicyError, match=words) as raised:
        list(Simulation(loaded, mission_crowd(loaded), policy).run(3))
    assert str(raised.value).endswith(f"({__file__}, line {answering.__code__.co_firstlineno + below})")


def test_a_vehicle_flies_round_a_zone_at_its_speed(mission):
    zone = [[150, -200], [190, -200], [190, 200], [150, 200]]
    env = PlacementEnv(mission(no_fly=[zone], fleet={"speed_m_s": 8}))
    track = np.array([each.positions[0] for each in situations(env, EAST, 15)])
    assert env.mission.airspace.contains(track).all() and track[-1, 0] > 400 and abs(track[:, 1]).max() > 150
    assert np.linalg.norm(np.diff(track, axis=0), axis=1).max() == pytest.approx(80)


def test_a_zone_with_hours_is_closed_for_an_episode_that_reaches_them(mission):
    def later(west):
        corners = [[west, -500], [500, -500], [500, 500], [west, 500]]
        return mission(start="2030-01-01T09:00:00Z", no_fly=[{"polygon": corners, "from": "2030-01-01T09:20:00Z"}])

    short, long = (situations(PlacementEnv(later(200), seconds), EAST, 4)[-1] for seconds in (600, 1800))
    assert short.stations[0, 0] == 400 and 180 < long.stations[0, 0] < 200
    for west in (-100, -500):
        with pytest.raises(InputError, match="shorter duration_s"):
            PlacementEnv(later(west))


def test_wind_slows_a_vehicle_and_drains_it_by_the_power_model(mission):
    env = PlacementEnv(mission(wind={"speed_m_s": 8, "from_deg": 90}))
    before, after = situations(env, EAST, 4)[-2:]
    vehicle = env.mission.fleet.roster[0]
    assert after.positions[0, 0] - before.positions[0, 0] == pytest.approx(10 * (15 - 8))
    used_wh = (before.batteries - after.batteries) * vehicle.battery_wh
    assert used_wh == pytest.approx(vehicle.power.power_w(15) * 10 / 3600)


@pytest.mark.parametrize("spares", [0, 1])
def test_a_vehicle_lands_with_its_reserve_and_a_spare_closes_the_gap(mission, spares):
    env = PlacementEnv(mission(fleet={"battery_wh": 40, "spares": spares}))
    situations(env, EAST, 3)
    steps = [(env.step(STAY)[1], env.situation) for _ in range(120)]
    batteries = np.array([situation.batteries[0] for _, situation in steps])
    assert 0.2 < batteries.min() < 0.6 and np.diff(batteries).max() > 0.3
    assert {situation.names[0] for _, situation in steps} == ({"uav1", "uav2"} if spares else {"uav1", ""})
    assert (min(reward for reward, _ in steps) > 0) == bool(spares)


def test_stations_that_are_sent_to_one_corner_stay_apart(mission):
    env = PlacementEnv(mission(3))
    last = situations(env, [1, 1, 1] * 3, 9)[-1]
    assert (last.stations[:, :2] > 400).all() and evaluate(last.scenario, last.stations).violations == ()


def test_when_too_few_vehicles_can_fly_they_keep_their_stations(mission):
    env = PlacementEnv(mission(7, fleet={"pad_spacing_m": 16}))
    env.reset(seed=0)
    env.action_space.seed(0)
    (names,) = {env.step(env.action_space.sample()) and env.situation.names for _ in range(8)}
    assert names.count("") == 2


def test_each_agent_sees_itself_first_and_one_policy_serves_them_all(mission):
    env, central = ParallelPlacementEnv(mission(3)), PlacementEnv(mission(3))
    (observations, _), _ = env.reset(seed=1), central.reset(seed=1)

    def outwards(observation):
        return np.append(10 * observation[:2], 0.5)

    for _ in range(4):
        stations = TrainedPolicy(outwards, per_uav=True).decide(central.situation)
        actions = {agent: outwards(observations[agent]) for agent in env.agents}
        observations, rewards, *_ = env.step(actions)
        state, reward, *_ = central.step(list(actions.values()))
        assert (env.state() == state).all() and set(rewards.values()) == {reward}
        assert (split_observation(observations["uav_2"])[0][0] == split_observation(state)[0][2]).all()
    assert central.situation.stations == pytest.approx(stations)


def test_a_policy_sees_and_does_the_same_in_simulate(mission):
    env, seen = PlacementEnv(mission(2, no_fly=[[[400, -500], [500, -500], [500, 500], [400, 500]]])), []

    def to_fixed_places(observation):
        seen.append(observation)
        return 3 * ([(-0.4, 0.3, 0.5), (0.5, 0.1, 0.4)] - split_observation(observation)[0][:, :3])

    observation, _ = env.reset(seed=3)
    for _ in range(13):
        observation = env.step(to_fixed_places(observation))[0]
    quick, seen = seen, []
    flight = Simulation(env.mission, mission_crowd(env.mission, 3), TrainedPolicy(to_fixed_places), 3)
    next(tick for tick in flight.run(200) if len(seen) == 13)
    for step, tolerance in ((0, 1e-6), (12, 0.02)):
        (table, people), (flown, people_flown) = split_observation(quick[step]), split_observation(seen[step])
        assert flown == pytest.approx(table, abs=tolerance) and abs(people - people_flown).mean() < 0.02


def test_the_example_learns(mission, capsys):
    path = mission(
        2,
        radio={"link": "range", "radius_m": 200},
        users={"generate": {"count": 40, "layout": "clustered", "clusters": 2}},
    )
    weights, env = EXAMPLE["train"](path, 2, 100), PlacementEnv(path, 100)
    before, after = (
        [EXAMPLE["mean_reward"](env, each, seed) for seed in range(1000, 1004)] for each in (0 * weights, weights)
    )
    assert np.mean(after) > np.mean(before) + 0.2


def test_a_frame_shows_the_fleet_moving():
    env = PlacementEnv(DEMO, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    situations(env, EAST * 6, 3)
    assert first.shape == (800, 720, 3) and first.dtype == np.uint8 and (first != env.render()).mean() > 0.01


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        (
            {"users": {"cot": "udp:127.0.0.1:6969"}, "origin": {"lat": 47, "lon": 8, "alt_amsl": 0}},
            {},
            "needs 'file' or 'generate'",
        ),
        ({"fleet": {"battery_wh": 2}}, {}, "larger batteries"),
        ({}, {"period_s": 0}, "period_s"),
        ({}, {"duration_s": float("nan")}, "duration_s"),
        ({}, {"grid": 2.5}, "grid"),
        ({}, {"render_mode": "human"}, "rgb_array"),
    ],
)
def test_what_cannot_work_is_refused_at_once(mission, keys, options, message):
    with pytest.raises(InputError, match=message):
        PlacementEnv(mission(**keys), **options)


def test_bad_actions_are_refused_and_large_ones_are_clipped(mission):
    env, agents = PlacementEnv(mission()), ParallelPlacementEnv(mission(), duration_s=10)
    for action, message in (([0, 0], "3 numbers"), ([np.nan, 0, 0], "NaN")):
        with pytest.raises(InputError, match=message):
            env.step(action)
    assert situations(env, [50, 0, 0], 1)[0].stations[0, 0] == 100
    agents.reset()
    with pytest.raises(InputError, match="uav_0"):
        agents.step({"uav1": STAY})
    agents.step({"uav_0": STAY})
    with pytest.raises(gymnasium.error.ResetNeeded):
        agents.step({"uav_0": STAY})


def test_without_the_extra_the_import_says_what_to_install():
    script = "import sys; sys.modules['pettingzoo'] = None; import uav_placement.gym"
    assert (
        "pip install '.[gym]'" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


def test_the_manuals_examples_run(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    for block in blocks("docs/reference/learning.md", "python")[:2]:
        exec(block, {})
    assert "reward" in capsys.readouterr().out
