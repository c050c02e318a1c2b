"""What a fleet with several pools of packs is told about its spares and its packs."""

import pytest
from support.fast_flights import document
from support.manual import ROOT
from support.missions import mission_from

from uav_placement import load_mission
from uav_placement.model.users import StillCrowd, Users
from uav_placement.sim.fast_time import Simulation
from uav_placement.sim.mobility import mission_crowd


def small_fleet(spares):
    """Each vehicle has a pool of its own, so its relief comes from another pool."""
    names = [f"uav{number}" for number in range(1, 3 + spares)]
    pools = [{"count": 12, "chargers": 1, "charge_min": 10, "vehicles": [name]} for name in names]
    fleet = {"spares": spares, "battery_wh": 70, "swap_time_s": 240, "packs": pools}
    keys = document(2, stand_off=False, altitude={"min": 15, "max": 35}, fleet=fleet)
    return Simulation(mission_from(keys), StillCrowd(Users.at_points([(-130, 60), (140, 40)])))


def advice(simulation):
    for tick in simulation.run(60):
        if simulation.loop.packs.advice:
            return f"{simulation.loop.outlook.advice} {' '.join(event.text for event in tick.events)}"


@pytest.mark.parametrize("spares", [0, 2])
def test_the_two_messages_agree_about_the_spares(spares):
    text = advice(small_fleet(spares))
    assert "keep up 2 of 2 stations without end" in text
    assert ("has enough" in text, "too few spares" in text) == (bool(spares), not spares)


def test_the_flood_is_promised_only_what_its_three_days_deliver():
    """In that flight, one of the four stations is given up at times, and a few reliefs come late."""
    mission = load_mission(ROOT / "config/flood.yaml").seeded(0)
    text = advice(Simulation(mission, mission_crowd(mission, 0)))
    assert "has enough, but short gaps can occur" in text and "too few spares" not in text
    assert "keep up 3 of 4 stations without end; the packs of quad1" in text
