"""An order gets to each bridge once, however discovery goes."""

import os
import signal
import threading
import time

from std_srvs.srv import Trigger
from support.flights import by_hand, operating, small_mission, wait_for

from uav_placement.fleet.standing_order import StandingOrder
from uav_placement.fleet.state import Order, Reply
from uav_placement.nodes.orders.calls import (
    FLEET_ORDER,
    Calls,
    FleetOrderService,
    answer_pings,
    read_fleet_order,
    with_reply,
)
from uav_placement.nodes.orders.delivery import OrderBook, OrderInbox, read_orders
from uav_placement.nodes.orders.operator import Operator


def test_the_fleets_order_waits_for_a_bridge_that_is_late(tmp_path):
    with by_hand(tmp_path, 1) as (site, operator):
        site.nodes("planner")
        bridge = site.nodes("bridge:uav1")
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
    book, taken = OrderBook(["uav1"]), {"uav1": [], "uav2": []}
    inboxes = [OrderInbox(name, lambda order, _, name=name: taken[name].append(order)) for name in taken]
    for order in (Order.HOLD, Order.RESUME, Order.HOLD):
        book.give(order, StandingOrder().after(order), None)
        for inbox in inboxes:
            inbox.hear(read_orders(book.to_message()))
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
        calls = Calls(operator, ["uav1"], Order.START, 30)
        wait_for(calls.is_done, "the answer")
    assert calls.replies() == {"uav1": Reply(True, "start")}
    assert heard[0] == "ping" and heard.count("start") == 1


def test_a_short_timeout_still_finds_a_bridge_whose_announcements_were_missed(tmp_path):
    def answer(request, response):
        return with_reply(response, Reply(True, read_fleet_order(request).value))

    def announce():
        bridge.create_service(FleetOrderService, f"uav1/{FLEET_ORDER}", answer)
        answer_pings(bridge, "uav1")

    with operating(tmp_path, small_mission(1)) as (_, bridge):
        operator, said = Operator(bridge.context, "", timeout_s=1), []
        threading.Timer(4, announce).start()
        reply = operator.order(Order.LAND, [], said.append)
        operator.destroy_node()
    assert reply == Reply(True, "uav1: land")
    assert said == ["The planner does not answer; ordering each bridge."]
