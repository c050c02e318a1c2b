"""The only way from the onboard logic to the aircraft: a command that the state does not allow goes nowhere."""

from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.onboard.aircraft import Aircraft
from uav_placement.fleet.onboard.authority import ACTS
from uav_placement.fleet.onboard.states import Act, State
from uav_placement.model.arrays import Point3


class CommandGate:
    def __init__(self, aircraft: Aircraft, state: State) -> None:
        self._aircraft = aircraft
        self.state = state

    def store_route(self, route: LostLinkRoute) -> None:
        """It moves nothing, so every state may."""
        self._aircraft.store_route(route)

    def take_off(self, z: float) -> None:
        if Act.TAKE_OFF in ACTS[self.state]:
            self._aircraft.take_off(z)

    def go_to(self, point: Point3, speed_m_s: float) -> None:
        if Act.GO_TO in ACTS[self.state]:
            self._aircraft.go_to(point, speed_m_s)

    def pause(self) -> None:
        if Act.PAUSE in ACTS[self.state]:
            self._aircraft.pause()

    def return_home(self) -> None:
        if Act.RETURN in ACTS[self.state]:
            self._aircraft.return_home()

    def land(self) -> None:
        if Act.LAND in ACTS[self.state]:
            self._aircraft.land()

    def reclaim(self) -> None:
        if Act.RECLAIM in ACTS[self.state]:
            self._aircraft.reclaim()
