"""An order gets to each bridge once, however discovery goes."""

import os
import signal
import threading
import time
from concurrent.futures import Future

import pytest
from std_srvs.srv import Trigger
from support.flights import by_hand, operating, small_mission, wait_for

from uav_placement.fleet.orders import FLEET, NO_ANSWER, NOT_SENT, SUPERSEDED, StandingOrder
from uav_placement.fleet.state import Order, Reply
from uav_placement.nodes.orders.broadcast import OrderInbox, OrderOutbox, read_orders
from uav_placement.nodes.orders.calls import Call, Calls, offer_orders
from uav_placement.nodes.orders.operator import Operator


def offer(node, name, answers):
    """Returns the list of the orders that come, each with whether it is to the fleet."""
    heard = []

    def obey(order, is_to_fleet, alarms):
        heard.append((order, is_to_fleet))
        (answered := Future()).set_result(answers)
        return answered

    offer_orders(node, name, obey)
    return heard


def test_the_fleets_order_waits_for_a_bridge_that_is_late(tmp_path):
    with by_hand(tmp_path, 1) as (site, operator):
        site.nodes("planner")
        bridge = site.nodes("bridge:uav1", speed=8)
        wait_for(lambda: operator.state("uav1") and operator.state("uav1").can_start, "the vehicle")
        assert operator.order("fleet/hold").success
        client = operator.create_client(Trigger, "fleet/resume")
        wait_for(client.service_is_ready, "the service")
        os.kill(bridge.pid, signal.SIGSTOP)
        answer = client.call_async(Trigger.Request())
        time.sleep(3.5)  # as long as a missed announcement keeps two nodes apart
        os.kill(bridge.pid, signal.SIGCONT)
        wait_for(answer.done, "the answer")
        assert answer.result().success, answer.result().message

        os.kill(bridge.pid, signal.SIGKILL)
        assert operator.order("fleet/hold").message == "uav1: unconfirmed: no answer"


def test_a_bridge_takes_repeated_orders_once_and_in_turn():
    outbox, taken = OrderOutbox(["uav1"]), {"uav1": [], "uav2": []}
    inboxes = [OrderInbox(name, lambda order, *_, name=name: taken[name].append(order)) for name in taken]
    for order in (Order.HOLD, Order.RESUME, Order.HOLD):
        outbox.give(order, StandingOrder().after(order), None)
        for inbox in inboxes:
            inbox.hear(read_orders(outbox.to_message()))
    assert taken == {"uav1": [Order.HOLD, Order.RESUME, Order.HOLD], "uav2": []}


def test_a_call_goes_out_once_and_only_after_an_answered_ping(tmp_path):
    heard = []

    def serve(name):
        def answer(request, response):
            heard.append(name)
            return Trigger.Response(success=True, message=name)

        operator.create_service(Trigger, f"uav1/{name}", answer)

    with operating(tmp_path, small_mission(1)) as (_, operator):
        serve("ping")
        serve("start")
        call = Call(operator, "uav1", "start", Trigger, Trigger.Request(), 30)
        wait_for(call.is_done, "the answer")
    assert call.response.message == "start"
    assert heard[0] == "ping" and heard.count("start") == 1


def test_other_programs_get_words_and_ours_get_each_vehicles_reply(tmp_path):
    holding, taken = Reply.confirmed("holding"), Reply.refused("a pilot has it")
    with operating(tmp_path, small_mission(1)) as (_, node):
        offer(node, FLEET, answers := {"a": holding, "b": taken, "c": holding})
        heard = offer(node, "b", {"b": taken})
        response = node.order("fleet/hold")
        assert (response.success, response.message) == (False, "a, c: confirmed: holding; b: refused: a pilot has it")
        assert node.order("b/land").message == "refused: a pilot has it" and heard == [(Order.LAND, False)]
        calls = Calls(node, [FLEET], Order.HOLD, 30, lambda: ["b"])
        wait_for(calls.is_done, "the answer")
        assert calls.replies() == answers and len(heard) == 1


@pytest.mark.parametrize("is_known_to_be_silent", [False, True])
def test_without_a_planner_an_order_goes_to_each_bridge_that_has_no_newer_one(tmp_path, is_known_to_be_silent):
    flying = {"a": Reply.confirmed("flying")}
    with operating(tmp_path, small_mission(1)) as (_, node):
        heard = [offer(node, name, answers) for name, answers in ((FLEET, {}), ("a", flying), ("b", {}), ("c", {}))]
        calls = Calls(node, [FLEET], Order.START, 30, lambda: ["a", "b", "c"])
        calls.supersede(["b"])
        wait_for(lambda: calls.is_done(has_planner=not is_known_to_be_silent), "the answers")
    assert calls.replies() == flying | {"b": SUPERSEDED, "c": NO_ANSWER}
    start = [(Order.START, True)]
    assert heard == [[] if is_known_to_be_silent else start, start, [], start]


def test_an_order_that_found_no_bridge_is_refused_since_it_will_never_happen(tmp_path):
    with operating(tmp_path, small_mission(1)) as (_, node):
        offer(node, "mute", {})
        calls = Calls(node, ["mute", "typo"], Order.HOLD, 1)
        wait_for(calls.is_done, "the answers")
    assert calls.replies() == {"mute": NO_ANSWER, "typo": NOT_SENT}


def test_a_short_timeout_still_finds_a_bridge_whose_announcements_were_missed(tmp_path):
    landing = {"uav1": Reply.confirmed("landing")}
    with operating(tmp_path, small_mission(1)) as (_, bridge):
        operator, said = Operator(bridge.context, "", timeout_s=1), []
        threading.Timer(4, offer, (bridge, "uav1", landing)).start()
        answers = operator.order(Order.LAND, [], said.append)
        operator.destroy_node()
    assert answers == landing and said == ["The planner does not answer; ordering each bridge."]


def test_a_mark_that_nobody_answers_points_to_the_namespace(tmp_path):
    with operating(tmp_path, small_mission()) as (site, _):
        command = site.command("mark", "remove", "spot1", "--namespace", "nobody", "--timeout", "1")
        assert command.wait(60) == 1 and "--namespace" in command.output()
