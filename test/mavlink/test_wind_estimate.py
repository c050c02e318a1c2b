"""The autopilots' estimates of the wind."""

import math
from types import SimpleNamespace

import pytest
from support.airfield import SITE, Airfield

from uav_placement.mavlink.vehicle.autopilots import ArduCopter, Px4
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.vehicle.streams import StreamRateControl, stream_rates
from uav_placement.mavlink.wire.protocol import mavlink


def px4_says(north, east):
    return mavlink.MAVLink_wind_cov_message(0, north, east, 0, 0.1, 0, math.nan, 0, 0)


@pytest.mark.parametrize(
    ("message", "wind"),
    [
        (px4_says(3, -4), (-4, 3)),
        (px4_says(math.nan, 1), None),
        (px4_says(math.inf, math.nan), None),
        (mavlink.MAVLink_wind_message(-90, 7, 0), (7, 0)),
        (mavlink.MAVLink_wind_message(-180, 0, 0), None),
        (mavlink.MAVLink_wind_message(math.inf, 7, 0), None),
        (mavlink.MAVLink_wind_message(0, math.nan, 0), None),
    ],
)
def test_what_the_messages_mean(message, wind):
    readings = Readings(SITE)
    readings.armed = True
    readings.take(message, 100.0)
    assert readings.wind_m_s(101.0) == (wind and pytest.approx(wind))
    assert readings.wind_m_s(200.0) is None


def test_the_estimate_reaches_the_bridge_in_flight(monkeypatch):
    with Airfield(monkeypatch) as field:
        vehicle, aircraft = field.add_vehicle(), field.add_bridge()
        vehicle.airframe.wind = (3.0, -4.0)
        field.until(lambda now: now.ready)
        assert aircraft.telemetry().wind_m_s is None
        field.take_off()
        field.until(lambda now: now.wind_m_s and math.dist(now.wind_m_s, (3, -4)) < 1)


@pytest.mark.parametrize(("autopilot", "name"), [(Px4, "WIND_COV"), (ArduCopter, "WIND")])
def test_a_silent_estimate_is_asked_for_about_once_a_minute(autopilot, name):
    rates, keeper = stream_rates(1200, False, 1.0, autopilot.target_message), StreamRateControl()
    wind = getattr(mavlink, f"MAVLINK_MSG_ID_{name}")
    slow_link = SimpleNamespace(bytes_per_s=5760, is_full=False)
    requests = [keeper.next_request(tenth / 10, {wind: rates[wind]}, 1.0, slow_link) for tenth in range(1500)]
    assert sum(request is not None for request in requests) == 3
