"""One real autopilot in simulation, flown as hardware over a radio that can fail, with a pilot beside it."""

import math
import os
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from support.arducopter import arducopter
from support.flights import crowds, operating, small_mission, wait_for
from support.relay import Relay
from support.sitl import Witness, px4
from uav_placement.files.mission import load_mission

SPEED = 4.0
CROWD = (-90, 0)


class FieldDay:
    def __init__(self, directory, kind, stack, **keys):
        self.directory, self.kind = directory, kind
        self.relay = stack.enter_context(Relay())
        fleet = {"vehicles": [{"url": self.relay.url}]} | keys.pop("fleet", {})
        self.site, self.operator = stack.enter_context(operating(directory, small_mission(1, fleet=fleet, **keys)))
        self.mission = load_mission(self.site.mission)
        self._power = stack.enter_context(ExitStack())
        self.pilot = None

    def switch_on(self, height_error_m=0.0, speed=SPEED, **parameters):
        """Or off and on again."""
        self._power.close()
        origin = self.mission.origin
        self.pilot = self._power.enter_context(Witness(origin))
        alt_amsl = origin.alt_amsl + height_error_m
        if self.kind == "px4":
            mission = replace(self.mission, origin=replace(origin, alt_amsl=alt_amsl))
            started = px4(mission, "uav1", self.directory, self.relay.port, speed, self.pilot.port, **parameters)
        else:
            where = (origin.lat, origin.lon, alt_amsl)
            started = arducopter(self.directory, *where, 1, self.relay.port, speed, self.pilot.port, **parameters)
        self._power.enter_context(started)
        self.until(lambda: self.pilot.mode, "the autopilot to boot")

    def shell(self, module, *arguments):
        """A command of PX4's own console."""
        program = Path(os.environ["PX4_BUILD_DIR"], "bin", f"px4-{module}")
        return subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=True).stdout

    def run(self, *command):
        process = self.site.command(command[0], self.site.mission, *command[1:])
        return process.wait(100), process.output()

    def configure(self):
        status, output = self.run("configure", "--yes", "--timeout", 60)
        assert status == 0, output

    def set(self, **parameters):
        """As a fault does, behind the bridge's back."""
        for name, value in parameters.items():
            if self.kind == "px4":
                self.shell("param", "set", name, value)
            else:
                self.pilot.set_float(1, name, value)

    def until_go(self):
        wait_for(lambda: self.run("check", "--timeout", 30)[0] == 0, "go", 120)

    def connect(self):
        if self.kind != "px4":
            self.configure()
            self.until_go()
        self.flight = self.site.fly("hardware")
        self.until(lambda: self.state and self.state.can_start, "the check in the bridge")

    def fly_to_the_crowd(self):
        self.connect()
        self.operator.users = crowds(CROWD)
        assert self.order("start") == "uav1: confirmed: cleared for take-off"
        self.until_over(CROWD)

    def until_over(self, centre):
        self.until(lambda: self.operator.is_over(centre) and not self.state.waypoints, f"it to hover over {centre}")

    @property
    def state(self):
        return self.operator.state("uav1")

    def order(self, name, to="fleet"):
        return self.operator.order(f"{to}/{name}").message

    def until(self, condition, what, timeout_s=60):
        try:
            return wait_for(lambda: self.pilot.listen() or condition(), what, timeout_s)
        except AssertionError as error:
            error.args = (*error.args, self.state, *self.operator.events[-8:])
            raise

    def stays(self, condition, seconds):
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self.pilot.listen()
            assert condition()
            time.sleep(0.05)

    def until_down(self, timeout_s=120):
        """Returns how far from its pad, by the simulator's true position."""
        self.until(lambda: not self.pilot.armed, "it to disarm", timeout_s)
        return math.hypot(*self.pilot.position[:2])

    def alarms(self):
        return "\n".join(event for event in self.operator.events if "Last position" in event)

    def ends(self):
        """Returns the exit status of `fly`."""
        self.order("return")
        return self.flight.wait(120)


@contextmanager
def field_day(directory, kind="px4", **keys):
    with ExitStack() as stack:
        yield FieldDay(directory, kind, stack, **keys)
