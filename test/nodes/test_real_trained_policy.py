"""A policy that was trained in the environment flies real PX4, from the example's own file."""

import json
import runpy

import numpy as np
import pytest
from support.flights import operating, small_mission, wait_for
from support.manual import ROOT
from support.sitl import needs_px4

from uav_placement.gym import PlacementEnv

pytestmark = needs_px4
EXAMPLE = ROOT / "examples/learn_stations.py"


def test_px4_serves_the_people_as_the_environment_promised(tmp_path):
    people = {"generate": {"count": 30, "layout": "clustered", "clusters": 2, "cluster_spread_m": 40}}
    document = small_mission(2, users=people, radio={"link": "range", "radius_m": 150}, planner={"seed": 1000})
    example, weights_file = runpy.run_path(str(EXAMPLE)), tmp_path / "weights.json"
    with operating(tmp_path, document) as (site, operator):
        weights = example["train"](site.mission, 8, 200)
        weights_file.write_text(json.dumps(weights.tolist()))
        env = PlacementEnv(site.mission, 200)
        at_the_pads, promised = (
            example["mean_reward"](env, each, 1000) and env.evaluation().coverage for each in (0 * weights, weights)
        )
        flight = site.fly("px4-sih", "--speed", 2, "--policy", f"{EXAMPLE}:weights={weights_file}")
        operator.wait_for_phase("flying")
        start_s = operator.planner.time_s
        wait_for(lambda: operator.planner.time_s > start_s + 200, "as long as the episode", 400)
        coverage, flown = operator.coverage, np.array([operator.positions[name] for name in site.names])
        operator.order("fleet/return")
        assert flight.wait(300) == 0
        summary = site.summary()
    print(*operator.events, flown, env.situation.positions, sep="\n")
    print(f"coverage: {at_the_pads:.2f} at the pads, {promised:.2f} in the environment, {coverage:.2f} on PX4")
    assert promised > at_the_pads + 0.3 and coverage == pytest.approx(promised, abs=0.1)
    assert summary["min_separation_m"] >= 15 and not summary["left_in_the_air"]
