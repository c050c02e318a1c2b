"""Crewed traffic from a built-in vehicle, through its bridge and the planner, to the views."""

import io
import math
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace

import pytest
import shapely

pytest.importorskip("rclpy", reason="rclpy is not installed")

from diagnostic_msgs.msg import DiagnosticStatus
from rich.console import Console
from rich.live import Live
from support.aircraft_reports import adsb_vehicle
from support.airfield import SITE, speaker
from support.flights import by_hand, wait_for
from support.relay import LOOPBACK, bound_socket, waiting
from support.relayed import Computer

from uav_placement.cli import fly_console
from uav_placement.fleet.crewed.picture import Track, TrafficAlarm, TrafficPicture
from uav_placement.fleet.crewed.sightings import Datum, ReceiverNews, Sighting
from uav_placement.fleet.state import AlarmKind
from uav_placement.model.site.volumes import Source, Volume
from uav_placement.nodes import traffic_topics
from uav_placement.nodes.mission_node import NEWEST, MissionNode
from uav_placement.nodes.watchers import traffic_watch


def test_a_picture_comes_through_its_message_whole():
    volume = Volume(shapely.box(0, 0, 10, 10), source=Source.CREWED)
    track = Track("4B43AA", "RGA1", (1.0, 2.0, 3.0), (40.0, 0.0, 0.0), math.inf, 1.0, True, volume)
    picture = TrafficPicture((track, track._replace(volume=None)), (TrafficAlarm(AlarmKind.TRAFFIC, "4B43AA", "text"),))
    message = traffic_topics.picture_to_message(picture)
    assert traffic_topics.picture_from_message(message) == picture
    message.values[0].value = "[1]"
    assert traffic_topics.picture_from_message(message) is None


def test_traffic_passes_the_gateway_both_ways_and_rings_while_it_can_be_acknowledged(tmp_path, monkeypatch):
    monkeypatch.setattr(fly_console, "_BELL_PERIOD_S", 0.0)
    screen, heard = io.StringIO(), []
    console = Console(file=screen, force_terminal=True, width=200, _environ={})
    alarm = TrafficAlarm(AlarmKind.TRAFFIC, "4B43AA", "Aircraft [/b]1 is near")
    news = ReceiverNews("uav1", (Sighting("4B43AA", (1.0, 2.0), None, Datum.GNSS),), has_receiver=True)
    with ExitStack() as stack:
        ground = Computer(stack, tmp_path, partial(MissionNode, "planner"), "fleet")
        make_console = partial(fly_console.FlightConsole, console, Live(console=console), False, None)
        companion = Computer(stack, tmp_path, make_console, "uav1", ground.socket.getsockname())
        traffic_topics.listen_to_sightings(ground.node, heard.append)
        show = traffic_topics.picture_publisher(ground.node)
        sender = traffic_topics.SightingsSender(companion.node, "uav1", SimpleNamespace(take_news=lambda uav: news))

        def shown(*alarms):
            sender.send()
            show(TrafficPicture(alarms=alarms))
            ground.run()
            companion.run()
            return "".join(map(str, companion.node.screen().renderables[1:]))

        wait_for(lambda: alarm.text in shown(alarm) and heard and screen.getvalue().count("\a") > 1, "the bell", 30)
        assert heard[0] == news
        wait_for(lambda: not shown(alarm._replace(acknowledged=True)), "silence", 30)
        wait_for(lambda: shown(alarm), "the next alarm", 30)
        monkeypatch.setattr(traffic_watch, "_SILENCE_S", -1.0)
        assert not shown(alarm)


def test_an_aircraft_that_a_vehicle_hears_is_in_the_planners_picture(tmp_path):
    """The report reaches the vehicle by way of a ground station."""
    with bound_socket() as station:
        settings = {"ground_station_url": f"udpout:{LOOPBACK}:{station.getsockname()[1]}"}
        with by_hand(tmp_path, 1, mavlink=settings) as (site, operator):
            messages = []

            operator.create_subscription(DiagnosticStatus, "fleet/traffic", messages.append, NEWEST)
            site.nodes("planner", "bridge:uav1")
            _, bridge = wait_for(lambda: next(waiting(station), None), "the bridge")
            receiver = speaker(250, 1, lambda data: station.sendto(data, bridge))

            def tracks():
                receiver.send(adsb_vehicle(SITE, (2000.0, 0.0, 300.0), (0.0, 0.0)))
                return messages and traffic_topics.picture_from_message(messages[-1]).tracks

            (track,) = wait_for(tracks, "the track", 30)
            assert track.label == "RGA1" and math.dist(track.position, (2000, 0, 300)) < 5
