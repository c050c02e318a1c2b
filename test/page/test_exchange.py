import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from uav_placement.nodes.page.exchange import Exchange, Refusal


def test_an_action_that_fails_is_answered_and_the_node_goes_on():
    exchange = Exchange()
    exchange.actions["/mark"] = lambda body: {"x": float(body["x"])}
    with ThreadPoolExecutor() as browser:
        asked = browser.submit(exchange.ask, "/mark", {"x": 10**400, "stamp": time.monotonic()})
        while not asked.done():
            exchange.run_actions()
    with pytest.raises(Refusal, match="it failed"):
        asked.result()
