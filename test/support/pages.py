"""The operator's page on its real server, fed by hand and without ROS."""

import http.client
import json
import threading
from contextlib import contextmanager

from support.records import USERS, vehicles_at
from uav_placement.fleet.state import Reply
from uav_placement.nodes.page.feed import PageFeed
from uav_placement.nodes.page.page_link import LOOPBACK, new_secret
from uav_placement.nodes.page.server import PageServer
from uav_placement.nodes.page.snapshot import Snapshot


def snapshot_of(vehicles=None, **changes):
    vehicles = vehicles_at(30) if vehicles is None else vehicles
    ages = {"status_ages_s": {state.name: 0.1 for state in vehicles}, "planner_age_s": 0.1}
    live = ages | {"link_ages_s": {state.name: 0.0 for state in vehicles}, "coverage": 0.75}
    return Snapshot(30.0, vehicles, **live | changes)


class Delivery:
    """Answers once it is given a `reply`."""

    def __init__(self, order, target, reply):
        self.sent, self.reply, self.is_closed = (order.value, target), reply, False

    def advance(self, snapshot):
        return self.reply

    def supersede(self, names):
        pass

    def close(self):
        self.is_closed = True


class Page:
    """A thread stands in for the node, and can be stalled by holding `turn`."""

    def __init__(self, mission, **server_settings):
        self.server = PageServer(LOOPBACK, 0, new_secret(), **server_settings)
        self.feed = PageFeed(self.server.exchange, mission, False, lambda: USERS, self._deliver)
        self.snapshot, self.reply, self.deliveries = snapshot_of(), Reply.confirmed("done"), []
        self.host, self.secret = f"{LOOPBACK}:{self.server.link.port}", self.server.link.secret
        self.turn, self.stopping = threading.Lock(), threading.Event()
        self.show(self.snapshot)

    @property
    def sent(self):
        return [delivery.sent for delivery in self.deliveries]

    def show(self, snapshot):
        with self.turn:
            self.snapshot = snapshot
            self.feed.update(snapshot)

    def run(self, period_s):
        while not self.stopping.wait(period_s):
            with self.turn:
                self.feed.update(self.snapshot)

    def request(self, method, path, body=None, headers=None):
        """A header of None is left out."""
        own = {"Host": self.host} | (headers or {})
        connection = http.client.HTTPConnection(self.host, timeout=30)
        try:
            connection.request(method, path, body, {name: value for name, value in own.items() if value is not None})
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def state(self):
        return json.loads(self.request("GET", "/state.json").body)

    def post(self, body, headers=None, path="/order"):
        """As the page does. Returns the status and the answer."""
        own = {"Origin": f"http://{self.host}", "Authorization": f"Bearer {self.secret}"}
        own["Content-Type"] = "application/json"
        response = self.request("POST", path, body, own | (headers or {}))
        return response.status, json.loads(response.body)

    def order(self, order, target="fleet", headers=None, **more):
        return self.post(json.dumps({"order": order, "target": target, "stamp": self.state()["stamp"]} | more), headers)

    def _deliver(self, order, target):
        self.deliveries.append(Delivery(order, target, self.reply))
        return self.deliveries[-1]


@contextmanager
def serving(mission, period_s=0.005, **server_settings):
    page = Page(mission, **server_settings)
    node = threading.Thread(target=page.run, args=(period_s,))
    node.start()
    try:
        yield page
    finally:
        page.stopping.set()
        node.join()
        page.feed.close()
        page.server.close()
