"""The end of a flight on the page: where each vehicle came down, and the report."""

import math
import time
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from uav_placement.fleet.state import VehicleState, place_text
from uav_placement.model.arrays import Point3
from uav_placement.model.errors import RunError
from uav_placement.model.site.origin import Origin
from uav_placement.nodes.page.exchange import Document, Exchange
from uav_placement.nodes.page.page_link import PageLink
from uav_placement.nodes.page.server import PageServer
from uav_placement.nodes.page.snapshot import Snapshot

WATCHED_FILE = Path("logs", "page.watched")  # in the record; the page's node leaves it if a browser was looking
_NEAR_PAD_M = 15.0
_QUIET_S, _FIRST_BROWSER_S, _LONGEST_S = 1.5, 10.0, 30.0


class Landings:
    def __init__(self, origin: Origin | None) -> None:
        self._origin = origin
        self._pads: dict[str, Point3] = {}  # those that it has seen each vehicle leave, wherever the mission has them

    def update(self, vehicles: Sequence[VehicleState]) -> None:
        for state in vehicles:
            if state.airborne and (pad := state.diverted_from or state.home):
                self._pads[state.name] = pad

    def troubles(self, snapshot: Snapshot) -> list[str]:
        """A sentence for each vehicle that is not safely home."""
        return [text for state in snapshot.vehicles if (text := self._trouble(state, state.name in snapshot.flying))]

    def _trouble(self, state: VehicleState, is_flying: bool) -> str:
        if state.position is None:
            return f"Nothing is known of where {state.name} is."
        place, pad = place_text(self._origin, state.position), self._pads.get(state.name, state.position)
        if is_flying:
            return f"{state.name} was last known to be in the air, at {place}."
        if state.mishap:
            return f"{state.name} was grounded: {state.mishap}. It is at {place}."
        away_m = math.dist(pad[:2], state.position[:2])
        return f"{state.name} landed {away_m:.0f} m from its pad, at {place}." if away_m > _NEAR_PAD_M else ""


def hand_over_report(
    link: PageLink, directory: Path, report: Path | None, safety: Sequence[str], summary: Sequence[str]
) -> None:
    """The report is made after the page's node has gone. So `fly` serves it, until the open pages have taken it."""
    if not (directory / WATCHED_FILE).exists():
        return
    exchange, began_at = Exchange(), time.monotonic()
    last_word = {"safety": safety, "summary": summary, "path": report and str(report)}
    exchange.documents["/state.json"] = Document.of({"report": last_word})
    # Nothing of this may spoil the end of a flight, whose terminal has said where the report is.
    with suppress(OSError, RunError):
        (directory / WATCHED_FILE).unlink()
        if report:
            exchange.guarded["/report"] = Document(report.read_bytes(), "text/plain; charset=utf-8")
        with closing(PageServer(link.host, link.port, link.secret, exchange)) as server:
            while (waited_s := time.monotonic() - began_at) < _LONGEST_S:
                is_awaited = exchange.unread_s == math.inf and waited_s < _FIRST_BROWSER_S
                if not (is_awaited or server.is_busy or exchange.unread_s < _QUIET_S):
                    return
                time.sleep(0.1)
