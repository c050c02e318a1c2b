"""Three real PX4 for hours, with battery swaps, wind and a fault every ten minutes. It needs PX4_BUILD_DIR."""

import argparse
import itertools
import math
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from support.flights import descendants_of, operating, wait_for

from uav_placement.files.mission import load_mission
from uav_placement.nodes.ros import keep_discovery_local

FAULT_PERIOD_S = 600
FAULT_LASTS_S = 90
SETTLED_AFTER_S = 1200
WIND_M_S = {"SIH_WIND_N": 4, "SIH_WIND_E": 3}
MISSION = {
    "origin": {"lat": 47.397742, "lon": 8.545594, "alt_amsl": 490},
    "area": {"min": [-400, -400], "max": [400, 400]},
    "altitude": {"min": 20, "max": 60},
    "users": {"generate": {"count": 100, "mobility": "random_waypoint"}},
    "radio": {"link": "range", "radius_m": 200},
    "fleet": {"count": 3, "base": [0, 0], "pad_spacing_m": 40, "battery_wh": 70, "swap_time_s": 60},
}


class Soak:
    """Each fault is a generator: it strikes, yields while it lasts, and is then mended."""

    def __init__(self, site, operator, flight):
        self.site, self.operator, self.flight = site, operator, flight
        self.origin = load_mission(site.mission).origin

    def shell(self, uav, module, *arguments):
        program = Path(os.environ["PX4_BUILD_DIR"], "bin", f"px4-{module}")
        command = [program, "--instance", self.site.names.index(uav), *arguments]
        subprocess.run(list(map(str, command)), capture_output=True, check=True)

    def processes(self):
        """Ours, by the nodes that they host."""
        hosts = {pid: line.split("\0") for pid, line in descendants_of(self.flight.pid).items() if "nodes.host" in line}
        return {"fly": self.flight.pid} | {words[3].split(":")[0]: pid for pid, words in hosts.items()}

    def pilots_return(self, uav):
        self.shell(uav, "commander", "mode", "auto:rtl")
        yield

    def pilots_landing(self, uav):
        self.shell(uav, "commander", "mode", "auto:land")
        yield

    def link_loss(self, uav):
        number = self.site.names.index(uav)
        self.shell(uav, "mavlink", "stop", "-u", 14580 + number)
        yield
        self.shell(uav, "mavlink", "start", "-x", "-u", 14580 + number, "-m", "onboard", "-o", 14540 + number)

    def fence(self, uav):
        self.shell(uav, "param", "set", "GF_MAX_VER_DIST", 15)
        yield
        self.shell(uav, "param", "set", "GF_MAX_VER_DIST", 0)

    def silent_planner(self, uav):
        planner = self.processes()["planner"]
        os.kill(planner, signal.SIGSTOP)
        yield
        os.kill(planner, signal.SIGCONT)

    def battery_failing_fast(self, uav):
        self.shell(uav, "param", "set", "SIM_BAT_DRAIN", 700)
        yield
        self.shell(uav, "param", "set", "SIM_BAT_DRAIN", 1500)

    def crew(self):
        """What an operator does once a fault is over."""
        for name in self.site.names:
            state = self.operator.state(name)
            if state.taken_by and not state.returning and self.operator.statuses[name].mode != "Land":
                self.operator.order(f"{name}/resume")

    def run(self, duration_s):
        kinds = (
            *(self.pilots_return, self.link_loss, self.fence),
            *(self.silent_planner, self.battery_failing_fast, self.pilots_landing),
        )
        faults, memory = itertools.cycle(kinds), []
        for number, due_s in enumerate(range(FAULT_PERIOD_S // 2, round(duration_s), FAULT_PERIOD_S)):
            self.wait_until(due_s, memory)
            uav = wait_for(lambda number=number: self.one_on_duty(number), "a vehicle on duty", 200)
            strike = next(faults)
            print(f"{self.time_s():5.0f} s  {strike.__name__} on {uav}", flush=True)
            fault, mended_s = strike(uav), self.time_s() + FAULT_LASTS_S
            next(fault)
            self.wait_until(mended_s, memory)
            next(fault, None)
            self.wait_until(mended_s + 30, memory)
            self.crew()
        self.wait_until(duration_s, memory)
        return memory

    def one_on_duty(self, number):
        states = [self.operator.state(name) for name in self.site.names]
        aloft = [state.name for state in states if state.phase.value == "flying" and state.position[2] > 19]
        return aloft and aloft[number % len(aloft)]

    def time_s(self):
        return max(status.mission_time_s or 0.0 for status in self.operator.statuses.values())

    def wait_until(self, time_s, memory):
        while self.time_s() < time_s:
            assert self.flight.poll() is None, self.flight.output()
            memory.append((self.time_s(), {name: resident_mb(pid) for name, pid in self.processes().items()}))
            time.sleep(1)


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def report(site, memory):
    summary, events = site.summary(), site.rows("events")
    take_offs = sum(row["text"] == "ready" for row in events)
    lowest = min(float(row["battery"]) for row in site.rows("tracks") if row["battery"])
    print(*(f"{row['time']:>7} {row['uav']} {row['text']}" for row in events if row["level"] == "alarm"), sep="\n")
    print(f"{take_offs} starts, closest {summary['min_separation_m']:.1f} m, lowest battery {lowest:.0%}")
    print(f"mean coverage {summary['mean_coverage']:.0%}, left on the ground badly: {summary['mishaps'] or 'none'}")
    settled = [sample for sample in memory if sample[0] >= min(SETTLED_AFTER_S, memory[-1][0] / 2)]
    for name in settled[-1][1]:
        hours, sizes = np.transpose([(time_s / 3600, each.get(name, math.nan)) for time_s, each in settled])
        print(f"{name:17} {sizes[0]:.1f} to {sizes[-1]:.1f} MB, {np.polyfit(hours, sizes, 1)[0]:+.2f} MB an hour")
        every_ten_minutes = np.interp(np.arange(hours[0], hours[-1], 1 / 6), hours, sizes)
        print(" " * 17, *(f"{size:.1f}" for size in every_ten_minutes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=2.0, help="of mission time")
    parser.add_argument("--speed", default="5")
    parser.add_argument("--out", type=Path, help="a directory in which to keep the record")
    arguments = parser.parse_args()
    keep_discovery_local()
    with (
        tempfile.TemporaryDirectory() as scratch,
        operating(arguments.out or Path(scratch), MISSION) as (site, operator),
    ):
        soak = Soak(site, operator, site.fly("px4-sih", "--speed", arguments.speed))
        operator.wait_for_phase("flying")
        for uav, (name, speed_m_s) in itertools.product(site.names, WIND_M_S.items()):
            soak.shell(uav, "param", "set", name, speed_m_s)
        samples = soak.run(3600 * arguments.hours)
        operator.order("fleet/return")
        print("exit status", soak.flight.wait(600))
        report(site, samples)
